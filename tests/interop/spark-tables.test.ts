import { expect, test } from "vitest";
import { maintain } from "../../src/index.ts";
import { queryPostgres } from "../support/services.ts";
import {
  ANN_MOVES,
  BOB_MOVES,
  DAN_MOVES,
  FAY_ARRIVES,
  INITIAL,
  mergeSql,
  rowsAfter,
  select,
} from "./support/clients.ts";
import { COMPACT, expectRows, IN_SPARK, MODES, type SharedLake, sharedLake, TABLE } from "./support/shared-lake.ts";

const BY_END = "PARTITIONED BY (months(eff_to_dt))";

async function madeBySpark(clauses: string, rows = select(INITIAL)) {
  const lake = await sharedLake();
  await lake.spark(`CREATE TABLE ${IN_SPARK} USING iceberg ${clauses} AS ${rows}`);
  return lake;
}

/** Each command exits with 1 and names the reason, and the table stays as it is. */
async function expectRefused(lake: SharedLake, reason: RegExp, commands = ["join", "check", "show", "maintain"]) {
  const pointer = () => queryPostgres(lake.catalogUri, "SELECT * FROM iceberg_tables ORDER BY table_name");
  const before = await pointer();
  const from = await lake.source(select(ANN_MOVES));
  for (const command of commands) {
    const { code, stderr } = await lake.cli(command, TABLE, ...(command === "join" ? ["--from", from] : []));
    expect({ command, code, stderr }).toEqual({ command, code: 1, stderr: expect.stringMatching(reason) });
  }
  expect(await pointer()).toEqual(before);
}

test.each(MODES)("a %s join works in place on a table partitioned by months(eff_to_dt) alone", async (mode) => {
  const lake = await madeBySpark(`${BY_END} TBLPROPERTIES ('write.merge.mode' = '${mode}')`);
  await lake.spark(mergeSql(BOB_MOVES));
  const { files } = await lake.join(select(ANN_MOVES, FAY_ARRIVES));
  expect(files.addedDeletes).toBe(mode === "merge-on-read" ? 1 : 0);
  const expected = rowsAfter(INITIAL, BOB_MOVES, ANN_MOVES, FAY_ARRIVES);
  await expectRows(lake, expected);
  await lake.expectSound({
    against: [await lake.source(select(INITIAL)), await lake.source(select(BOB_MOVES)), ...lake.loaded],
  });
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectRows(lake, expected);

  const { metadata } = (await lake.inspect(TABLE)).table;
  expect(metadata["partition-specs"]).toMatchObject([{ fields: [{ name: "eff_to_dt_month" }] }]);
  const [entry] = await queryPostgres(lake.catalogUri, "SELECT * FROM iceberg_tables");
  expect(entry).not.toHaveProperty("iceberg_type");
});

test("flags describe a table with other names, timestamps, a NULL open end and required columns", async () => {
  const lake = await sharedLake();
  await lake.spark(`CREATE TABLE ${IN_SPARK} (bank STRING NOT NULL, num INT NOT NULL, owner STRING NOT NULL,
      home STRUCT<city: STRING NOT NULL>, since TIMESTAMP NOT NULL, till TIMESTAMP)
    USING iceberg PARTITIONED BY (months(till))`);
  await lake.spark(`INSERT INTO ${IN_SPARK} VALUES
    ('a', 1, 'Ann', named_struct('city', 'Oslo'), TIMESTAMP '2024-01-01 10:00:00', NULL),
    ('b', 1, 'Bob', NULL, TIMESTAMP '2024-01-01 10:00:00', NULL)`);
  const flags = ["--key", "bank,num", "--valid-from", "since", "--valid-to", "till", "--open-end", "null"];
  const [start, change] = ["2024-01-01T10:00:00+00:00", "2024-03-31T23:30:00+00:00"];
  const increment = (owner: string) =>
    lake.source(`SELECT 'a' AS bank, 1 AS num, owner, {city: 'Oslo'} AS home,
        since::TIMESTAMPTZ AS since, till::TIMESTAMPTZ AS till
      FROM (VALUES ('Ann', '${start}', '${change}'), (${owner}, '${change}', NULL)) AS v(owner, since, till)`);

  const unnamed = await lake.cli("check", TABLE);
  expect(unnamed).toMatchObject({ code: 2, stderr: expect.stringContaining("--key") });
  const withNull = await lake.cli("join", TABLE, "--from", await increment("NULL"), ...flags);
  expect(withNull).toMatchObject({ code: 1, stderr: expect.stringContaining("owner") });
  expect(await lake.cli("join", TABLE, "--from", await increment("'Anna'"), ...flags)).toMatchObject({ code: 0 });
  expect(await lake.cli("check", TABLE, "--deep", ...flags)).toMatchObject({ code: 0 });
  expect(await lake.cli("maintain", TABLE)).toMatchObject({ code: 0 });

  expect(await lake.shown({ key: ["bank", "num"], validFrom: "since", validTo: "till", openEnd: "null" })).toEqual([
    { bank: "a", num: 1, owner: "Ann", home: { city: "Oslo" }, since: start, till: change },
    { bank: "a", num: 1, owner: "Anna", home: { city: "Oslo" }, since: change, till: null },
    { bank: "b", num: 1, owner: "Bob", home: null, since: start, till: null },
  ]);
  const open = `SELECT owner, to_json(home) AS home, since FROM ${IN_SPARK} WHERE till IS NULL ORDER BY owner`;
  expect(await lake.spark(open)).toEqual([
    { owner: "Anna", home: '{"city":"Oslo"}', since: change },
    { owner: "Bob", home: null, since: start },
  ]);
});

