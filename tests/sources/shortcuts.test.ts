// Plain lines go to the engine uncut, and later pieces are typed by the plans for the first. Neither may show.
import fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { Scd2Error } from "../../src/errors.ts";
import { Cells } from "../../src/sources/files/text/cells.ts";
import { Forecast } from "../../src/sources/files/text/forecast.ts";
import { reading } from "./support.ts";

vi.mock("../../src/sources/files/text/limits.ts", async (original) => ({
  ...(await original()),
  CHUNK_BYTES: 512,
  SAMPLE_CHARACTERS: 256,
  SAMPLE_ROWS: 16,
  FIRST_PIECE_CHARACTERS: 1,
  MIN_FORECAST_CHARACTERS: 1,
  PIECE_CHARACTERS: 1200,
}));
afterEach(() => vi.restoreAllMocks());

const SCALE = Number(process.env.SCD2_TEST_FUZZ_RUNS ?? 1);
const runs = (count) => ({ seed: 20_240_607 + SCALE, numRuns: count * SCALE, endOnFailure: true });
const ROWS = 200;
const two = (n) => String(n).padStart(2, "0");

/** For each kind of column: its usual value, a table's type for it, and values that might change its reading. */
const KINDS = [
  [(n) => `${n * n - 50}`, "int", ["007", "+5", " 5", "1.5", "1e3", "3000000000", "9".repeat(19), "-0", "1 000", "x"]],
  [(n) => `${n * 7}.${two(n % 100)}`, "decimal(6, 2)", ["1.234", "1.5", "5", "1,25", "0.12345", "123456.00", "NaN"]],
  [(n) => `${n},${n % 200}`, "decimal(18, 3)", ["1.250", "1.25", "1.250,5", "1,2345", `${"9".repeat(17)},5`]],
  [(n) => `${n / 7}`, "double", ["0.1234567890123456789", "1e400", "-0.0", "1.2E+15", "inf", "9007199254740993"]],
  [(n) => `${n}.5`, "float", ["16777217.5", "1234567.5", "-0.0", "0.1"]],
  [(n) => `2024-${two((n % 12) + 1)}-28`, "date", ["2024-02-30", "2024-01-01 10:00:00", "1/2/2024", "infinity"]],
  [(n) => `${two((n % 28) + 1)}.02.2024`, "date", ["30.02.2024", "01.02.2024 10:00", "1.2.2024", "2024-01-01"]],
  [(n) => `2024-03-31T00:${two(n % 60)}:00`, "timestamptz", ["2024-03-31 02:30:00", "2024-01-01T00:00:00Z", "soon"]],
  [(n) => (n % 3 ? "true" : "FALSE"), "boolean", ["yes", "1", " true", "maybe"]],
  [(n) => `10:${two(n % 60)}:00`, "time", ["24:00:00", "1:00", "10:00:00.1234567"]],
  [(n) => `name ${n}`, "string", [" a", "a ", "1.2E+15", "5", "\ufeffя😀", "a\0b", "\\N", "#", "\x1f", "a\\", "'"]],
  [(n) => `say "${n}", twice;`, "string", ["a\nb", "a\r\nb", "a\rb", '"', '"'.repeat(500), "x".repeat(5000)]],
  [(n) => `${n % 10}${two(n % 100)}`, "long", ["12E3", "abc", "1.5"]],
  [() => null, "long", ["5", "abc", "2024-01-01"]],
];

