import { readdir } from "node:fs/promises";
import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { ANN_MOVES, FAY_ARRIVES, INITIAL, rowsAfter, select } from "./support/clients.ts";
import { EMBEDDED, expectRows, sharedLake } from "./support/shared-lake.ts";

const VALIDITY = "DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt";
const validity = { eff_from_dt: "2024-01-01", eff_to_dt: "5999-12-31" };

test("loads folders partitioned by the two months, and stores neither", async () => {
  const lake = await sharedLake(EMBEDDED);
  const folder = (rows: string) =>
    lake.sparkFolder(
      `SELECT *, last_day(eff_to_dt) AS eff_to_month, last_day(eff_from_dt) AS eff_from_month FROM (${rows})`,
      ["eff_to_month", "eff_from_month"],
    );
  const against = [await folder(select(INITIAL)), await folder(select(ANN_MOVES, FAY_ARRIVES))];
  expect(await readdir(against[0])).toEqual(["._SUCCESS.crc", "_SUCCESS", "eff_to_month=5999-12-31"]);

  await copyInit({ ...lake.target, from: against[0] });
  await join({ ...lake.target, from: against[1] });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES));
  await lake.expectSound({ against });
});

test("takes columns from folder names: escaped, NULL, numbers and validity dates", async () => {
  const lake = await sharedLake(EMBEDDED);
  const cities = ["a/b=c", "50% [x]*?#", "São Paulo: +1", "a%20b", "NULL", null];
  const values = cities.map((city, id) => `(${id}, ${city === null ? "NULL" : `'${city}'`}, ${id - 1})`);
  const from = await lake.sparkFolder(
    `SELECT *, ${VALIDITY} FROM (VALUES ${values.join(", ")}) AS cities(id, city, region)`,
    ["city", "region", "eff_to_dt"],
  );
  expect(await readdir(from)).toEqual(expect.arrayContaining(["city=a%2Fb%3Dc", "city=__HIVE_DEFAULT_PARTITION__"]));

  await copyInit({ ...lake.target, from });
  await expectRows(
    lake,
    cities.map((city, id) => ({ id, city, region: id - 1, ...validity })),
  );
  await lake.expectSound({ against: [from] });
});

test.each(["5999-12-31T00:00:00", "9999-12-31T23:59:59.999999"])("loads INT96 times that end at %s", async (open) => {
  const lake = await sharedLake(EMBEDDED);
  const version = (from: string, to: string) => ({ id: 1, eff_from_dt: `${from}+00:00`, eff_to_dt: `${to}+00:00` });
  const folder = (rows: ReturnType<typeof version>[]) =>
    lake.sparkFolder(`SELECT * FROM (VALUES
      ${rows.map((row) => `(1, TIMESTAMP '${row.eff_from_dt}', TIMESTAMP '${row.eff_to_dt}')`)}
      ) AS versions(id, eff_from_dt, eff_to_dt)`);
  const [born, moved] = ["1969-12-31T23:59:59.000001", "2024-03-31T23:30:00.123456"];
  const expected = [version(born, moved), version(moved, open)];
  await lake.spark("SET spark.sql.parquet.outputTimestampType = INT96");
  const against = [await folder([version(born, open)]), await folder(expected)];

  await copyInit({ ...lake.target, from: against[0] });
  await join({ ...lake.target, from: against[1] });
  await expectRows(lake, expected);
  expect(await lake.shown({ current: true })).toEqual([expected[1]]);
  await lake.expectSound({ against });
});

test.each([false, true])("loads decimals and nested columns, with writeLegacyFormat = %s", async (legacy) => {
  const lake = await sharedLake(EMBEDDED);
  await lake.spark(`SET spark.sql.parquet.writeLegacyFormat = ${legacy}`);
  const from = await lake.sparkFolder(`SELECT 1 AS id, 7Y AS tiny, X'00ff' AS bytes,
    -1.28::DECIMAL(9, 2) AS dec9, -0.0001::DECIMAL(18, 4) AS dec18, -129::DECIMAL(20, 0) AS dec20,
    -1234567890123456789012345678.0123456789BD AS dec38, TIMESTAMP_NTZ '2024-01-01 10:00:00' AS clock,
    array(1, 2) AS dense, array('a', NULL) AS sparse, array(array(1), array()) AS deep,
    array(named_struct('only', 1), named_struct('only', NULL)) AS singles, array(named_struct('a', 1, 'b', 'x')) AS pairs,
    array(named_struct('only', 1), NULL) AS holes, map('k', array(1.5), 'n', NULL) AS limits,
    named_struct('seen', TIMESTAMP '9999-12-31 00:00:00', 'tags', array('t')) AS home, ${VALIDITY}`);

  await copyInit({ ...lake.target, from });
  await expectRows(lake, [
    {
      id: 1,
      tiny: 7,
      bytes: "00ff",
      dec9: "-1.28",
      dec18: "-0.0001",
      dec20: "-129",
      dec38: "-1234567890123456789012345678.0123456789",
      clock: "2024-01-01T10:00:00",
      dense: [1, 2],
      sparse: ["a", null],
      deep: [[1], []],
      singles: [{ only: 1 }, { only: null }],
      pairs: [{ a: 1, b: "x" }],
      holes: [{ only: 1 }, null],
      limits: { k: ["1.5"], n: null },
      home: { seen: "9999-12-31T00:00:00+00:00", tags: ["t"] },
      ...validity,
    },
  ]);
  await lake.expectSound({ against: [from] });
});

test("an empty increment changes nothing", async () => {
  const lake = await sharedLake(EMBEDDED);
  await lake.init(select(INITIAL));
  const { files } = await lake.inspect(lake.target.table);
  const from = await lake.sparkFolder(`${select(INITIAL)} WHERE id < 0`);
  expect(await join({ ...lake.target, from })).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  expect((await lake.inspect(lake.target.table)).files).toEqual(files);
});
