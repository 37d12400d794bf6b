import { randomUUID } from "node:crypto";
import { dirname } from "node:path";
import { expect, test, vi } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { readParquet } from "../../src/engine/sql.ts";
import { check, join } from "../../src/index.ts";
import { copyInit } from "../../src/loader/copy-init.ts";
import { localPathOf } from "../../src/location.ts";
import { failure, newTable, OPEN, on } from "./support.ts";

// Plans follow the memory that the engine reports, so a small figure leads small data down the paths of large data.
const reported = vi.hoisted(() => ({ memoryBytes: undefined, statements: [] }));
vi.mock("../../src/engine/duckdb/database.ts", async (original) => {
  const real = await original();
  const openDuckDb = (settings) => ({
    ...real.openDuckDb(settings),
    memoryBytes: reported.memoryBytes ?? settings.memoryBytes,
  });
  return { ...real, openDuckDb };
});
vi.mock("../../src/engine/session.ts", async (original) => {
  const real = await original();
  function sessionOn(...args) {
    const session = real.sessionOn(...args);
    return { ...session, all: (sql) => reported.statements.push(sql) && session.all(sql) };
  }
  return { ...real, sessionOn };
});

const KEYS = 60_000;
/** In no order, and with months of very different sizes. */
const initial = (months) => `SELECT 'k' || range AS id, md5(range::VARCHAR) || md5((-range)::VARCHAR) AS value,
  (DATE '2010-01-05' + to_months(((hash(range) % 1000 / 1000) ** 3 * ${months})::INT))::DATE AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt
  FROM range(${KEYS}) ORDER BY hash(range + 1)`;
const increment = (months, every, day) => `WITH old AS (FROM (${initial(months)}) WHERE id[2:]::INT % 10 = ${every})
  SELECT * REPLACE (DATE '${day}' AS eff_to_dt) FROM old UNION ALL SELECT * REPLACE (DATE '${day}' + 1 AS eff_from_dt) FROM old`;

async function rowsOutOfOrder(lake) {
  const { files } = await lake.inspect("t");
  const outOfOrder = (paths, column) => `SELECT count(*)::INT FROM (
    SELECT ${column} < lag(${column}) OVER (PARTITION BY file_index ORDER BY file_row_number) AS wrong
    FROM ${readParquet(paths.map((file) => localPathOf(file.file_path)))}) WHERE wrong`;
  const deletes = files.flatMap((each) => each.deletes);
  const sql = `SELECT (${outOfOrder(
    files.map(({ file }) => file),
    "id",
  )}) + (${deletes.length > 0 ? outOfOrder(deletes, "pos") : 0}) AS total`;
  return (await lake.run(async (run) => (await run.duckdb.session()).one(sql))).total;
}

test.each([
  { name: "fits in memory", memoryBytes: undefined, months: 20, stages: [] },
  { name: "is split on disk and validated by key range", memoryBytes: 2e6, months: 20, stages: ["split"] },
  { name: "has more partitions than the engine keeps open", memoryBytes: 8e6, months: 110, stages: ["split"] },
])("a source that $name gives sorted files with the right rows", async ({ memoryBytes, months, stages }) => {
  reported.memoryBytes = memoryBytes;
  const lake = await newTable();
  const selects = [initial(months), increment(months, 1, "2024-01-10"), increment(months, 2, "2024-01-20")];
  const against = await Promise.all(selects.map(lake.source));
  const first = await copyInit({ ...lake.common, from: against[0], partitioning: "month(eff_from_dt)" });
  expect(first.stages.map(({ name }) => name).filter((name) => name === "split")).toEqual(stages);
  await join({ ...lake.common, from: against[1] });
  const last = await join({ ...lake.common, from: against[2], mode: "merge-on-read" });
  expect(last.rows).toMatchObject({ added: KEYS / 10, replaced: KEYS / 10 });
  const overlapping = `SELECT * REPLACE (DATE '2025-01-01' AS eff_from_dt) FROM (${initial(months)})`;
  expect((await failure(lake.join(overlapping))).message).toContain(`overlap (${KEYS} rows)`);
  reported.memoryBytes = undefined;
  expect(await check({ ...lake.common, against })).toMatchObject({ status: "passed" });
  expect(await rowsOutOfOrder(lake)).toBe(0);
});

