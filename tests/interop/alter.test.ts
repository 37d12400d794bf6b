import { expect, test } from "vitest";
import { alter, maintain, rollback } from "../../src/index.ts";
import { withLoads } from "../loader/support.ts";
import { newLake } from "../support/lake.ts";
import { EMBEDDED, expectRows, IN_SPARK, sharedLake, sorted } from "./support/shared-lake.ts";

const OPEN = "5999-12-31";

test("Spark and PyIceberg read a table after each kind of alter, and after its rollback", async () => {
  const lake = await sharedLake(EMBEDDED);
  const events = { kind: "events", time: "at" } as const;
  const select = (rows) => `FROM (VALUES ${rows}) AS t(id, region, a, b, n, "at")`;
  await lake.init(select("(1, 7, 'x', 'y', 1, DATE '2024-01-01'), (2, 8, 'v', 'w', 2, DATE '2024-01-01')"), {
    ...events,
    partitioning: "year(eff_to_dt),region",
  });
  const loaded = await lake.join(select("(1, 7, 'z', 'y', 1, DATE '2024-02-01')"), {
    ...events,
    mode: "merge-on-read",
  });
  const initial = [
    { id: 1, region: 7, a: "x", b: "y", n: 1, eff_from_dt: "2024-01-01", eff_to_dt: "2024-01-31" },
    { id: 1, region: 7, a: "z", b: "y", n: 1, eff_from_dt: "2024-02-01", eff_to_dt: OPEN },
    { id: 2, region: 8, a: "v", b: "w", n: 2, eff_from_dt: "2024-01-01", eff_to_dt: OPEN },
  ];
  let rows = initial;
  async function expectAfter(work, change) {
    await work;
    rows = rows.map(change);
    await expectRows(lake, rows);
    expect(sorted((await lake.pyiceberg()).rows), "PyIceberg").toEqual(sorted(rows));
  }
  const altering = (changes) => alter({ ...lake.target, ...changes });

  await expectAfter(
    altering({ rename: { a: "b", b: "a", eff_to_dt: "till" }, types: { n: "long" }, mode: "auto" }),
    ({ a, b, eff_to_dt, ...row }) => ({ ...row, a: b, b: a, till: eff_to_dt }),
  );
  await expectAfter(altering({ types: { id: "string", region: "string" } }), (row) => ({
    ...row,
    id: `${row.id}`,
    region: `${row.region}`,
  }));
  expect((await lake.pyiceberg("region = '8'")).rows).toHaveLength(1);
  const seen = await lake.spark(`SELECT DISTINCT id, a FROM ${IN_SPARK}__events WHERE region = '8'`);
  expect(seen).toEqual([{ id: "2", a: "w" }]);

  await altering({ partitioning: "month(till)" });
  await maintain(lake.target);
  await expectAfter(altering({ dropColumn: ["region"] }), ({ region, ...row }) => row);
  expect(await lake.spark(`SELECT count(*) AS n FROM ${IN_SPARK}.files`)).toEqual([{ n: 2 }]);

  await lake.join(`SELECT '2' AS id, 'w' AS a, 'v' AS b, 2 AS n, DATE '2024-01-15' AS "at"`, events);
  await expectAfter(rollback({ ...lake.target, to: loaded.snapshotId }), (_, index) => initial[index]);
  await lake.spark(`DELETE FROM ${IN_SPARK} WHERE region = 8`);
  expect(await lake.shown()).toHaveLength(2);
});

test("a REST catalog takes every kind of change in one commit, and its rollback", async () => {
  const lake = withLoads(await newLake({ catalog: "rest" }));
  const events = { kind: "events", time: "at" };
  const select = (id, name) => `SELECT ${id} AS id, 7 AS ${name}, 'x' AS a, DATE '2024-01-01' AS "at"`;
  const first = await lake.init(select(1, "region"), { ...events, partitioning: "region" });
  const before = await lake.rows("t");
  await alter({
    ...lake.common,
    rename: { region: "area" },
    dropColumn: ["a"],
    types: { id: "string", area: "string" },
    partitioning: "year(eff_to_dt)",
    set: { owner: "sales" },
  });
  await lake.join(select("'x'", "area"), { ...events, drop: ["a"] });
  await alter({ ...lake.common, partitioning: "none" });
  expect((await maintain(lake.common)).moved).toMatchObject({ rows: 2 });
  expect(await lake.rows("t")).toMatchObject([
    { id: "1", area: "7" },
    { id: "x", area: "7" },
  ]);
  await rollback({ ...lake.common, to: first.snapshotId });
  expect(await lake.rows("t")).toEqual(before);
  expect((await lake.join(select(2, "region"), events)).rows.added).toBe(1);
});
