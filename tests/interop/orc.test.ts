import { randomBytes } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { check, copyInit, exportTable, join } from "../../src/index.ts";
import { installChdb } from "../../stand/peers.ts";
import { filesIn } from "../export/support.ts";
import { withLoads } from "../loader/support.ts";
import { newLake } from "../support/lake.ts";
import { callPeer } from "./support/peer.ts";
import { EMBEDDED, sharedLake, sorted } from "./support/shared-lake.ts";
import { sparkLake } from "./support/spark-lake.ts";

beforeAll(async () => void vi.stubEnv("NODE_PATH", joinPath(await installChdb(), "node_modules")), 600_000);
afterAll(() => void vi.unstubAllEnvs());

const VALIDITY = "DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt";

/** Each column's type, and the values that its rows take in turn, with a NULL after them. */
const COLUMNS = {
  flag: ["BOOLEAN", "true", "false"],
  big: ["BIGINT", "-9223372036854775808", "9223372036854775807"],
  single: ["FLOAT", "'NaN'", "'-0.0'", "0", "1.5"],
  twice: ["DOUBLE", "0", "'-0.0'", "'NaN'", "'-Infinity'", "0.1"],
  price: ["DECIMAL(4, 2)", "-1.28", "99.99"],
  wide: ["DECIMAL(38, 10)", `'-${"9".repeat(28)}.${"9".repeat(10)}'`, "12.5"],
  born: ["DATE", "'0001-01-01'", "'1500-02-28'", "'5999-12-31'", "'9999-12-31'"],
  clock: ["TIMESTAMP", "'1969-12-31 23:59:58.25'", "'1900-01-01 00:00:00.000001'", "'2024-03-31 02:30:00.123456'"],
  instant: ["TIMESTAMPTZ", "'1900-01-01 03:00:00+03'", "'1960-01-01 00:00:00.5+00'", "'2024-06-01 12:00:00+02'"],
  words: ["VARCHAR", "''", "'Ёж 🦔 '", "'x' || id"],
  bytes: ["BLOB", "''", "unhex('ff00fe')"],
  tags: ["VARCHAR[]", "[]", "['a', NULL]", "['x' || id]"],
  address: [
    "STRUCT(city VARCHAR, geo STRUCT(since DATE, raw BLOB))",
    "{city: NULL, geo: NULL}",
    "{city: 'Oslo', geo: {since: '5999-12-31', raw: unhex('ff')}}",
    "{city: 'x' || id, geo: {since: NULL, raw: NULL}}",
  ],
  grid: ["STRUCT(cells DOUBLE[])[]", "[NULL, {cells: NULL}, {cells: []}, {cells: ['-0.0'::DOUBLE, 0, NULL]}]", "[]"],
  limits: ["MAP(VARCHAR, BIGINT[])", "MAP {}", "MAP {'week': NULL, 'day': [5]}"],
};
/** Beyond the nanoseconds in which pyarrow holds ORC's times. */
const FAR = {
  far: ["TIMESTAMP", "'0001-01-01 00:00:00'", "'9999-12-31 23:59:59.999999'"],
  moments: ["TIMESTAMPTZ[]", "['5999-12-31 00:00:00.5+00', NULL]", "['1500-01-01 00:00:00.25+00']"],
};
const AS_TEXT = { guid: ["UUID", "'00112233-4455-6677-8899-aabbccddeeff'"], opens: ["TIME", "'23:59:59.25'"] };

function rowsOf(columns, count) {
  const values = Object.entries(columns).map(([name, [type, ...samples]]) => {
    const cases = samples.map((sample, index) => `WHEN ${index} THEN CAST(${sample} AS ${type})`);
    return `CASE id % ${samples.length + 1} ${cases.join(" ")} END AS ${name}`;
  });
  return `SELECT id, ${values.join(", ")}, ${VALIDITY} FROM range(${count}) AS ids(id)`;
}