test("one large partition is shared out by key, and files roll at the table's target size", async () => {
  const lake = await newTable();
  const rows = (count) =>
    `SELECT (range * 7919) % 1100009 AS id, DATE '2024-01-01' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt FROM range(${count})`;
  await lake.init(rows(0));
  const { table } = await lake.inspect("t");
  const properties = { ...table.metadata.properties, "write.target-file-size-bytes": "200000" };
  await lake.run((run) => commitMetadata(run, table, { ...table.metadata, properties }));
  await lake.join(rows(1_100_000));
  const bound = (bounds) => Number(Buffer.from(bounds.get(1)).readBigInt64LE());
  const ranges = (await lake.inspect("t")).files.map(({ file }) => [
    bound(file.lower_bounds),
    bound(file.upper_bounds),
  ]);
  const edges = ranges.sort(([a], [b]) => a - b).flat();
  expect(ranges.length).toBeGreaterThan(3);
  expect(edges).toEqual(edges.toSorted((a, b) => a - b));
});

test("partitions that outgrow the memory are split by their whole key, and a long history is validated", async () => {
  const lake = await newTable();
  const rows = (count) => `SELECT 'same' AS tenant, n // 2 AS id, md5(n::VARCHAR) AS value,
    DATE '2020-01-01' + 366 * (n % 2)::INT AS eff_from_dt, if(n % 2 = 0, DATE '2020-12-31', DATE '${OPEN}') AS eff_to_dt
    FROM range(${count}) AS t(n) ORDER BY value`;
  const options = { key: ["tenant", "id"], replace: true };
  await lake.init(rows(0), options);
  const { table } = await lake.inspect("t");
  const properties = { ...table.metadata.properties, "write.target-file-size-bytes": "200000" };
  await lake.run((run) => commitMetadata(run, table, { ...table.metadata, properties }));
  reported.memoryBytes = 2e6;
  await lake.init(rows(40_000), options);
  const withVersion = (start, end) => `FROM (${rows(40_000)}) UNION ALL SELECT 'same', 777, '', '${start}', '${end}'`;
  const overlap = await failure(lake.init(withVersion("2019-01-01", "2020-01-01"), options));
  const afterOpen = await failure(lake.init(withVersion("2022-01-01", "2022-01-02"), options));
  reported.memoryBytes = undefined;
  for (const { message } of [overlap, afterOpen]) expect(message).toMatch(/overlap \(1 row\).*id=777/s);

  const { files } = await lake.inspect("t");
  const bound = (bounds) => Number(Buffer.from(bounds.get(2)).readBigInt64LE());
  for (const year of [50, 4029]) {
    const own = files.filter(({ file }) => file.partition[0] === year);
    const ranges = own.map(({ file }) => [bound(file.lower_bounds), bound(file.upper_bounds)]);
    const edges = ranges.sort(([a], [b]) => a - b).flat();
    expect(ranges.length).toBeGreaterThan(2);
    expect(edges).toEqual(edges.toSorted((a, b) => a - b));
    expect(own.reduce((sum, { file }) => sum + file.record_count, 0)).toBe(20_000);
  }
});

test("on S3, merge-on-read downloads the key columns and little else", async () => {
  const lake = await newTable({ storage: "s3" });
  await lake.init(initial(1));
  const { files } = await lake.inspect("t");
  const tableBytes = files.reduce((sum, { file }) => sum + file.file_size_in_bytes, 0);
  const result = await lake.join(increment(1, 1, "2024-01-10"), { mode: "merge-on-read" });
  expect(result.rows.replaced).toBe(KEYS / 10);
  expect(result.traffic.bytesRead).toBeLessThan(tableBytes * 0.1);
});

test("one repeated key among the key ranges of a first load is found", async () => {
  reported.memoryBytes = 2e6;
  const lake = await newTable();
  const repeat = `SELECT 'k777', '', DATE '2024-01-01', DATE '${OPEN}'`;
  const error = await failure(lake.init(`FROM (${initial(2)}) UNION ALL ${repeat}`));
  reported.memoryBytes = undefined;
  expect(error.message).toMatch(/overlap \(1 row\).*id=k777/s);
});

const ORDERED = 120_000;
/** The rows `first` to `last` of a source in the order of its text key. */
const ordered = (first, last) => `SELECT printf('k%06d', range) AS id, md5(range::VARCHAR) AS value,
  DATE '2020-01-01' + (range % 90)::INT AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt FROM range(${first}, ${last + 1})`;
