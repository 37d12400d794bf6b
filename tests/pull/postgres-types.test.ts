import { readFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { csvToFiles } from "../../src/sources/databases/postgres/copy.ts";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { tempDir } from "../support/temp-dir.ts";
import { newPull, TYPED_VALUES } from "./support.ts";

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
  await queryPostgres(
    uri,
    `CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE TYPE pair AS (a int, b text);
     CREATE DOMAIN price AS numeric(9, 2); CREATE DOMAIN prices AS price[]`,
  );
});

const INSTANT = "TIMESTAMP WITH TIME ZONE";
const VALUES: Record<string, string> = {
  true: "BOOLEAN true",
  "(-32768)::int2": "INTEGER -32768",
  "9223372036854775807": "BIGINT 9223372036854775807",
  "0.1::float4": "FLOAT 0.1",
  "0.1::float8 + 0.2": "DOUBLE 0.30000000000000004",
  "5e-324::float8": "DOUBLE 5e-324",
  "'NaN'::float8": "DOUBLE nan",
  "'-Infinity'::float4": "FLOAT -inf",
  "'1234567890123456789012345678.0123456789'::numeric(38, 10)":
    "DECIMAL(38,10) 1234567890123456789012345678.0123456789",
  "12345678901234567890.123456789012345678": "DECIMAL(38,18) 12345678901234567890.123456789012345678",
  "1.5::numeric(60, 4)": "DECIMAL(38,4) 1.5000",
  "12345::numeric(3, -2)": "DECIMAL(5,0) 12300",
  "0.00012::numeric(2, 5)": "DECIMAL(5,5) .00012",
  "12.5::price": "DECIMAL(9,2) 12.50",
  "12.5::money": "DECIMAL(38,18) 12.500000000000000000",
  "'ok'::mood": "VARCHAR ok",
  "'a'::char(3)": "VARCHAR a  ",
  "'0001-01-01'::date": "DATE 0001-01-01",
  "'23:59:59.999999'::time": "TIME 23:59:59.999999",
  "'2024-03-31 02:30:00.000001'::timestamp": "TIMESTAMP 2024-03-31 02:30:00.000001",
  "'2024-01-01 00:00:00.5+05:45'::timestamptz": `${INSTANT} 2023-12-31 18:15:00.5+00`,
  "'1880-01-01 00:00Z'::timestamptz": `${INSTANT} 1880-01-01 00:00:00+00`,
  "'1 month 2 hours'::interval": "VARCHAR P1MT2H",
  "'f0000000-0000-4000-8000-000000000001'::uuid": "UUID f0000000-0000-4000-8000-000000000001",
  "'\\x00ff5c'::bytea": "BLOB \\x00\\xFF\\x5C",
  "''::bytea": "BLOB ",
  "'[1.10]'::jsonb": "VARCHAR [1.10]",
  "'10.0.0.1'::inet": "VARCHAR 10.0.0.1",
  "(1, 'x y')::pair": 'VARCHAR (1,"x y")',
  "ARRAY[1, NULL]": "INTEGER[] [1, NULL]",
  "ARRAY[]::int8[]": "BIGINT[] []",
  "ARRAY[NULL, true]": "BOOLEAN[] [NULL, true]",
  "ARRAY['NULL', NULL, '', 'a,b']": "VARCHAR[] ['NULL', NULL, '', 'a,b']",
  "ARRAY[1.5]::prices": "DECIMAL(9,2)[] [1.50]",
  "ARRAY['sad']::mood[]": "VARCHAR[] [sad]",
  "ARRAY['\\xff'::bytea]": "BLOB[] [\\xFF]",
  "ARRAY['2024-01-01 03:00+03'::timestamptz]": `${INSTANT}[] ['2024-01-01 00:00:00+00']`,
};