const orcFiles = (folder) =>
  filesIn(folder).flatMap((name) =>
    /part-.*\.orc$/.test(name) && !name.endsWith(".crc") ? joinPath(folder, name) : [],
  );
const pick = (rows, names) => rows.map((row) => Object.fromEntries(names.map((name) => [name, row[name]])));

async function embedded() {
  const t = withLoads(await newLake());
  let count = 0;
  return {
    ...t,
    async byPyarrow(select, options = {}, as_text = []) {
      const path = joinPath(t.dir, `00000${count++}_0`);
      await callPeer("pyarrow", "write_orc", { source: await t.source(select), path, options, as_text });
      return path;
    },
    async loaded(from, options = {}) {
      const table = `loaded_${count++}`;
      await copyInit({ ...t.common, table, from, ...options });
      return t.rows(table);
    },
  };
}

test("an export to S3 replaces itself, and loads back from there", async () => {
  const t = withLoads(await newLake({ storage: "s3" }));
  await t.init(rowsOf(COLUMNS, 12));
  const to = `s3://${t.s3.bucket}/replica`;
  for (const _ of [1, 2]) await exportTable({ ...t.common, to, format: "orc", ifExists: "replace_entire_table" });
  await copyInit({ ...t.common, table: "back", from: to });
  expect(await t.rows("back")).toEqual(await t.rows("t"));
});

describe("pyarrow", () => {
  test("reads an export in each codec, and so does copy_init", async () => {
    const t = await embedded();
    await t.init(rowsOf({ ...COLUMNS, ...FAR, ...AS_TEXT }, 60));
    const rows = await t.rows("t");
    const columns = ["id", ...Object.keys({ ...COLUMNS, ...AS_TEXT }), "eff_to_dt"];
    const clocks = rows.map((row) => ({ ...row, instant: row.instant?.replace("+00:00", "") ?? null }));
    for (const compression of ["zlib", "snappy", "zstd", "none"]) {
      const to = joinPath(t.dir, compression);
      await exportTable({ ...t.common, to, format: "orc", compression });
      expect(await callPeer("pyarrow", "read_orc", { path: orcFiles(to)[0], columns })).toEqual({
        rows: pick(clocks, columns),
        compression: compression === "none" ? "UNCOMPRESSED" : compression.toUpperCase(),
      });
      if (compression === "zstd") expect(await t.loaded(to)).toEqual(rows);
    }
  });

  test("writes files that load as their rows do from Parquet", async () => {
    const t = await embedded();
    const select = rowsOf(COLUMNS, 1200);
    const rows = await t.loaded(await t.source(select));
    const ways = [
      { compression: "lz4", stripe_size: 1024, batch_size: 600, dictionary_key_size_threshold: 1 },
      { compression: "uncompressed", file_version: "0.11" },
    ];
    for (const options of ways) expect(await t.loaded(await t.byPyarrow(select, options))).toEqual(rows);
  });

  test("what a table cannot hold is refused, and each remedy works", async () => {
    const t = await embedded();
    const select = `SELECT 1 AS id, TIMESTAMP_NS '2024-01-01 00:00:00.123456789' AS seen, unhex('ff') AS note, ${VALIDITY}`;
    const from = await t.byPyarrow(select, {}, ["note"]);
    await expect(t.loaded(from, { drop: ["note"] })).rejects.toThrow(/"seen".*below a microsecond.*seen=string/);
    await expect(t.loaded(from, { drop: ["seen"] })).rejects.toThrow(/"note".*not UTF-8.*note=binary/);
    expect(await t.loaded(from, { types: { seen: "string", note: "binary" } })).toMatchObject([
      { seen: "2024-01-01 00:00:00.123456789", note: "ff" },
    ]);
    expect(await t.loaded(await t.byPyarrow(`${select} WHERE false`))).toEqual([]);
    await writeFile(from, (await readFile(from)).subarray(0, -2));
    await expect(t.loaded(from)).rejects.toThrow(/is damaged, or is not ORC/);

    const unnamed = await t.byPyarrow("SELECT 1 AS _col0, DATE '2024-01-01' AS _col1, DATE '5999-12-31' AS _col2");
    expect(await t.loaded(unnamed, { columns: ["id", "eff_from_dt", "eff_to_dt"] })).toEqual([
      { id: 1, eff_from_dt: "2024-01-01", eff_to_dt: "5999-12-31" },
    ]);

    expect(t.notices.join()).not.toMatch(/no effect/);

    await t.init(`SELECT 1 AS id, TIMESTAMP '1969-12-31 23:59:59.5' AS seen, ${VALIDITY}`);
    const options = { ...t.common, to: joinPath(t.dir, "out"), format: "orc" };
    await expect(exportTable(options)).rejects.toThrow(/"seen".*last second of 1969/);
    await exportTable({ ...options, select: ["id, seen::string"] });
    await expect(exportTable({ ...options, select: ["id::bigint"], ifExists: "append" })).rejects.toThrow(
      /is INTEGER in/,
    );
  });
});

