import { expect, test } from "vitest";
import { alter, check, copyInit, erase, exportTable, maintain, mart, sql } from "../../src/index.ts";
import { compact } from "../../src/upkeep/compact.ts";
import { day, failure, newTable, OPEN, versions } from "../loader/support.ts";
import { runSql } from "../support/duckdb.ts";
import { commitFiles, deletingIds } from "./flink.ts";
import { alterSchema, createTable, FROM_JANUARY, field, metadataOf, struct } from "./foreign.ts";

const idsOf = async (lake, table = "t") => (await lake.rows(table)).map((row) => row.id);
const summaryOf = async (lake) => (await metadataOf(lake)).snapshots.at(-1).summary;
const long = (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer);

async function answer(lake, query) {
  const pieces = [];
  await sql({ config: lake.config, query, format: "jsonl", write: (piece) => void pieces.push(piece) });
  return JSON.parse(pieces.join(""));
}

test("a delete reaches older rows of its own partition and spec, or of all if it has none", async () => {
  const lake = await newTable();
  const rows = (ids, end) => versions(...ids.map((id) => [id, "a", day(1), end]));
  await lake.init(rows([1, 2], OPEN), { partitioning: "none" });
  const unpartitioned = (await metadataOf(lake))["default-spec-id"];
  await lake.init(`${rows([1, 2, 3, 4, 5], OPEN)} UNION ALL ${rows([6, 7, 8], day(9))}`, {
    replace: true,
    partitioning: "year(eff_to_dt)",
  });
  const [open, closed] = [{ partition: [4029] }, { partition: [54] }];
  const upsert = { select: rows([2], OPEN), ids: "{id: 1, value: 2, eff_from_dt: 3, eff_to_dt: 4}", ...open };
  const bounds = { lower_bounds: new Map([[1, long(99)]]), null_value_counts: new Map([[1, 0]]) };
  await commitFiles(lake, upsert, deletingIds([1, 2, 6], open), deletingIds([3, 7], closed));
  const [far] = await commitFiles(lake, deletingIds([99], { ...closed, ...bounds }));
  await commitFiles(lake, deletingIds([4, 8], { spec_id: unpartitioned }));

  const left = [2, 3, 5, 6];
  expect(await idsOf(lake)).toEqual(left);
  const planned = (await lake.inspect("t")).files.flatMap((each) => each.equalityDeletes ?? []);
  expect(planned.map(({ file }) => file.file_path)).not.toContain(far.file_path);
  expect(await answer(lake, "SELECT count(*) AS n FROM t")).toEqual({ n: 4 });
  await exportTable({ ...lake.common, to: `${lake.dir}/out` });
  const exported = await runSql(`SELECT id::INT FROM '${lake.dir}/out/**/*.parquet' ORDER BY id`);
  expect(exported.getRows().flat()).toEqual(left);
  await copyInit({ config: lake.config, table: "copy", from: "table:t" });
  expect(await idsOf(lake, "copy")).toEqual(left);
  expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed", files: { deletes: 4 } });

  await maintain(lake.common);
  expect(await idsOf(lake)).toEqual(left);
  expect(await summaryOf(lake)).toMatchObject({ "total-delete-files": "0", "total-records": "4" });
});

test("keys may be NULL, nested, renamed, widened or dropped, and are fetched when a query does not name them", async () => {
  const lake = await newTable({ storage: "s3" });
  await lake.init(
    `SELECT id, nullif(id, 1)::INT AS code, {city: 'c' || id, zip: nullif(id, 4)::INT} AS home,
    'g' || id AS gone, md5(id::VARCHAR) AS filler, ${FROM_JANUARY} FROM range(4000) AS t(id)`,
    { partitioning: "none" },
  );
  const columns = (await metadataOf(lake)).schemas.at(-1).fields;
  const [, code, home, gone] = columns;
  const [city, zip] = home.type.fields;
  await commitFiles(
    lake,
    { select: "SELECT unnest([NULL, 2]) AS code", ids: `{code: ${code.id}}`, equality_ids: [code.id] },
    {
      select: "SELECT unnest([{city: 'c3', zip: 3}, {city: 'c4', zip: NULL}, {city: 'c5', zip: NULL}]) AS home",
      ids: `{home: {__duckdb_field_id: ${home.id}, city: ${city.id}, zip: ${zip.id}}}`,
      equality_ids: [zip.id, city.id],
    },
    // Its other columns play no part.
    { select: "SELECT 7::BIGINT AS id, 'g6' AS gone", ids: `{id: 1, gone: ${gone.id}}`, equality_ids: [gone.id] },
  );
  const changed = {
    code: { ...code, name: "number", type: "long" },
    home: { ...home, type: struct({ ...city, name: "town" }) },
    gone: field(50, "gone", "string"),
  };
  await alterSchema(lake, (fields) => ({ fields: fields.map((each) => changed[each.name] ?? each) }));

  const query = "SELECT list(id ORDER BY id) AS ids FROM t WHERE id < 9";
  expect(await answer(lake, query)).toEqual({ ids: [0, 5, 7, 8] });
  expect(await maintain(lake.common)).toMatchObject({ rows: { rewritten: 3995 } });
  expect(await answer(lake, query)).toEqual({ ids: [0, 5, 7, 8] });
});

