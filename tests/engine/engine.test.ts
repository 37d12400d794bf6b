import { tmpdir } from "node:os";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { openDuckDb } from "../../src/engine/duckdb/database.ts";
import { quoteName, quoteText } from "../../src/engine/sql.ts";
import { literal } from "../../src/engine/types.ts";
import { parseValue } from "../../src/engine/value-text.ts";

function newEngine(signal = new AbortController().signal) {
  const engine = openDuckDb({ threads: 2, memoryBytes: 500e6, spillDir: tmpdir(), signal });
  onTestFinished(() => engine.close());
  return engine;
}

test("any text stays text, as a value and as a name", async () => {
  const session = await newEngine().session();
  const text = fc.string({ unit: fc.constantFrom(..."'\"\\;-$%\n я😀a\0"), minLength: 1 });
  const property = fc.asyncProperty(text, async (value) => {
    const name = `x${value.replaceAll("\0", "")}`;
    expect(await session.one(`SELECT ${quoteText(value)} AS ${quoteName(name)}`)).toEqual({ [name]: value });
  });
  await fc.assert(property, { seed: 1 });
});

test("a value survives the way into SQL and back through its text", async () => {
  const session = await newEngine().session();
  const micros = fc.bigInt(-62135596800000000n, 253402300799999999n);
  const typed = fc.oneof(
    ...Object.entries({
      long: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
      "decimal(38, 10)": fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n),
      "decimal(3, 0)": fc.bigInt(-999n, 999n),
      date: fc.integer({ min: -719162, max: 2932896 }),
      time: fc.bigInt(0n, 86_399_999_999n),
      timestamp: micros,
      timestamptz: micros,
      float: fc.float({ noNaN: true, noDefaultInfinity: true }).filter((value) => value !== 0),
      boolean: fc.boolean(),
    }).map(([type, values]) => fc.tuple(fc.constant(type), values)),
  );
  const property = fc.asyncProperty(typed, async ([type, value]) => {
    const { text } = await session.one(`SELECT CAST(${literal(type, value)} AS VARCHAR) AS text`);
    expect(parseValue(type, text)).toBe(value);
  });
  await fc.assert(property, { seed: 2, numRuns: 400 });
});

test("a failure in mid-stream is not taken for the end", async () => {
  const session = await newEngine().session();
  const stream = await session.stream("SELECT if(range = 9000000, error('late'), range) FROM range(10000000)");
  const drain = async () => {
    for await (const chunk of stream.chunks()) expect(chunk.rowCount).toBeGreaterThan(0);
  };
  await expect(drain()).rejects.toThrow("failed");
});

test("work side by side keeps the order of its results, and starts nothing after a failure", async () => {
  const engine = newEngine();
  const double = async (n, session) => (await session.one(`SELECT ${n} * 2 AS n`)).n;
  expect(await engine.sideBySide([1, 2, 3, 4, 5], double)).toEqual([2, 4, 6, 8, 10]);
  const started = [];
  const failing = engine.sideBySide([1, 2, 3, 4, 5], async (n) => {
    started.push(n);
    throw new Error("broken");
  });
  await expect(failing).rejects.toThrow("broken");
  expect(started.length).toBeLessThan(3);
});

test("a stop ends a running statement", async () => {
  const controller = new AbortController();
  const session = await newEngine(controller.signal).session();
  const endless = session.run("SELECT sum(hash(range)) FROM range(1000000000000)");
  controller.abort();
  await expect(endless).rejects.toMatchObject({ kind: "service" });
});
