import { join } from "node:path";
import { expect, test } from "vitest";
import { exportTable } from "../../src/export/export.ts";
import { maintain, rollback, show, snapshots, sql, tables } from "../../src/index.ts";
import { facts, newMart, rowsOf } from "../marts/support.ts";
import { failure } from "../support/failure.ts";
import { foldersIn } from "./support.ts";

test.each([
  ["day", ["2024-01-31", "2024-02-01"]],
  ["month", ["2024-01-31", "2024-02-29"]],
])("a mart by %s is exported in folders of its periods, and the other commands serve it", async (period, days) => {
  const m = await newMart({ period, period_column: "report_dt" });
  await m.facts(facts([2, "2024-01-31", 5], [1, "2024-01-31", 6], [1, "2024-02-01", 7]));
  const first = await m.day("2024-02-01");
  await m.day("2024-01-31");
  const on = { config: m.config, table: "m" };
  const to = join(m.dir, "out");

  const { ddl, rows } = await exportTable({ ...on, to, ddl: true });
  expect(rows.exported).toBe(3);
  expect(foldersIn(to)).toEqual(days.map((day) => `report_dt=${day}`));
  expect(ddl[0]).toContain("PARTITIONED BY (\n  `report_dt` DATE\n)");
  await expect(exportTable({ ...on, to, current: true })).rejects.toSatisfy(failure("usage", /is no history/));

  const all = await m.rows("m");
  expect(all.map(({ report_dt, k }) => [report_dt, k])).toEqual([
    [days[0], 1],
    [days[0], 2],
    [days[1], 1],
  ]);
  expect((await show({ ...on, snapshot: first.snapshotId, write: () => {} })).rows.selected).toBe(1);
  expect((await sql({ ...on, query: "FROM m WHERE k = 1", write: () => {} })).rows.printed).toBe(2);
  expect((await tables(on)).tables).toMatchObject([{ kind: "mart", rows: 3 }]);

  const last = (await snapshots(on)).snapshots.at(-1);
  await rollback({ ...on, to: first.snapshotId });
  expect(await m.rows("m")).toEqual(all.slice(2));
  await rollback({ ...on, to: last.snapshotId });
  expect(await maintain({ ...on, expireOlderThan: "0s" })).toMatchObject({ status: "committed" });
  expect(await m.rows("m")).toEqual(all);
  expect((await snapshots(on)).snapshots).toHaveLength(1);
});

test("a table that is no history has its instants cast in the zone that is given", async () => {
  const m = await newMart({ measures: "max(t) AS last" });
  await m.facts(rowsOf("k BIGINT, t TIMESTAMPTZ", [1, "2024-01-31 21:00:00+00"]));
  await m.day("2024-01-31");
  const to = join(m.dir, "out");
  await exportTable({
    config: m.config,
    table: "m",
    to,
    select: ["k, last::date"],
    partitionBy: ["last"],
    timeZone: "Europe/Moscow",
  });
  expect(foldersIn(to)).toEqual(["last=2024-02-01"]);
});
