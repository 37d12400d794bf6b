// The contract of `Engine`. Its merge is held to the rules of a history by the other files here.
import { readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { commitChange } from "../../src/catalog/commit.ts";
import { SOURCE_FILE, SOURCE_ROW } from "../../src/engine/files.ts";
import { StatementError } from "../../src/engine/session.ts";
import { currentSchema, currentSnapshot } from "../../src/iceberg/metadata.ts";
import { withRun } from "../../src/run/with-run.ts";
import { listInput, openInput, openRows } from "../../src/sources/input.ts";
import { day, failure, newTable, OPEN, versions } from "./support.ts";

const onEngine = (lake, work) => withRun("join", lake.onEngine, work);
const column = async (engine, name, select) =>
  (await engine.all(`SELECT ${name} AS x FROM (${select}) ORDER BY 1`)).map((row) => row.x);
const rowOf = (id) => `SELECT CAST(${id} AS BIGINT) AS id, 'new' AS value, DATE '${day(1)}' AS eff_from_dt,
  DATE '${OPEN}' AS eff_to_dt`;

/** A table whose live values are a, B and c. A delete file removes b. */
async function withTable() {
  const lake = await newTable();
  await lake.embedded.init(versions([1, "a", day(1)], [2, "b", day(1)], [3, "c", day(1)]));
  await lake.embedded.join(versions([2, "B", day(1)]), { mode: "merge-on-read" });
  const { table, files } = await lake.inspect("t");
  const { fields } = currentSchema(table.metadata);
  return { lake, table, files, scan: { ...table, snapshot: currentSnapshot(table.metadata), fields } };
}

test("runs SQL in its dialect, keeps a result, and saves rows", async () => {
  const lake = await newTable();
  const path = `${lake.dir}/rows.jsonl`;
  await onEngine(lake, async ({ engine }) => {
    const list = engine.dialect.list(["'it''s'", "'a\\b'"]);
    expect(await engine.one(`SELECT ${list} AS "a ""b"""`)).toEqual({ 'a "b"': ["it's", "a\\b"] });
    await expect(engine.verify("SELECT missing")).rejects.toThrow(StatementError);
    for (const large of [false, true]) {
      const kept = await engine.keep("SELECT random() AS r", { large });
      const read = () => engine.all(`SELECT r FROM ${kept.name}`);
      expect(await read()).toEqual(await read());
      await kept.release();
    }
    await engine.saveRows("SELECT 1 AS id, CAST(NULL AS VARCHAR) AS value", path);
  });
  expect(await readFile(path, "utf8")).toBe('{"id":1,"value":null}\n');
});

test("reads a table's live rows, files and a SELECT as relations", async () => {
  const { lake, scan } = await withTable();
  const from = await lake.parquet("more/zone=7/a.parquet", "SELECT unnest(['x', 'y']) AS value");
  await onEngine(lake, async (run) => {
    const { engine } = run;
    const live = ["B", "a", "c"];
    expect(await column(engine, "value", (await engine.readTable(scan)).select)).toEqual(live);
    const filters = [{ fieldId: scan.fields[0].id, min: 3n }];
    const reduce = (rows) => `SELECT value FROM (${rows}) WHERE id >= 3`;
    expect(await column(engine, "value", (await engine.readTable({ ...scan, filters, reduce })).select)).toEqual(["c"]);
    expect(await engine.all((await engine.readTable({ ...scan, snapshot: undefined })).select)).toEqual([]);

    const opened = async (text) => (await openInput(run, await listInput(run, text))).relations[0].select;
    expect(await column(engine, "value", await opened("table:t"))).toEqual(live);
    const place = { zone: 7, [SOURCE_FILE]: `file://${from}` };
    expect(await engine.all(`${await opened(`${lake.dir}/more`)} ORDER BY value`)).toEqual([
      { value: "x", ...place, [SOURCE_ROW]: 1n },
      { value: "y", ...place, [SOURCE_ROW]: 2n },
    ]);

    const rows = await engine.scoped(async () => {
      const { name } = await engine.keep(rowOf(4));
      return engine.selectAsSource(`SELECT * FROM ${name}`, scan.fields, "made");
    });
    expect(await column(engine, "id", (await openRows(run, "made", rows)).relations[0].select)).toEqual([4n]);
  });
});

test("writes a SELECT as a table's files, and removes them if their commit fails", async () => {
  const { lake, table } = await withTable();
  const dataFiles = async () => (await lake.stored()).filter((name) => name.endsWith(".parquet"));
  const before = await dataFiles();
  await onEngine(lake, async (run) => {
    const write = (id) => run.engine.scoped(() => run.engine.writeTable(table, rowOf(id)));
    await expect((await write(4))(() => Promise.reject(new Error("No commit")))).rejects.toThrow("No commit");
    expect(await dataFiles()).toEqual(before);
    await (await write(5))((added) => commitChange(run, table, { added, removed: [], summary: {} }));
  });
  expect((await lake.rows("t")).map((row) => row.id)).toEqual([1, 2, 3, 5]);
});

test("names a damaged file", async () => {
  const { lake, files, scan } = await withTable();
  const location = files[0].file.file_path;
  await writeFile(fileURLToPath(location), "not Parquet at all");
  const error = await failure(
    onEngine(lake, ({ engine }) =>
      engine.namingDamage([], async () => engine.all((await engine.readTable(scan)).select)),
    ),
  );
  expect(error).toMatchObject({ kind: "refused", message: expect.stringContaining(`${location} is damaged`) });
});