describe("Spark", () => {
  test("declares an export, reads the same rows, and finds them by the indexes", async () => {
    const lake = await sharedLake(EMBEDDED);
    await lake.init(rowsOf({ ...COLUMNS, ...FAR }, 21_000));
    const hiveTable = `export_${randomBytes(4).toString("hex")}`;
    const { ddl } = await exportTable({ ...lake.target, to: joinPath(lake.dir, "out"), format: "orc", hiveTable });
    for (const statement of ddl) await lake.spark(statement);
    const rows = (await lake.shown()).map((row) => ({
      ...row,
      // Hive's one TIMESTAMP is an instant to Spark.
      ...{ clock: row.clock && `${row.clock}+00:00`, far: row.far && `${row.far}+00:00` },
      ...{ eff_to_month: "5999-12-31", eff_from_month: "2024-01-31" },
    }));
    // The second range is in the third row group, to which the reader seeks.
    expect(await lake.spark(`SELECT * FROM ${hiveTable} WHERE id < 60 OR id >= 20900 ORDER BY id`)).toEqual(
      rows.filter(({ id }) => id < 60 || id >= 20_900),
    );
    const where = `born = DATE '5999-12-31' AND clock = TIMESTAMP '2024-03-31 02:30:00.123456' AND tags IS NOT NULL`;
    expect(await lake.spark(`SELECT count(*) AS n FROM ${hiveTable} WHERE ${where}`)).toEqual([{ n: 1050 }]);
  });

  const IN_SPARK = `SELECT *, ${VALIDITY} FROM VALUES
    (1, DATE '0001-01-01', TIMESTAMP '1900-01-01 00:00:00', TIMESTAMP_NTZ '5999-12-31 00:00:00.5', X'ff00',
      array(TIMESTAMP '2024-10-27 00:30:00', TIMESTAMP '2024-10-27 01:30:00', NULL), named_struct('a', NULL + 1), map('k', 1.5)),
    (2, DATE '1500-02-28', TIMESTAMP '0001-01-02 00:00:00.25', NULL, X'', array(TIMESTAMP '1899-12-31 12:00:00'), NULL, map()),
    (3, DATE '1582-10-04', TIMESTAMP '5999-07-01 00:00:00.000001', NULL, NULL, NULL, named_struct('a', 1), NULL),
    (4, DATE '1582-10-15', TIMESTAMP '1969-12-31 23:30:00.5', NULL, NULL, array(), NULL, NULL)
    AS t(id, born, instant, clock, bytes, moments, pair, rates)`;

  test("writes files in any zone that load as its own rows, on both engines", async () => {
    const [peer, lake] = [await sharedLake(EMBEDDED), await sparkLake()];
    const rows = await peer.spark(IN_SPARK);
    const folder = (zone) => joinPath(lake.dir, zone);
    for (const [zone, compression] of [
      ["UTC", "zstd"],
      ["Europe/Berlin", "zlib"],
      ["GMT-03:30", "snappy"],
    ]) {
      await peer.callSpark("write_orc", { select: IN_SPARK, path: folder(compression), zone, compression });
      await copyInit({ config: lake.config, table: compression, from: folder(compression) });
      expect(await lake.rows(compression), zone).toEqual(rows);
    }
    await copyInit({ ...lake.onSpark, table: "t", from: folder("zstd") });
    expect(sorted(await lake.rows("t"))).toEqual(sorted(rows));
    await expect(copyInit({ ...lake.onSpark, table: "u", from: folder("zlib") })).rejects.toThrow(/Europe\/Berlin/);
  });

  test("writes through Hive's own writer files that load exactly", async () => {
    const [peer, t] = [await sharedLake(EMBEDDED), await embedded()];
    const [table, from] = [`hive_${randomBytes(4).toString("hex")}`, joinPath(t.dir, "hive")];
    await peer.spark("SET spark.sql.hive.convertMetastoreOrc = false");
    await peer.spark(`CREATE EXTERNAL TABLE ${table} (id INT, code CHAR(4), name VARCHAR(9), born DATE, seen TIMESTAMP,
      eff_from_dt DATE, eff_to_dt DATE) STORED AS ORC LOCATION '${from}'`);
    await peer.spark(`INSERT INTO ${table}
      SELECT 1, 'ab', 'Ёж ', DATE '0001-01-01', TIMESTAMP '5999-12-31 23:59:59.999999', ${VALIDITY}`);
    expect(await t.loaded(from)).toMatchObject([
      { code: "ab", name: "Ёж ", born: "0001-01-01", seen: "5999-12-31T23:59:59.999999", eff_to_dt: "5999-12-31" },
    ]);
  });

  test("as the engine, reads what pyarrow wrote exactly, or refuses it", async () => {
    const [t, lake] = [await embedded(), await sparkLake()];
    const target = { ...lake.onSpark, table: "t" };
    const columns = ["id", "clock", "tags", "eff_from_dt", "eff_to_dt"];
    const row = (id, clock) =>
      t.byPyarrow(`SELECT ${id} AS _col0, TIMESTAMP_NS '${clock}' AS _col1, NULL::VARCHAR[] AS _col2,
        DATE '2024-01-01' AS _col3, DATE '5999-12-31' AS _col4`);
    const against = [await row(1, "2024-03-31 02:30:00.123456"), await row(2, "1900-01-01 00:00:00")];
    await copyInit({ config: lake.config, table: "t", from: against[0], columns });
    await join({ ...target, from: against[1], columns });
    expect(await lake.rows("t")).toMatchObject([
      { id: 1, clock: "2024-03-31T02:30:00.123456", tags: null },
      { id: 2, clock: "1900-01-01T00:00:00", eff_to_dt: "5999-12-31" },
    ]);
    expect(await check({ config: lake.config, table: "t", against, columns })).toMatchObject({ status: "passed" });
    const nanos = await row(3, "2024-01-01 00:00:00.000000001");
    await expect(join({ ...target, from: nanos, columns })).rejects.toThrow(/"clock".*below a microsecond/);
    const refused = async (value, as_text) =>
      copyInit({
        ...target,
        table: "u",
        from: await t.byPyarrow(`SELECT 1 AS id, ${value} AS v, ${VALIDITY}`, {}, as_text),
      });
    await expect(refused("DATE '1500-01-01'")).rejects.toThrow(/"v".*days before 1584/);
    await expect(refused("unhex('ff')", ["v"])).rejects.toThrow(/"v".*not UTF-8/);
    await expect(refused("TIMESTAMPTZ '2024-01-01 00:00:00+02'")).rejects.toThrow(/"v".*with local time zone/);
  });
});
