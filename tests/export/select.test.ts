import { existsSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { quoteName } from "../../src/engine/sql.ts";
import { parseSelectList } from "../../src/export/layout.ts";
import { failure } from "../support/failure.ts";
import { exportable, HISTORY } from "./support.ts";

const ROW = `SELECT 300::BIGINT AS id, 9007199254740993 AS big, 1.50::DECIMAL(18, 2) AS money, 0.1::DOUBLE AS ratio,
  '12.5' AS "the text", TIMESTAMP '2024-01-01 10:00:00.5' AS seen, true AS flag, TIME '10:30:00' AS opens,
  [uuid '00112233-4455-6677-8899-aabbccddeeff'] AS guids, DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt`;

test("picks, renames and casts", async () => {
  const t = await exportable(ROW);
  const { ddl } = await t.export({
    select: [
      'id::smallint, CAST(money AS decimal(4, 1)) AS "sum", money::double, "the text"::decimal(3,1) as n',
      "big::varchar(16), seen::string, flag::int, eff_to_dt::timestamp, opens, guids",
    ],
    partitionBy: [],
    ddl: true,
  });
  expect(await t.query(`SELECT * FROM ${t.stored()}`)).toEqual([
    {
      id: 300,
      sum: 1.5,
      money: 1.5,
      n: 12.5,
      big: "9007199254740993",
      seen: "2024-01-01 10:00:00.5",
      flag: 1,
      eff_to_dt: new Date("5999-12-31"),
      opens: "10:30:00",
      guids: ["00112233-4455-6677-8899-aabbccddeeff"],
    },
  ]);
  const stored = (await t.query(`DESCRIBE FROM ${t.stored()}`)).map((row) => row.column_type).join(" ");
  expect(stored).toBe("SMALLINT DECIMAL(4,1) DOUBLE DECIMAL(3,1) VARCHAR VARCHAR INTEGER TIMESTAMP VARCHAR VARCHAR[]");
  expect(ddl).toHaveLength(1);
  expect([...ddl[0].matchAll(/^ {2}`.*` (\S+?),?$/gm)].map((match) => match[1]).join(" ")).toBe(
    "SMALLINT DECIMAL(4,1) DOUBLE DECIMAL(3,1) VARCHAR(16) STRING INT TIMESTAMP STRING ARRAY<STRING>",
  );
});

test("a cast that would change a value is refused with that value", async () => {
  const t = await exportable(ROW);
  for (const [cast, value] of [
    ["id::tinyint", "300"],
    ["id::boolean", "300"],
    ["id::decimal(2)", "300"],
    ["big::int", "9007199254740993"],
    ["big::double", "9007199254740993"],
    ["big::varchar(15)", "9007199254740993"],
    ["money::bigint", "1.50"],
    ["ratio::float", "0.1"],
    ['"the text"::int', "12.5"],
    ["seen::date", "2024-01-01 10:00:00.5"],
  ]) {
    await expect(t.export({ select: [cast] }), cast).rejects.toSatisfy(failure("refused", RegExp(`value "${value}"`)));
  }
  for (const [text, message] of [
    ["round(money)", /Cannot read --select/],
    ["id,", /Cannot read --select/],
    ["id::money", /no type money/],
    ["id::decimal(39,0)", /no type/],
    ["id::date", /cannot turn/],
    ["id, big AS ID", /two columns/],
    ["town", /no column "town"/],
  ]) {
    await expect(t.export({ select: [text] }), text).rejects.toSatisfy(failure("usage", message));
  }
  expect(existsSync(t.out)).toBe(false);
});

test("any quoted name is read back", () => {
  const name = fc.string({ minLength: 1, unit: fc.constantFrom(...'a "`,():\nЁ', " as ") });
  fc.assert(
    fc.property(fc.array(fc.tuple(name, name), { minLength: 1 }), (pairs) => {
      const text = pairs.map(([column, alias]) => `${quoteName(column)}::int AS ${quoteName(alias)}`).join(",");
      expect(parseSelectList(text)).toEqual(pairs.map(([column, alias]) => ({ column, type: "int", alias })));
    }),
    { seed: 1 },
  );
});

test("the Hive statements never name another column or folder than the export's", async () => {
  const t = await exportable(`SELECT *, 1 AS "a\tb", {'c\nd': 1} AS nested FROM (${HISTORY})`);
  const declare = (select, to = t.out) => t.export({ select: [select], to, ddl: true, dryRun: true });
  await expect(declare('"a\tb"')).rejects.toSatisfy(failure("usage", /"a\\tb" has a control character.*AS/));
  await expect(declare("nested")).rejects.toSatisfy(failure("usage", /in a field's name/));
  const { ddl } = await declare('"a\tb" AS ab', `${t.out}\n1`);
  expect(ddl[0]).toMatch(/`ab` INT.*LOCATION '.*out\\n1'$/s);
});
