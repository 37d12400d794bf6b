import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { type SqlOptions, sql } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";
import { printed } from "./clients.ts";

async function output(query: string, options: Partial<SqlOptions>) {
  return printed(sql, { config: (await newLake()).config, query, ...options });
}

/** A value, its JSON and its CSV. */
const VALUES = [
  ["NULL::VARCHAR", "null", ""],
  ["''", '""', '""'],
  ["'a,\"b\"' || chr(10) || 'é😀'", '"a,\\"b\\"\\né😀"', '"a,""b""\né😀"'],
  ["true", "true", "true"],
  ["9223372036854775807", "9223372036854775807", "9223372036854775807"],
  [
    "-12345678901234567890123456789.123456789::DECIMAL(38,9)",
    '"-12345678901234567890123456789.123456789"',
    "-12345678901234567890123456789.123456789",
  ],
  ["(-0.05)::DECIMAL(2,2)", '"-0.05"', "-0.05"],
  ["0.1::FLOAT", "0.1", "0.1"],
  ["0.1::DOUBLE + 0.2::DOUBLE", "0.30000000000000004", "0.30000000000000004"],
  ["'-nan'::DOUBLE", '"NaN"', "NaN"],
  ["'-inf'::FLOAT", '"-Infinity"', "-Infinity"],
  ["'\\x00\\xFFa'::BLOB", '"00ff61"', "00ff61"],
  ["''::BLOB", '""', '""'],
  ["DATE '5999-12-31'", '"5999-12-31"', "5999-12-31"],
  ["DATE '0001-01-01' - 1", '"0000-12-31"', "0000-12-31"],
  ["TIME '01:02:03.000004'", '"01:02:03.000004"', "01:02:03.000004"],
  ["TIMESTAMP '9999-12-31 23:59:59.999999'", '"9999-12-31T23:59:59.999999"', "9999-12-31T23:59:59.999999"],
  ["TIMESTAMPTZ '2024-01-01 02:00:00+03'", '"2023-12-31T23:00:00+00:00"', "2023-12-31T23:00:00+00:00"],
  ["TIMESTAMPTZ 'infinity'", '"infinity"', "infinity"],
  ["[]::INT[]", "[]", "[]"],
  ["[[1.50, NULL], NULL]", '[["1.50",null],null]', '"[[""1.50"",null],null]"'],
  ["{'a\"': 'nan'::DOUBLE, b: NULL::STRUCT(c INT)}", '{"a\\"":"NaN","b":null}', '"{""a\\"""":""NaN"",""b"":null}"'],
  ["MAP {7: [DATE '2020-01-02']}", '{"7":["2020-01-02"]}', '"{""7"":[""2020-01-02""]}"'],
];
const EVERY_VALUE = `SELECT ${VALUES.map(([value], index) => `${value} AS v${index}`).join(", ")}`;

test("jsonl prints every type exactly", async () => {
  const members = VALUES.map(([, json], index) => `"v${index}":${json}`);
  expect(await output(EVERY_VALUE, { format: "jsonl" })).toBe(`{${members.join(",")}}\n`);
});

test("csv prints every type exactly, with NULL apart from the empty string", async () => {
  const header = VALUES.map((_, index) => `v${index}`).join(",");
  expect(await output(EVERY_VALUE, { format: "csv" })).toBe(`${header}\n${VALUES.map(([, , csv]) => csv).join(",")}\n`);
});

test("a spreadsheet gets a byte order mark, and formulas as text while numbers stay numbers", async () => {
  const query = `SELECT '=1+1' AS "@name", '+7' AS b, ' -x' AS c, -5 AS d, -1.5 AS e, 'a;=b' AS f, 'plain' AS g`;
  expect(await output(query, { format: "spreadsheet" })).toBe(
    `\ufeff"'@name",b,c,d,e,f,g\n"'=1+1","'+7","' -x",-5,-1.5,"a;=b",plain\n`,
  );
});

test("a table aligns its columns and says how many rows it left out", async () => {
  const query = "SELECT range * 50 AS n, if(range = 1, NULL, '日本') AS word, 'x' AS z FROM range(1234) ORDER BY n";
  expect(await output(query, { limit: 2 })).toBe(
    " n  word  z\n──  ────  ─\n 0  日本  x\n50  NULL  x\n" +
      "2 of 1,234 rows. See the 1,232 more with --limit N or --format csv.\n",
  );
});

test.each(["table", "csv", "jsonl"] as const)("%s sends a terminal no control characters", async (format) => {
  const query = `SELECT chr(27) || '[2J' || chr(155) || chr(8238) AS "a\u0007"`;
  const text = await output(query, { format, terminal: { width: 80, color: false } });
  expect(text.toLowerCase()).toContain("\\u001b[2j\\u009b\\u202e");
  expect(text.replaceAll("\n", "")).not.toMatch(/\p{Cc}/u);
});

test("lines come in order, and wait for a slow writer", async () => {
  const { config } = await newLake();
  const pieces: string[] = [];
  let writing = 0;
  async function write(text: string) {
    expect(++writing).toBe(1);
    pieces.push(text);
    await sleep(1);
    writing--;
  }
  await sql({ config, query: "SELECT range AS n FROM range(130000) ORDER BY n DESC", format: "csv", write });
  expect(pieces.length).toBeGreaterThan(10);
  expect(pieces.join("") === `n\n${Array.from({ length: 130_000 }, (_, n) => `${129_999 - n}\n`).join("")}`).toBe(true);
});
