import { expect, test } from "vitest";
import { SOURCE_ROW } from "../../src/engine/files.ts";
import { quoteName } from "../../src/engine/sql.ts";
import { copyInit, join } from "../../src/index.ts";
import { withRun } from "../../src/run/with-run.ts";
import { KEPT } from "../../src/sources/feeds/changes.ts";
import { withChangePresets } from "../../src/sources/feeds/presets.ts";
import { fieldsOf, sourceColumns } from "../../src/sources/infer.ts";
import { listSource } from "../../src/sources/list.ts";
import { openShaped } from "../../src/sources/shaped.ts";
import { selectChunks } from "../../src/sources/typed.ts";
import { day, failure, newTable, OPEN, on } from "../loader/support.ts";
import { save } from "./support.ts";

/** Gives `work` a function that opens a text, or `{name: content}`, where a Parquet file's content is a SELECT. */
async function shaping(work) {
  const lake = await newTable();
  let count = 0;
  await withRun("test", lake.common, (run) =>
    work(async (content, { table, ...options } = {}) => {
      const folder = `in${count++}`;
      for (const [name, text] of Object.entries(typeof content === "string" ? { data: content } : content)) {
        await (name.endsWith(".parquet") ? lake.parquet : (...args) => save(lake.dir, ...args))(
          `${folder}/${name}`,
          text,
        );
      }
      const fields = table && Object.entries(table).map(([name, type], id) => ({ id, name, type, required: false }));
      const source = await openShaped(run, await listSource(run.storage, `${lake.dir}/${folder}`), { options, fields });
      const rows = [];
      for (const { columns, select } of source.relations) {
        const texts = columns.map(({ name }) => `CAST(${quoteName(name)} AS VARCHAR)`);
        rows.push(...(await run.engine.all(`SELECT [${texts}] AS cells, ${SOURCE_ROW} AS line FROM (${select})`)));
      }
      const own = fieldsOf(sourceColumns(source)).filter(({ name }) => name !== KEPT);
      return {
        source,
        types: Object.fromEntries(own.map(({ name, type }) => [name, type])),
        rows: rows.map(({ cells }) => cells),
        lines: rows.map(({ line }) => Number(line)),
      };
    }, run),
  );
}

const messageOf = async (promise) => (await failure(promise)).message;

test("a row of text that --where leaves out has no say in the types, and one that it cannot judge is refused", () =>
  shaping(async (open) => {
    const csv = "kind,id,price,day\nitem,1,1.50,03.04.2024\nnote,x,n/a,soon\nitem,2,20.00,01.12.2023\n";
    const table = { price: "decimal(9, 2)" };
    expect(await open(csv, { where: "kind = 'item'" })).toMatchObject({
      types: { id: "long", price: "decimal(18, 2)", day: "date" },
      lines: [2, 4],
    });
    for (const [where, lines] of [
      ["price > 2 AND kind = 'item'", [4]],
      ["price <> 'n/a' AND price BETWEEN 1 AND 2", [2]],
      ["price NOT IN ('n/a', '-')", [2, 4]],
      ["TRY_CAST(price AS DOUBLE) > 2", [4]],
      ["day <> 'soon' AND day >= '2024-01-01'", [2]],
      ["kind = 'none'", []],
    ]) {
      expect((await open(csv, { where, table })).lines, where).toEqual(lines);
    }
    for (const where of ["price > 2", "price IS NULL", "kind = 'item' AND id = '1' OR coalesce(price, 0) > 2"]) {
      expect(await messageOf(open(csv, { where, table }))).toMatch(/"n\/a" in .*line 3, .* --where cannot judge/);
    }
    const kinds = '{"is":"client","name":null}\n{"is":"order","total":1}';
    expect(Object.keys((await open(kinds, { where: `"is" = 'client'` })).types)).toEqual(["is", "name"]);
    const mixed = { "y=1/a.csv": "id\n1\n2", "y=2/b.csv": "id\n3", "y=1/c.parquet": "FROM range(6) AS t(id)" };
    const { rows, source } = await open(mixed, { where: "y = 1 AND id IN (2, 3)" });
    expect([rows.map(([id]) => id), source.rows]).toEqual([["2", "2", "3"], 3]);
    expect(await messageOf(open({ a: "id,op\n1,I", b: "id\n2" }, { where: "op = 'I'" }))).toMatch(/"op", .*b lacks/);
  }));

test("the table's types hold for the columns that --select passes on, and not for those that it reads", () =>
  shaping(async (open) => {
    const csv = "no,zip,cents,odd\n1,1.0,12.50,03/04/2024\n";
    const table = { id: "int", code: "string", cents: "long" };
    const select = ["no AS id, zip AS code, cents * 100 AS cents"];
    expect(await open(csv, { select, table })).toMatchObject({ rows: [["1", "1.0", "1250.00"]], types: { id: "int" } });
    const types = { zip: "string", id: "string" };
    expect((await open(csv, { select: ["no AS id, trim(zip) AS code"], types })).types).toEqual({
      id: "string",
      code: "string",
    });
    expect((await open({ "a.json": "[]" }, { select, table, where: "op = 1" })).types).toHaveProperty("cents");
  }));