test.each(MODES)("a %s join changes files of earlier partition specs", async (mode) => {
  const lake = await madeBySpark("", select(INITIAL.slice(0, 3)));
  await lake.spark(`ALTER TABLE ${IN_SPARK} ADD PARTITION FIELD bucket(1, id)`);
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(INITIAL.slice(3))}`);
  await lake.spark(`ALTER TABLE ${IN_SPARK} REPLACE PARTITION FIELD bucket(1, id) WITH months(eff_to_dt)`);

  await lake.join(select(ANN_MOVES, DAN_MOVES), { mode });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, DAN_MOVES));
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, DAN_MOVES));
});

test("ORC files are refused until Spark rewrites them", async () => {
  const lake = await madeBySpark(`${BY_END} TBLPROPERTIES ('write.format.default' = 'orc')`);
  await expectRefused(lake, /ORC/);

  await lake.spark(`ALTER TABLE ${IN_SPARK} SET TBLPROPERTIES ('write.format.default' = 'parquet')`);
  await lake.spark(COMPACT);
  await lake.join(select(ANN_MOVES));
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES));
});

test("equality deletes that Iceberg's Java library commits are read, loaded over and compacted away", async () => {
  const lake = await madeBySpark("");
  await lake.spark("CREATE TABLE default.default.gone USING iceberg AS SELECT 3L AS id");
  const [file] = await lake.spark(
    "SELECT file_path AS path, file_size_in_bytes AS size, record_count AS rows FROM default.default.gone.files",
  );
  await lake.callSpark("add_equality_deletes", { table: IN_SPARK, ...file });
  await lake.join(select(ANN_MOVES), { mode: "merge-on-read" });
  const expected = rowsAfter(INITIAL, ANN_MOVES).filter(({ id }) => id !== 3);
  await expectRows(lake, expected);

  await maintain(lake.target);
  expect(await lake.spark(`SELECT * FROM ${IN_SPARK}.delete_files`)).toEqual([]);
  await expectRows(lake, expected);
});

test.each(["snappy", "zstd"])("manifests in %s are read and carried on", async (codec) => {
  const lake = await madeBySpark(
    `TBLPROPERTIES ('write.manifest.compression-codec' = '${codec}', 'write.avro.compression-codec' = '${codec}')`,
  );
  const [{ path }] = await lake.spark(`SELECT path FROM ${IN_SPARK}.manifests`);
  expect((await lake.run((run) => run.storage.read(path))).includes(codec.replace("zstd", "zstandard"))).toBe(true);
  await lake.join(select(ANN_MOVES));
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES));
});

test("format v1 is refused until it is upgraded to v2", async () => {
  const lake = await madeBySpark(`${BY_END} TBLPROPERTIES ('format-version' = '1')`);
  await expectRefused(lake, /format (v|version )1/);

  await lake.spark(`ALTER TABLE ${IN_SPARK} SET TBLPROPERTIES ('format-version' = '2')`);
  await lake.join(select(BOB_MOVES), { mode: "merge-on-read" });
  await expectRows(lake, rowsAfter(INITIAL, BOB_MOVES));
});
