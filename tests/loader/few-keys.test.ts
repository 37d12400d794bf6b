import { expect, test } from "vitest";
import { fetchFiles } from "../../src/engine/duckdb/fetch.ts";
import { selectRows } from "../../src/engine/duckdb/select.ts";
import { parseValue } from "../../src/engine/value-text.ts";
import { ROW_ID } from "../../src/iceberg/lineage.ts";
import { currentSchema, currentSnapshot } from "../../src/iceberg/metadata.ts";
import { alter, show, sql } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { commitFiles, deletingIds } from "../iceberg/flink.ts";
import { printed } from "../query/clients.ts";
import { day, newTable, OPEN } from "./support.ts";

const KEYS = 105_000;
const key = (number) => `'customer-' || (1000000 + ${number})`;
const first = (numbers) => `SELECT ${key("n")} AS id, md5(n::VARCHAR) AS value FROM ${numbers} AS numbers(n)`;

test("on S3, a few keys fetch only their row groups, and change only their rows", async () => {
  const lake = await newTable({ storage: "s3" });
  const events = { kind: "events", time: "at", mode: "merge-on-read" };
  const at = (number, select) => `SELECT *, DATE '${day(number)}' AS "at" FROM (${select})`;
  await lake.init(at(1, first(`range(${KEYS})`)), events);
  const [{ file }] = (await lake.inspect("t")).files;
  const expectFew = (result, rows) => {
    expect(result.rows).toMatchObject(rows);
    expect(result.traffic.bytesRead).toBeLessThan(file.file_size_in_bytes * 0.5);
  };

  // The first event is a known one, so the events table is read too.
  const changed = (number) => `SELECT ${key(number)} AS id, 'new' AS value`;
  const batch = `${at(1, first("(VALUES (90001))"))} UNION ALL ${at(5, changed(90_000))}`;
  expectFew(await lake.join(batch, events), { unchanged: 1, replaced: 1, added: 1 });
  expectFew(await lake.join(at(3, changed(90_000)), events), { replaced: 1 });
  const ready = `SELECT *, DATE '${day(1)}' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt
    FROM (${first("(VALUES (50001))")} UNION ALL ${changed(50_000)})`;
  expectFew(await lake.join(ready, { mode: "auto", resetState: true }), { unchanged: 1, replaced: 1 });

  const [stored, initial] = [
    "SELECT id, value, eff_to_dt FROM t",
    `SELECT *, DATE '${OPEN}' FROM (${first(`range(${KEYS})`)})`,
  ];
  const query = `SELECT id, value = 'new' AS is_new, eff_to_dt FROM (${stored} EXCEPT ALL ${initial})
    UNION ALL SELECT id, NULL, NULL FROM (${initial} EXCEPT ALL ${stored}) ORDER BY ALL`;
  expect((await printed(sql, { config: lake.config, query, format: "csv" })).trim().split(/\r?\n/).slice(1)).toEqual([
    `customer-1050000,true,${OPEN}`,
    "customer-1050000,,",
    `customer-1090000,false,${day(2)}`,
    `customer-1090000,true,${OPEN}`,
    "customer-1090000,,",
  ]);
});

test("on S3, a key is fetched from the one partition that has it", async () => {
  const lake = await newTable({ storage: "s3" });
  const rows = `SELECT 's' || n % 5 AS shop, n AS id, md5(n::VARCHAR) || md5((-n)::VARCHAR) AS value, DATE '2000-01-01' + (n % 6 * 366)::INT AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(60000) AS numbers(n)`;
  await lake.init(rows, { partitioning: "year(eff_from_dt)", key: ["shop", "id"] });
  const { table, files } = await lake.inspect("t");
  const twoFiles = files[0].file.file_size_in_bytes * 2;
  const event = `SELECT 's1' AS shop, 30001::BIGINT AS id, 'new' AS value, DATE '${day(1)}' AS "at"`;
  const { traffic } = await lake.join(event, { kind: "events", time: "at", mode: "auto" });
  expect(traffic.bytesRead).toBeLessThan(twoFiles);

  const late = `${event.replace("new", "late").replace(day(1), "2010-01-01")} UNION ALL ${event.replace("30001", "6")}`;
  expect((await lake.join(late, { kind: "events", time: "at", mode: "auto" })).rows).toMatchObject({
    added: 2,
    replaced: 2,
  });

  const shown = await printed(show, { ...lake.common, id: ["s1", "30001"], format: "csv" });
  expect(shown).toMatch(
    /^s1,30001,\w{64},2001-01-01,2009-12-31\s+s1,30001,late,.*\s+s1,30001,new,2024-01-01,5999-12-31/m,
  );
  const ends = (await lake.logs())
    .join("")
    .match(/^.*"traffic".*$/gm)
    .map((line) => JSON.parse(line));
  expect(ends.sort((a, b) => a.time.localeCompare(b.time)).at(-1).traffic.bytesRead).toBeLessThan(twoFiles);

  // What was found of some keys says nothing of others.
  const { name, metadata } = table;
  const id = currentSchema(metadata).fields[1];
  await lake.run(async ({ engine }) => {
    for (const oneOf of [[10n, 11n], [11n], [11n, 12n]]) {
      const filters = [{ fieldId: id.id, oneOf }];
      const { select } = await engine.readTable({
        name,
        metadata,
        snapshot: currentSnapshot(metadata),
        fields: [id],
        filters,
      });
      expect(await engine.all(`SELECT id FROM (${select}) WHERE id IN (${oneOf})`)).toHaveLength(oneOf.length);
    }
  });
});