const HALVES = [ordered(1, ORDERED / 2), ordered(ORDERED / 2 + 1, ORDERED)];

/** Loads a folder with a file for each SELECT, and tells which work was done. */
async function initFrom(lake, selects, options = {}) {
  const folder = `in/${randomUUID()}`;
  const paths = await Promise.all(selects.map((select, index) => lake.parquet(`${folder}/${index}.parquet`, select)));
  reported.statements = [];
  reported.memoryBytes = 2e6;
  const from = dirname(paths[0]);
  const { stages, rows } = await copyInit({ ...lake.common, from, replace: true, ...options }).finally(() => {
    reported.memoryBytes = undefined;
  });
  const sorts = reported.statements.some((sql) => /^COPY.*ORDER BY "id"/s.test(sql));
  const searches = reported.statements.some((sql) => sql.includes("AS finding FROM"));
  expect(await check({ ...lake.common, against: [from] })).toMatchObject({ status: "passed" });
  return { split: stages.some(({ name }) => name === "split"), sorts, searches, added: rows.added };
}

test("a source in key order is neither split nor sorted, and one row out of order is noticed", async () => {
  const lake = await newTable();
  for (const [selects, split] of [
    [HALVES, false],
    [[ordered(1, 5), `SELECT value, * EXCLUDE (value) FROM (${ordered(6, ORDERED)})`], false],
    [[ordered(2, ORDERED), ordered(1, 1)], true],
  ]) {
    expect(await initFrom(lake, selects)).toEqual({ split, sorts: split, searches: false, added: ORDERED });
    expect(await rowsOutOfOrder(lake)).toBe(0);
  }
});

test.each(["month(eff_to_dt)", "month(eff_from_dt)"])(
  "a key that repeats in an ordered source is found, by %s",
  async (partitioning) => {
    const lake = await newTable();
    const [low, high] = HALVES;
    const again = `SELECT * REPLACE (DATE '2024-01-01' AS eff_from_dt) FROM (${ordered(ORDERED / 2, ORDERED / 2)})`;
    const error = await failure(initFrom(lake, [low, `${again} UNION ALL ${high}`], { partitioning }));
    expect(error.message).toMatch(/overlap \(1 row\).*id=k060000/s);
    const twice = [low, ordered(ORDERED / 2, ORDERED)];
    expect(await initFrom(lake, twice, { partitioning })).toMatchObject({ searches: true, added: ORDERED });
    expect(await initFrom(lake, HALVES, { partitioning })).toMatchObject({ searches: false, added: ORDERED });
  },
);

test("snapshots that are compared range by range find every change, and every repeated key", async () => {
  const lake = await newTable();
  const rows = (
    first,
    mark,
  ) => `SELECT 'k' || range AS id, md5(range::VARCHAR) || if(range % 100 = 0, '${mark}', '') AS note
    FROM range(${first}, ${first + KEYS})`;
  const shuffled = (select) => `FROM (${select}) ORDER BY hash(id)`;
  await lake.init(rows(0, ""), on(1, { key: ["id"] }));
  reported.memoryBytes = 2e6;
  reported.statements = [];
  const twice = `${rows(300, "x")} UNION ALL FROM (${rows(300, "x")}) WHERE id IN ('k777', 'k60100')`;
  const second = await lake.join(shuffled(twice), on(2, { mode: "merge-on-read" }));
  expect(second.rows).toMatchObject({ added: 897, replaced: 897, unchanged: KEYS - 897, duplicates: 2 });
  expect(reported.statements.some((sql) => sql.includes("PARTITION_BY (__scd2_range)"))).toBe(true);
  const third = await lake.join(shuffled(rows(0, "y")), on(3, { keepMissing: true }));
  expect(third.rows).toMatchObject({ added: 897, replaced: 597, unchanged: KEYS - 897 });
  const refused = await failure(lake.join(shuffled(`${rows(0, "y")} UNION ALL SELECT 'k45001', 'other'`), on(4)));
  expect(refused.message).toMatch(/different rows for one key.*id=k45001\./s);
  expect((await failure(lake.join(`${rows(0, "y")} UNION ALL SELECT NULL, ''`, on(4)))).message).toMatch(/key is NULL/);
  expect((await failure(lake.join(rows(40_000, "y"), on(4)))).message).toMatch(/lacks 40000 of the 60300 open keys/);
  reported.memoryBytes = undefined;
  expect(await check(lake.common)).toMatchObject({ status: "passed" });
});