test("a delete that is committed during a compaction is not lost", async () => {
  const lake = await newTable();
  await lake.init(versions(...[1, 2, 3].map((id) => [id, "a", day(1)])), { partitioning: "none" });
  await commitFiles(lake, deletingIds([1]));
  let racing: Promise<unknown> | undefined;
  await lake.run((run) => {
    const moveIn = async (...args) => {
      racing ??= commitFiles(lake, deletingIds([2]));
      await racing;
      return run.storage.moveIn(...args);
    };
    const storage = { ...run.storage, moveIn };
    return compact({ ...run, storage }, { expect() {}, done() {} }, { namespace: "default", name: "t" }, false);
  });
  expect(racing).toBeDefined();
  expect(await idsOf(lake)).toEqual([3]);
  expect(await summaryOf(lake)).toMatchObject({ "total-delete-files": "0" });
});

test.each([[[]], [[77]]])("a delete by the unknown fields %j is refused", async (equality_ids) => {
  const lake = await newTable();
  await createTable(lake, []);
  const [file] = await commitFiles(lake, deletingIds([1], { equality_ids }));
  const error = await failure(lake.inspect("t"));
  expect(error).toMatchObject({ kind: "refused", message: expect.stringContaining(file.file_path) });
});

test("events load over equality deletes in format v3, and an erasure leaves none", async () => {
  const lake = await newTable();
  const events = (ids, time) => `SELECT unnest([${ids}])::BIGINT AS id, '${time}' AS value, DATE '${time}' AS at`;
  await lake.init(events([1, 2, 3, 4], day(1)), { kind: "events", time: "at", partitioning: "none" });
  await alter({ ...lake.common, set: { "format-version": "3" } });
  await commitFiles(lake, deletingIds([2, 3]));
  await lake.join(events([1, 2], day(5)), { kind: "events", time: "at", mode: "merge-on-read" });
  const starts = async () => (await lake.rows("t")).map((row) => [row.id, row.eff_from_dt]);
  const left = [
    [1, day(1)],
    [1, day(5)],
    [2, day(5)],
    [4, day(1)],
  ];
  expect(await starts()).toEqual(left);
  await erase({ ...lake.common, id: ["3"] });
  expect(await starts()).toEqual(left);
  expect(await summaryOf(lake)).toMatchObject({ "total-equality-deletes": "0" });
});

test("a mart counts no fact and finds no version that an equality delete removes", async () => {
  const lake = await newTable({
    ini: `[mart.totals]\nfacts = default.t\ntime = eff_from_dt\nperiod = month\nlookup = default.t\nlookup_on = id
      group_by = lookup.value AS label\nmeasures = count(*) AS facts`,
  });
  await lake.init(versions([1, "a", day(1)], [2, "b", day(1)], [3, "c", day(1)]), { partitioning: "none" });
  const again = { select: versions([3, "new", day(1)]), ids: "{id: 1, value: 2, eff_from_dt: 3, eff_to_dt: 4}" };
  await commitFiles(lake, deletingIds([2, 3]), again);
  await mart({ config: lake.config, name: "totals", start: day(31), end: day(31) });
  expect(await answer(lake, "SELECT list(label || facts ORDER BY label) AS totals FROM totals")).toEqual({
    totals: ["a1", "new1"],
  });
});