const GROUP = 2048;
const ROWS = 52 * GROUP;
/** Each ascends with `n`, and crosses zero or the sign bit of a byte. */
const ORDERED = {
  id: "n",
  small: "(n - 50000)::INT",
  big: "9007199254740990 + n",
  text: "'customer-' || chr(100 + (n // 1000)::INT) || lpad(n::VARCHAR, 6, '0')",
  date: "DATE '1900-01-01' + n::INT",
  instant: "TIMESTAMPTZ '1970-01-01 00:00:00+00' + to_microseconds(n - 50000)",
  short: "((n - 50000) * 0.01)::DECIMAL(9, 2)",
  long: "(n - 50000)::DECIMAL(38, 0) * 1000000000000000000000",
  uuid: "printf('%08x-0000-0000-0000-000000000000', n * 40000)::UUID",
};

test.for(["s3", "local"])("a %s file without some row groups keeps its rows' positions", async (storage) => {
  const lake = await newTable({ storage });
  const columns = Object.entries(ORDERED).map(([name, value]) => `${value} AS "${name}"`);
  const rows = (count) => `SELECT {a: n, b: [n]} AS nested, ${columns}, DATE '${day(1)}' AS eff_from_dt,
    DATE '${OPEN}' AS eff_to_dt FROM range(${count}) AS numbers(n)`;
  await lake.init(rows(1), { partitioning: "none", key: ["id"] });
  await alter({ ...lake.common, set: { "format-version": "3" } });
  const { fields } = currentSchema((await lake.inspect("t")).table.metadata);
  const [, ...flat] = fields;
  const ids = `{nested: {__duckdb_field_id: 1}, ${flat.map(({ name, id }) => `"${name}": ${id}`)}}, ROW_GROUP_SIZE ${GROUP}`;
  const [added] = await commitFiles(lake, { select: rows(ROWS), ids });
  await commitFiles(lake, deletingIds([7 * GROUP + 1], { ids: `{id: ${flat[0].id}}`, equality_ids: [flat[0].id] }));
  const { table, files } = await lake.inspect("t");
  const large = files.filter(({ file }) => file.file_path === added.file_path);
  const firstId = large[0].file.lineage.firstRowId;

  // Over fourteen groups, since a longer list has another header.
  const groups = [1, 2, 7, ...Array.from({ length: 14 }, (_, index) => 20 + 2 * index)];
  const numbers = groups.map((group, index) => group * GROUP + (index % 2) * (GROUP - 1));
  await lake.run(async (run) => {
    const session = await run.duckdb.session();
    for (const field of flat.filter(({ name }) => (storage === "s3" ? name in ORDERED : name === "text"))) {
      for (const chosen of field.name === "text" ? [numbers, [ROWS, ROWS + 1]] : [numbers]) {
        const texts = await session.all(`SELECT (${ORDERED[field.name]})::VARCHAR AS text
          FROM unnest([${chosen}]::BIGINT[]) AS numbers(n)`);
        const filters = [{ fieldId: field.id, oneOf: texts.map(({ text }) => parseValue(field.type, text)) }];
        const fetched = await fetchFiles(run, large, undefined, { metadata: table.metadata, filters });
        const select = await selectRows(session, table.metadata, [flat[0], ROW_ID], fetched.files, () => 0);
        const found =
          await session.one(`SELECT count(*)::INT AS total, list(DISTINCT (id // ${GROUP})::INT ORDER BY (id // ${GROUP})::INT) AS groups,
          count(*) FILTER (__scd2_at <> id OR _row_id <> id + ${firstId} OR id = ${7 * GROUP + 1})::INT AS wrong FROM (${select})`);
        const expected = chosen === numbers ? { total: groups.length * GROUP - 1, groups } : { total: 0, groups: null };
        expect(found, field.name).toEqual({ ...expected, wrong: 0 });
      }
    }
  });
});

test("row groups are small only where a load need not rewrite whole files", async () => {
  const lake = await newTable();
  const rows = `SELECT n AS id, DATE '${day(1)}' AS "at" FROM range(20000) AS numbers(n)`;
  async function largestGroup(table) {
    const [{ file }] = (await lake.inspect(table)).files;
    const query = `SELECT max(row_group_num_rows)::INT AS most FROM parquet_metadata('${localPathOf(file.file_path)}')`;
    return (await lake.run(async (run) => (await run.duckdb.session()).one(query))).most;
  }
  await lake.init(rows, { kind: "events", time: "at" });
  expect([await largestGroup("t"), await largestGroup("t__events")]).toEqual([20_000, 16_384]);
  await lake.init(rows, { kind: "events", time: "at", mode: "auto", replace: true });
  expect(await largestGroup("t")).toBe(16_384);
});