test("each type arrives exactly, and as NULL, whatever the session prints by default", async () => {
  const columns = Object.keys(VALUES).map((sql, index) => `${sql} AS c${index}`);
  await queryPostgres(uri, `CREATE TABLE every AS SELECT ${columns.join(", ")}`);
  const { read, set } = await newPull({
    uri,
    from: "every",
    session_init:
      "SET TimeZone = 'Europe/Moscow'; SET DateStyle = 'German'; SET extra_float_digits = -5; SET bytea_output = escape",
  });
  expect(Object.values((await read(TYPED_VALUES))[0] ?? {})).toEqual(Object.values(VALUES));

  await set({ from: "(SELECT (NULL::every).*) AS nulls" });
  const nulls = Object.values(VALUES).map((each) => `${new RegExp(`^(${INSTANT}\\S*|\\S+)`).exec(each)?.[0]} NULL`);
  expect(Object.values((await read(TYPED_VALUES))[0] ?? {})).toEqual(nulls);
});

test("a table is made of every type, and the same rows again change nothing", async () => {
  const columns = Object.keys(VALUES).map((sql, index) => `${sql} AS c${index}`);
  const { pull } = await newPull({ uri, from: `(SELECT 1 AS id, ${columns.join(", ")}) AS every`, kind: "snapshot" });
  expect((await pull()).rows).toMatchObject({ read: 1, added: 1 });
  expect((await pull()).status).toBe("unchanged");
});

test("text keeps every character, also as the only column and across pieces", async () => {
  const odd = [
    "\ufeffa",
    "",
    "NULL",
    "\\N",
    "\\.",
    '"',
    ' "a" ',
    "a\r\nb",
    "\r",
    "\n",
    "#",
    "é😀",
    "x,".repeat(1_500_000),
  ];
  await queryPostgres(
    uri,
    `CREATE TABLE texts AS SELECT unnest(ARRAY[NULL, ${odd.map((text) => `'${text}'`).join(", ")}]) AS "a ""b"`,
  );
  const { read } = await newPull({ uri, from: "texts", fetch_size: 1 });
  const rows = await read('SELECT "a ""b" AS text FROM pulled');
  expect(rows.map(({ text }) => text).sort()).toEqual([null, ...odd].sort());
});

test.each([
  ["'NaN'::numeric(9, 2)", "NaN"],
  ["'-Infinity'::numeric", "-Infinity"],
  ["0.0000000000000000001", "0.0000000000000000001"],
  ["1e20::numeric", "100000000000000000000"],
  ["'infinity'::date", "infinity"],
  ["'-infinity'::timestamptz", "-infinity"],
  ["'0044-03-15 BC'::date", "0044-03-15 BC"],
  ["'0044-03-15 12:00 BC'::timestamp", "0044-03-15 12:00:00 BC"],
  ["'24:00'::time", "24:00:00"],
  ["ARRAY[[1], [2]]", "{{1},{2}}"],
  ["'[0:0]={7}'::int[]", "[0:0]={7}"],
  ["ARRAY['infinity'::date]", "infinity"],
])("%s is refused by its column and value", async (sql, value) => {
  const { read } = await newPull({ uri, from: `(SELECT 1 AS id, ${sql} AS odd) AS one` });
  const error = await read(TYPED_VALUES).catch((thrown) => thrown);
  expect(error).toSatisfy(failure("refused", /The column "odd" .* in columns/));
  expect(error.message).toContain(`the value ${value},`);
});

test("files end between rows, wherever the network cuts them", async () => {
  const dir = await tempDir();
  const text = fc.string({ unit: fc.constantFrom("a", '"', "\n", ","), maxLength: 6 });
  let count = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(text), fc.integer({ min: 1, max: 20 }), async (texts, size) => {
      const rows = texts.map((each) => `1,"${each.replaceAll('"', '""')}"\n`);
      const sent = Buffer.from(rows.join(""));
      async function* chunks() {
        for (let start = 0; start < sent.length; start += size) yield sent.subarray(start, start + size);
      }
      for await (const file of csvToFiles(chunks(), 2, () => join(dir, String(count++)))) {
        expect(await readFile(file.path, "utf8")).toBe(rows.splice(0, file.rows).join(""));
      }
      expect(rows).toEqual([]);
    }),
    { seed: 1 },
  );
});
