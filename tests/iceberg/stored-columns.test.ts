import { readFileSync, writeFileSync } from "node:fs";
import { parquetMetadata } from "hyparquet";
import { expect, test } from "vitest";
import { check, maintain } from "../../src/index.ts";
import { failure, newTable } from "../loader/support.ts";
import {
  addFile,
  alterSchema,
  createTable,
  FROM_JANUARY,
  field,
  list,
  MAPPING,
  map,
  mappingOf,
  struct,
} from "./foreign.ts";

const REQUIRED = { required: true };

test("required and fixed columns are written as the spec says, at any depth, by loads and by maintain", async () => {
  const lake = await newTable();
  await createTable(lake, [
    field(4, "code", "fixed[2]", REQUIRED),
    field(5, "home", struct(field(10, "city", "string", REQUIRED), field(11, "tag", "fixed[1]"))),
    field(6, "guids", list(300, "uuid", true), REQUIRED),
    field(7, "limits", map(13, "string", "decimal(20, 2)", true)),
    field(8, "guid", "uuid"),
    field(9, "zero", "double"),
  ]);
  const guid = "00112233-4455-6677-8899-aabbccddeeff";
  const rows = (ids, city) => `SELECT id, unhex('ff00') AS code,
    CASE WHEN id % 2 = 0 THEN {city: '${city}', tag: CASE WHEN id % 4 = 0 THEN unhex('0a') END} END AS home,
    ['${guid}'::UUID] AS guids, MAP {'day': 1.25} AS limits, '${guid}'::UUID AS guid,
    if(id = 8199, '-0.0'::DOUBLE, id) AS zero, ${FROM_JANUARY}
    FROM range(${ids}) AS ids(id)`;

  async function expectConforming() {
    for (const { file } of (await lake.inspect("t")).files) {
      const bytes = readFileSync(file.file_path.slice("file://".length));
      const { schema } = parquetMetadata(new Uint8Array(bytes).buffer);
      const byId = Object.fromEntries(schema.map((column) => [column.field_id, column]));
      expect(byId).toMatchObject({
        1: { repetition_type: "OPTIONAL" },
        4: { repetition_type: "REQUIRED", type: "FIXED_LEN_BYTE_ARRAY", type_length: 2 },
        5: { repetition_type: "OPTIONAL" },
        6: { repetition_type: "REQUIRED" },
        8: { logical_type: { type: "UUID" } },
        10: { repetition_type: "REQUIRED", converted_type: "UTF8" },
        11: { repetition_type: "OPTIONAL", type: "FIXED_LEN_BYTE_ARRAY", type_length: 1 },
        14: { repetition_type: "REQUIRED", type_length: 9 },
        300: { repetition_type: "REQUIRED", logical_type: { type: "UUID" } },
      });
      expect(file.file_size_in_bytes).toBe(bytes.length);
    }
    expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed" });
  }

  await lake.join(rows(8200, "Oslo"));
  await lake.join(rows("2, 3", "Rome"), { mode: "merge-on-read" });
  await expectConforming();
  expect((await maintain(lake.common)).rows.rewritten).toBe(8200);
  await expectConforming();
  const stored = await lake.rows("t");
  expect([...stored.slice(0, 3), stored[8196]].map(({ home }) => home)).toEqual([
    { city: "Oslo", tag: "0a" },
    null,
    { city: "Rome", tag: null },
    { city: "Oslo", tag: "0a" },
  ]);
  expect(stored[8199]).toMatchObject({ code: "ff00", guids: [guid], limits: { day: "1.25" }, guid, zero: -0 });
});

async function tableOfFiles(type, values, more = {}) {
  const lake = await newTable();
  await createTable(lake, [field(4, "v", type, more)], mappingOf({ v: 4 }));
  for (const [id, value] of values.entries()) {
    await addFile(lake, await lake.source(`SELECT ${id}::BIGINT AS id, ${value} AS v, ${FROM_JANUARY}`));
  }
  return lake;
}

test.each([
  ["binary", ["'Ё\\x27'", "NULL::VARCHAR"], ["d0815c783237", null]],
  ["uuid", [`unhex('${"ab".repeat(16)}')`, "NULL::BLOB"], ["abababab-abab-abab-abab-abababababab", null]],
  ["int", ["1::UTINYINT", "2::BIGINT"], [1, 2]],
])("a %s column keeps the values that its files store under another type", async (type, stored, shown) => {
  const lake = await tableOfFiles(type, stored);
  await maintain(lake.common);
  expect((await lake.rows("t")).map(({ v }) => v)).toEqual(shown);
});