/** What is done to a line. */
const DAMAGE = [
  (line) => `${line}\r`,
  (line) => `${line}\n`,
  (line) => `${line}\r${line}`,
  (line) => `\ufeff${line}`,
  (line) => ` ${line} `,
  (line) => `"${line}`,
  (line) => `${line}"`,
  (line) => line.replace('"', ' "'),
  (line) => line.replace(/"$/, '" '),
  (line) => `"a"b${line}`,
  (line, mark) => line + mark,
  (line, mark) => `${line}${mark}x`,
  (line, mark) => line.slice(0, line.lastIndexOf(mark)),
  (line, mark) => line.replaceAll(new RegExp(`[^${mark}]`, "g"), ""),
  (line, mark) => line.replaceAll(new RegExp(`[^${mark}]+`, "g"), '" \u00a0"'),
  () => "\x1a",
];

const late = fc.integer({ min: 90, max: ROWS - 1 });
const sources = fc.record({
  kinds: fc.array(fc.constantFrom(...KINDS), { minLength: 1, maxLength: 3 }),
  odd: fc.array(fc.tuple(late, fc.nat(2), fc.nat(100)), { maxLength: 2 }),
  damage: fc.option(fc.tuple(late, fc.constantFrom(...DAMAGE)), { freq: 2 }),
  mark: fc.constantFrom(...",;\t|", "json"),
  end: fc.constantFrom("\n", "\r\n"),
  quotesAll: fc.boolean(),
  hasTable: fc.boolean(),
  isDoubled: fc.boolean(),
});

function textOf({ kinds, odd, damage, mark, end, quotesAll }) {
  const rows = Array.from({ length: ROWS }, (_, n) => [`${n}`, ...kinds.map(([usual]) => usual(n))]);
  for (const [row, column, pick] of odd) {
    const values = [null, "", " ", ...kinds[column % kinds.length][2]];
    rows[row][1 + (column % kinds.length)] = values[pick % values.length];
  }
  const names = ["id", ...kinds.map((_, index) => `v${index}`)];
  if (mark === "json") {
    const value = (text) => (/^-?(0|[1-9]\d*)(\.\d+)?$|^true$/.test(text) ? text : JSON.stringify(text));
    const members = (row) => row.flatMap((text, at) => (text === null ? [] : `"${names[at]}":${value(text)}`));
    return rows.map((row) => `{${members(row)}}${end}`).join("");
  }
  const isQuoted = (text) => quotesAll || /^$|["\r\n]/.test(text) || text.includes(mark);
  const cell = (text) => (text !== null && isQuoted(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const lines = [names, ...rows].map((row) => row.map(cell).join(mark));
  if (damage) lines[damage[0]] = damage[1](lines[damage[0]], mark);
  return lines.join(end) + end;
}

/** Both ways of reading it, and what the quick one took. */
async function bothWays(read, files, options) {
  const outcome = async () => {
    const result = await read(files, options).catch((error) => {
      if (!(error instanceof Scd2Error) || error.kind === "internal") throw error;
      return { refusal: error.message };
    });
    return JSON.parse(JSON.stringify(result).replaceAll(/\/in\d+/g, ""));
  };
  const [lines, spelt] = [vi.spyOn(Cells.prototype, "addLines"), vi.spyOn(Cells.prototype, "addSpelt")];
  const parts = vi.spyOn(Cells.prototype, "partsOf");
  const quick = await outcome();
  const uncut = lines.mock.calls.length + spelt.mock.calls.length;
  const typed = parts.mock.results.flatMap(({ value }) => value).filter((part) => "path" in part).length;
  vi.restoreAllMocks();
  vi.spyOn(Cells.prototype, "takesLines", "get").mockReturnValue(false);
  vi.spyOn(Forecast.prototype, "prepare").mockResolvedValue();
  vi.spyOn(Cells.prototype, "setsOf").mockImplementation((columns) => columns.map((column) => [column]));
  expect(quick).toEqual(await outcome());
  vi.restoreAllMocks();
  return { ...quick, uncut, typed };
}

const tableOf = (kinds) => Object.fromEntries([["id", "long"], ...kinds.map(([, type], at) => [`v${at}`, type])]);

test("any source gives the same rows, lines, types, notices or refusal with and without the shortcuts", async () => {
  const seen = [];
  await reading((read) =>
    fc.assert(
      fc.asyncProperty(sources, async (source) => {
        const files = { "a[1]*": textOf(source) };
        if (source.isDoubled) files.b = textOf({ ...source, odd: [], damage: null });
        const table = source.hasTable ? tableOf(source.kinds) : undefined;
        seen.push(await bothWays(read, files, { table, timeZone: "Europe/Berlin" }));
      }),
      runs(30),
    ),
  );
  expect(seen.filter(({ uncut }) => uncut > 0).length).toBeGreaterThan(seen.length / 2);
  expect(seen.filter(({ typed }) => typed > 0).length).toBeGreaterThan(seen.length / 4);
  expect(seen.filter(({ refusal }) => refusal).length).toBeGreaterThan(0);
});

test("one late value of any odd kind has the say that it has without the shortcuts", () =>
  reading(async (read) => {
    const cases = KINDS.flatMap((kind) => kind[2].flatMap((_, pick) => [true, false].map((has) => [kind, pick, has])));
    for (const [kind, pick, hasTable] of SCALE > 1 ? cases : cases.filter((_, index) => index % 5 === 0)) {
      const text = textOf({ kinds: [kind], odd: [[ROWS - 1, 0, pick + 3]], mark: ";", end: "\n" });
      await bothWays(read, text, { table: hasTable ? tableOf([kind]) : undefined, timeZone: "Europe/Berlin" });
    }
  }));

test("a late value on which the engine's cast fails is refused by its line", () =>
  reading(async (read) => {
    const kind = [KINDS[7][0], "timestamptz", ["294247-01-10 04:00:54"]];
    const text = textOf({ kinds: [kind], odd: [[ROWS - 1, 0, 3]], mark: ";", end: "\n" });
    const { refusal } = await bothWays(read, text, { table: tableOf([kind]), timeZone: "America/New_York" });
    expect(refusal).toContain("line 201, does not fit");
  }));

test("what most of a column is, is told from all its rows", () =>
  reading(async (read) => {
    const value = (n) => (n < 20 ? "" : n < 700 ? "word" : n);
    const text = `id,v\n${Array.from({ length: 1000 }, (_, n) => `${n},${value(n)}\n`).join("")}`;
    expect((await bothWays(read, text)).notices).not.toContain("most of it");
  }));

test("each damaged line is read as it is without the shortcuts", () =>
  reading(async (read) => {
    for (const damage of DAMAGE) {
      await bothWays(read, textOf({ kinds: [KINDS[11]], odd: [], damage: [150, damage], mark: ",", end: "\n" }));
    }
  }));

test("each odd line of JSON is read as it is without the shortcuts", () =>
  reading(async (read) => {
    const usual = (n) => `{"id": ${n}, "a.b": "x${n}", "n": ${n % 2 ? null : -1.5}}\n`;
    const odd = [
      ...['{"id":01}', '{"id":1,}', '{"id":1"n":2}', '{"id":1,"id":2}', '{"id":1,"ID":2}', '{"a.b":"\t"}', "{}"],
      ...['{"aXb":"x"}', '{"n":1,"id":2}', '{"id":1.25}', '{"id":"7"}', '{"a.b":""}', '{"a.b":"\\n\\""}', '{"n":[1]}'],
      ...['{"id":1} {"id":2}', '{"id":1,\n"n":2}', '{"n":true}', '{"n":1e3}', '{"n":1.}', '{"a.b":5}'],
    ];
    for (const line of odd) {
      const text = Array.from({ length: ROWS }, (_, n) => (n === 150 ? `${line}\n` : usual(n))).join("");
      expect((await bothWays(read, text)).uncut).toBeGreaterThan(100);
    }
  }));

test("a last row of totals is refused though it is a plain line", () =>
  reading(async (read) => {
    const text = `${textOf({ kinds: [KINDS[0]], odd: [], mark: ",", end: "\n" })}Total,5\n`;
    expect((await bothWays(read, text)).refusal).toContain("line 202, holds totals");
  }));
