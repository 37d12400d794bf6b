import { expect, test } from "vitest";
import { day, failure, newTable, OPEN, on } from "./support.ts";

test("a row of Parquet that does not fit is rejected, and in a snapshot its key stays", async () => {
  const lake = await newTable();
  const rows = (values) => `SELECT n::DOUBLE AS n, id::DOUBLE AS id FROM (VALUES ${values}) AS t(id, n)`;
  await lake.embedded.init("SELECT 1 AS n, unnest([1, 2, 3]) AS id", on(1));
  const options = on(2, { maxRejects: 1 });
  expect((await failure(lake.join(rows("(1, 2), (2.5, 2.5)"), options))).message).toMatch(/key of a rejected record/);
  expect((await lake.join(rows("(1, 2), (2, 2.5)"), options)).rows).toMatchObject({
    read: 2,
    rejected: 1,
    unchanged: 0,
  });
  const versions = `SELECT *, DATE '${day(3)}' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt FROM (${rows("(4, 0.5), (5, 5)")})`;
  expect((await lake.join(versions, { maxRejects: 1 })).rows).toMatchObject({ read: 2, rejected: 1, added: 1 });
  const open = (await lake.rows("t")).filter((row) => row.eff_to_dt === OPEN);
  expect(open.map(({ id, n }) => `${id}:${n}`).sort()).toEqual(["1:2", "2:1", "5:5"]);
});