test.each([
  ["string", ["encode('a')", "unhex('ff')"], {}, /"v" of .* holds a value that is no string/],
  ["int", ["1", "1.5::DOUBLE"], {}, /"v" of .* holds a value that is no int/],
  ["int", ["1", "NULL::INT"], REQUIRED, /NULL in the column "v"/],
  ["fixed[2]", ["unhex('0102')", "unhex('01')"], {}, /1 bytes in the column "v"/],
])("maintain refuses a stored value that is no %s: %j", async (type, stored, more, message) => {
  const lake = await tableOfFiles(type, stored, more);
  const before = await lake.stored();
  expect(await failure(maintain(lake.common))).toMatchObject({
    kind: "refused",
    message: expect.stringMatching(message),
  });
  expect((await lake.stored()).filter((name) => name.includes("."))).toEqual(
    before.filter((name) => name.includes(".")),
  );
});

test("a default of any type, at any depth, stands in the files that lack the field, and a stored NULL stays", async () => {
  const lake = await newTable();
  await createTable(lake, [field(4, "s", struct(field(5, "a", "int")))]);
  await lake.join(`SELECT 1 AS id, {a: 1} AS s, ${FROM_JANUARY}`);
  const defaults = [
    ["boolean", false, false],
    ["long", 2n ** 63n - 1n, 2n ** 63n - 1n],
    ["double", 0.1, 0.1],
    ["decimal(5, 2)", "14.20", "14.20"],
    ["string", "it's", "it's"],
    ["timestamptz", "2017-11-16T22:31:08.123456+00:00", "2017-11-16T22:31:08.123456+00:00"],
    ["binary", "00FF", "00ff"],
    [list(30, "date"), ["2020-02-29"], ["2020-02-29"]],
    [map(31, "string", "int"), { keys: ["k"], values: [1] }, { k: 1 }],
    [struct(field(33, "x", "int", { "initial-default": 3 }), field(34, "y", "int")), {}, { x: 3, y: null }],
  ];
  const added = defaults.map(([type, json], index) =>
    field(10 + index, `d${index}`, type, { "initial-default": json }),
  );
  const grown = struct(field(5, "a", "int"), field(6, "b", "string", { "initial-default": "old" }));
  await alterSchema(lake, (fields) => ({
    fields: [...fields.map((each) => (each.id === 4 ? { ...each, type: grown } : each)), ...added],
  }));
  await lake.join(`SELECT 2 AS id, {a: 2, b: NULL::VARCHAR} AS s, ${FROM_JANUARY}`, { fillMissing: true });
  expect((await maintain(lake.common)).rows.rewritten).toBe(2);
  expect((await lake.values()).map(([, s, , , ...rest]) => [s, ...rest])).toEqual([
    [{ a: 1, b: "old" }, ...defaults.map(([, , shown]) => shown)],
    [{ a: 2, b: null }, ...defaults.map(() => null)],
  ]);
});

test("a struct's members are told apart in a file where they differ only in letter case", async () => {
  const lake = await newTable();
  const members = [
    { "field-id": 5, names: ["twin_a"] },
    { "field-id": 6, names: ["twin_A"] },
  ];
  const mapping = [...JSON.parse(mappingOf({})[MAPPING]), { "field-id": 4, names: ["s"], fields: members }];
  const columns = [field(4, "s", struct(field(5, "x", "int"), field(6, "y", "int")))];
  await createTable(lake, columns, { [MAPPING]: JSON.stringify(mapping) });
  const path = await lake.source(`SELECT 1::BIGINT AS id, {twin_a: 1, twin_b: 2} AS s, ${FROM_JANUARY}`);
  writeFileSync(path, readFileSync(path, "latin1").replaceAll("twin_b", "twin_A"), "latin1");
  await addFile(lake, path);
  expect((await lake.rows("t"))[0].s).toEqual({ x: 1, y: 2 });
});

test("a new column does not take over the name under which old files hold a renamed one", async () => {
  const lake = await tableOfFiles("int", ["1"]);
  await alterSchema(lake, (fields) => ({
    fields: fields.map((each) => (each.id === 4 ? { ...each, name: "w" } : each)),
  }));
  await lake.join(`SELECT 5 AS id, 2 AS w, 3 AS v, ${FROM_JANUARY}`);
  expect(await lake.rows("t")).toMatchObject([
    { w: 1, v: null },
    { w: 2, v: 3 },
  ]);
});
