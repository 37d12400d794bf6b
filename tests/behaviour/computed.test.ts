import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { check } from "../../src/index.ts";
import { withRun } from "../../src/run/with-run.ts";
import { BOTH, expectComputed, micros, plant, surrogate } from "../loader/computed.ts";
import { day, engine, newTable, on, state } from "./support.ts";

/** A key column's type, then for each row its value and its part of the surrogate's text. Spark lacks time and UUID. */
const KEYS = {
  a: ["VARCHAR", ["x|y", "x|y"], ["x", "x"], ["%7C \\ é😀", "%7C \\ é😀"]],
  b: ["VARCHAR", ["z", "z"], ["y|z", "y|z"], ["", ""]],
  n: ["BIGINT", ["-9007199254740993", "-9007199254740993"], ["0", "0"], ["10", "10"]],
  money: ["DECIMAL(20,10)", ["100", "100"], ["-0.00000001", "-0.00000001"], ["0", "0"]],
  share: ["DECIMAL(3,3)", ["0.5", "0.5"], ["-0.01", "-0.01"], ["0", "0"]],
  whole: ["DECIMAL(9,0)", ["100", "100"], ["-1", "-1"], ["0", "0"]],
  yes: ["BOOLEAN", ["true", "true"], ["false", "false"], ["true", "true"]],
  born: ["DATE", ["1969-12-31", -86_400_000_000n], ["1500-01-01", micros("1500-01-01")], ["1970-01-01", 0]],
  seen: [
    "TIMESTAMP",
    ["1970-01-01 00:00:00.000001", 1],
    ["2024-03-31 02:30:00", micros("2024-03-31T02:30Z")],
    ["1970-01-01", 0],
  ],
  bytes: ["BLOB", ["\\xAB\\x00", "ab00"], ["", ""], ["a", "61"]],
};

test("the surrogate of every key type follows the formula, and check finds what was planted", async () => {
  const lake = await newTable();
  const start = "2024-06-01T00:00:00+02:00";
  const rowOf = (index) =>
    Object.entries(KEYS).map(([name, [type, ...rows]]) => `'${rows[index][0]}'::${type} AS ${name}`);
  const expected = [0, 1, 2].map((index) =>
    surrogate(...Object.values(KEYS).map(([, ...rows]) => rows[index][1]), micros(start)),
  );
  const ends = ["NULL", "'2024-07-01'", "NULL"];
  const select = (more = () => "") =>
    ends
      .map(
        (end, index) => `SELECT ${index} AS line, ${rowOf(index)}, '${start}'::TIMESTAMPTZ AS eff_from_dt,
        ${end}::TIMESTAMPTZ AS eff_to_dt ${more(index)}`,
      )
      .join(" UNION ALL ");
  const settings = { key: Object.keys(KEYS), timeZone: "Europe/Berlin" };
  // A source may have the columns, if they are right.
  await lake.init(
    select((index) => `, ${index !== 1} AS is_current`),
    { ...settings, ...BOTH },
  );
  const rows = (await lake.rows("t")).toSorted((one, other) => one.line - other.line);
  expect(rows.map(({ sk, is_current }) => [sk, is_current])).toEqual(expected.map((sk, index) => [sk, index !== 1]));

  const planted = (index) => `, ${index === 2 ? "NULL" : `'${expected[index]}'`} AS sk, true AS is_current`;
  await plant(lake, select(planted));
  const { problems } = await check({ ...lake.onEngine, against: [await lake.source(select())] });
  expect(problems).toMatchObject([
    { rule: "wrong-surrogate-key", count: 1, examples: [expect.stringContaining(`sk = NULL, not '${expected[2]}'`)] },
    { rule: "wrong-current-flag", count: 1, examples: [expect.stringContaining("is_current = true, not false")] },
  ]);
});

test("a snapshot opens and closes versions with both columns right", async () => {
  const lake = await newTable();
  await lake.embedded.init(state([1, "a"], [2, "b"], [3, "c"]), on(1, BOTH));
  const { rows } = await lake.join(state([1, "a"], [2, "B"], [4, "d"]), on(2));
  expect(rows).toMatchObject({ added: 2, replaced: 2, unchanged: 1 });
  expect((await expectComputed(lake, 5)).filter(({ is_current }) => !is_current)).toMatchObject([
    { id: 2, eff_to_dt: day(1) },
    { id: 3, eff_to_dt: day(1) },
  ]);
});

test("the manual's SQL gives the surrogates of its example", async () => {
  const page = await readFile(new URL("../../docs/surrogate-keys.md", import.meta.url), "utf8");
  const [, formula] = new RegExp(`^SELECT (.*) FROM clients +-- ${engine}$`, "im").exec(page);
  const forOtherTypes = [...page.matchAll(/`((?:unix_micros|timestampdiff)\(.*?\))`/g)].map(([, sql]) => sql);
  const [instant, clock] = engine === "spark" ? forOtherTypes : ["epoch_us(t)", "epoch_us(t)"];
  const microsOf = (sql, type) => `(SELECT ${sql} FROM (SELECT CAST('${day(2)}' AS ${type}) AS t))`;
  const lake = await newTable();
  const found = await withRun("check", lake.onEngine, (run) =>
    run.engine.one(`SELECT ${formula} AS sk, ${microsOf(instant, "TIMESTAMPTZ")} AS instant,
      ${microsOf(clock, "TIMESTAMP")} AS clock FROM (SELECT 1 AS id, DATE '${day(2)}' AS eff_from_dt)`),
  );
  const start = micros(day(2));
  expect({ ...found }).toEqual({ sk: surrogate(1, start), instant: start, clock: start });
  expect(page).toContain(`| \`${found.sk}\` | true |`);
});
