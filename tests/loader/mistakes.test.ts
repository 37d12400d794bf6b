import { expect, test } from "vitest";
import { rollback } from "../../src/index.ts";
import { day, failure, newTable, on } from "./support.ts";

test("a misspelt --drop or --types does not let the table gain the column", async () => {
  const lake = await newTable();
  await lake.init("SELECT 1 AS id", on(1));
  for (const options of [{ drop: ["pasport"] }, { types: { pasport: "string" } }]) {
    const error = await failure(lake.join("SELECT 1 AS id, 4510 AS Passport", on(2, options)));
    expect(error).toMatchObject({ kind: "usage", message: expect.stringMatching(/would gain "passport"/) });
  }
  expect((await lake.join("SELECT 1 AS id, 'Rome' AS city", on(2, { drop: ["op"] }))).status).toBe("committed");
});

test("events load again after a rollback across a copy_init with another type of time", async () => {
  const lake = await newTable();
  const events = { kind: "events", time: "ts" };
  const first = await lake.init(`SELECT 1 AS id, 'a' AS v, DATE '${day(1)}' AS ts`, events);
  await lake.init(`SELECT 1 AS id, 'z' AS v, TIMESTAMP '${day(1)} 10:00' AS ts`, { ...events, replace: true });
  await rollback({ ...lake.common, to: first.snapshotId });
  await lake.join(`SELECT 1 AS id, 'b' AS v, DATE '${day(5)}' AS ts`, events);
  expect((await lake.rows("t")).map((row) => row.v)).toEqual(["a", "b"]);
});

test("rows without validity point to the other kinds, and an events table is no history", async () => {
  const lake = await newTable();
  const rows = `SELECT 1 AS id, DATE '${day(1)}' AS ts`;
  expect((await failure(lake.init(rows))).message).toMatch(/no column "eff_from_dt".*--kind snapshot/);
  await lake.init(rows, { kind: "events", time: "ts" });
  expect((await failure(lake.join(rows, { table: "t__events" }))).message).toMatch(/no history, but an events table/);
});

test("an order column may have a comma in its name", async () => {
  const lake = await newTable();
  const rows = `SELECT 1 AS id, value, DATE '2024-01-01' AS seen, place AS "log,pos" FROM (VALUES ('b', 2), ('a', 1)) t(value, place)`;
  await lake.init(rows, { kind: "events", time: "seen", orderBy: ["log", "pos"] });
  expect(await lake.values()).toEqual([[1, "b", "2024-01-01", "5999-12-31"]]);
});
