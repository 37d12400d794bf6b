import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { check, copyInit } from "../../src/index.ts";
import { failure, newTable, OPEN } from "../loader/support.ts";
import { INT32, int32, parquetBytes } from "./parquet-bytes.ts";
import { save } from "./support.ts";

const VALIDITY = `DATE '2024-01-01' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt`;

test.each([
  ["a missing column", `SELECT 2 AS id, ${VALIDITY}`, /lacks the table's "v"/],
  ["a list for a number", `SELECT 2 AS id, [1] AS v, ${VALIDITY}`, /"v".*is list.*INTEGER/],
])("%s is refused", async (_, select, message) => {
  const lake = await newTable();
  await lake.init(`SELECT 1 AS id, 1 AS v, ${VALIDITY}`);
  expect(await failure(lake.join(select))).toMatchObject({ kind: "refused", message: expect.stringMatching(message) });
});

test("the folder of an Iceberg table is no source", async () => {
  const lake = await newTable();
  await lake.init(`SELECT 1 AS id, ${VALIDITY}`);
  const error = await failure(
    copyInit({ ...lake.common, table: "u", from: joinPath(lake.dir, "data/warehouse/default/t") }),
  );
  expect(error.message).toContain("keeps deleted rows");
});

test("keys that start with a byte order mark keep it in their bounds", async () => {
  const lake = await newTable();
  await lake.init(`SELECT unnest([chr(65279) || 'A1', 'A2', 'A3']) AS id, ${VALIDITY}`);
  const again = `SELECT 'A3' AS id, DATE '2024-02-01' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt`;
  expect((await failure(lake.join(again))).message).toContain("overlap");
  expect((await lake.rows("t")).map(({ id }) => id)).toEqual(["A2", "A3", "\ufeffA1"]);
});

test("statistics hold although an early row group has a NaN, text too long to bound, or only NULLs", async () => {
  const lake = await newTable();
  await lake.init(`SELECT range AS id, if(range = 7, 'NaN'::DOUBLE, range) AS nan,
    if(range = 7, repeat('я', 300), 'a') AS long, if(range = 7, repeat(chr(1114111), 300), 'a') AS last,
    if(range < 130000, NULL, range) AS late, if(range < 130000, -range, NULL) AS early, ${VALIDITY} FROM range(260000)`);
  expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed", problems: [] });
});

test("what Iceberg cannot hold exactly is refused by name", async () => {
  const lake = await newTable();
  expect((await failure(lake.init(`SELECT 1 AS id, 1::VARIANT AS v, ${VALIDITY}`))).message).toMatch(/"v" is VARIANT/);
  await lake.init(`SELECT 1 AS id, MAP {1: 1} AS m, TIMETZ '10:00:00+00' AS t, ${VALIDITY}`);
  const colliding = `SELECT 2 AS id, MAP {'1': 1, '01': 2} AS m, TIME '10:00' AS t, ${VALIDITY}`;
  expect((await failure(lake.join(colliding))).message).toContain('does not fit the column "m"');
});

test.each([
  [{ encoding: 9 }, "BYTE_STREAM_SPLIT"],
  [{ codec: 5 }, "Hadoop's LZ4"],
  [{ codec: 3 }, "LZO"],
])("a column with %o is unsupported, not damaged", async (how, what) => {
  const lake = await newTable();
  const from = await save(
    lake.dir,
    "a.parquet",
    parquetBytes([{ name: "id", type: INT32, values: [int32(1)], ...how }]),
  );
  const { message } = await failure(copyInit({ ...lake.common, from, kind: "snapshot" }));
  expect(message).toMatch(new RegExp(`uses ${what}.*, which is not supported`));
});