test("SQL that is no single condition or list is refused, by the option's name", () =>
  shaping(async (open) => {
    const file = { "a.parquet": "SELECT 1 AS id, 'x' AS name" };
    for (const where of ["true; SELECT 1", "true) OR (true", "id = 1, id = 2", "name = 'x", "", "nope", "name > 1"]) {
      expect(await messageOf(open(file, { where }))).toMatch(/^--where /);
    }
    for (const [list, words] of [
      ["id FROM other", "takes no FROM"],
      ["id + 1", "needs a name"],
      ["*, lower(name) AS name", "twice"],
      ["nope", 'names "nope"'],
      ["* EXCLUDE (nmae)", 'names "nmae"'],
      ["* REPLACE (1 AS nmae)", 'names "nmae"'],
      ["id + 1 AS a, a + 1 AS b", 'names "a"'],
      ["count(*) AS n", "must be a SQL select list"],
      ["row_number() OVER () AS n", "cannot use OVER"],
      ["1 AS __scd2_kept", "reserved"],
    ]) {
      expect(await messageOf(open(file, { select: [list] })), list).toContain(words);
    }
    const texts = { "a.parquet": "SELECT '1' AS n", "b.parquet": "FROM (VALUES ('1'), ('x'), ('y')) AS t(n)" };
    expect(await messageOf(open(texts, { select: ["n::INT"] }))).toMatch(/^--select fails on .*b.parquet, row 2.*'x'/);
    expect(await messageOf(open(texts, { where: "n = 1" }))).toMatch(/^--where fails on .*b.parquet, row 2/);
    expect(await messageOf(open("id,__scd2_operation\n1,d"))).toContain("is reserved");
    expect(() => withChangePresets({ orderBy: "seq" }, 1)).toThrow("ordered by its log");
  }));

test("a large source's chunks are shaped like the whole", () =>
  shaping(async (open, { engine }) => {
    const files = { "a.parquet": "FROM range(4) AS t(n)", "b.parquet": "FROM range(4, 8) AS t(n)" };
    const { source } = await open(files, { where: "n % 2 = 1", select: ["n * 10 AS id"] });
    const reading = { fields: [{ id: 1, name: "id", type: "int", required: false }], timeZone: "UTC" };
    const ids = [];
    for (const { select } of await selectChunks(engine, source, reading, 3)) ids.push(...(await engine.all(select)));
    expect(ids.map(({ id }) => id)).toEqual([10, 30, 50, 70]);
  }));

test("absent names and markers are kept, through --select too, and explicit nulls are not", () =>
  shaping(async (open) => {
    const options = { keepPrevious: "absent", unchangedMarker: "~" };
    const json = '{"id":1,"a":null}\n{"id":2,"a":"~","B":[1]}\n{"id":3,"a":5,"B":["~"]}';
    expect(await open(json, options)).toMatchObject({
      types: { a: "long", B: { element: "long" } },
      rows: [
        ["1", null, null, "[b]"],
        ["2", null, "[1]", "[a]"],
        ["3", "5", null, "[b]"],
      ],
    });
    expect((await open(json, { ...options, select: ["id, coalesce(a, 0) AS x, b AS y"] })).rows).toEqual([
      ["1", "0", null, "[y]"],
      ["2", null, "[1]", "[x]"],
      ["3", "5", null, "[y]"],
    ]);
    const table = { id: "int", x: "string", y: "boolean" };
    const lacking = await open('{"id":1}', { ...options, table, select: ["id, lower(a) AS x, true AS y"] });
    expect([Object.keys(lacking.types), lacking.rows]).toEqual([["id", "y"], [["1", "true", "[]"]]]);
    const halves = { ...options, select: ["id, a + b[1] AS total"] };
    expect(await messageOf(open(json, halves))).toMatch(/"total" from several columns, and .*row 1, brings only some/);
    expect((await open("id,on\n1,~\n2,\n3,2024-01-01", options)).rows.map((row) => row.slice(1))).toEqual([
      [null, "[on]"],
      [null, "[]"],
      ["2024-01-01", "[]"],
    ]);
    const typed = { "a.parquet": "SELECT 1 AS id, '~' AS a, '~'::BLOB AS b, ['~'] AS c, '~~' AS d" };
    expect((await open(typed, options)).rows).toEqual([["1", null, null, null, "~~", "[a, b, c]"]]);
    expect(await messageOf(open("id,a\n1,1\n~,2", options))).toMatch(/row 3, lacks the key column "id"/);
    const unordered = '{"id":1,"seq":1}\n{"id":2}';
    expect(await messageOf(open(unordered, { ...options, orderBy: "seq" }))).toMatch(/row 2, lacks the order column/);
  }));

test("the settings shape each source, but not the table's own rows; a snapshot closes what they leave out", async () => {
  const lake = await newTable({ ini: "[table.t]\nsource_where = cents > 0\nselect = id, cents * 2 AS twice" });
  const load = async (command, name, text, options) =>
    command({ ...lake.common, from: await save(lake.dir, name, text), ...options });
  await load(copyInit, "1.csv", "id,cents\n1,5\n2,6", on(1, { types: { cents: "int" } }));
  await load(join, "2.csv", "id,cents\n1,5\n2,0", on(3));
  expect((await load(join, "3.csv", "id,cents", on(4, { keepMissing: true }))).status).toBe("unchanged");
  await copyInit({ ...lake.common, from: "table:t", replace: true });
  expect(await lake.values()).toEqual([
    [1, 10, day(1), OPEN],
    [2, 12, day(1), day(2)],
  ]);
});
