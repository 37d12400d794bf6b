import fc from "fast-check";
import { expect, test } from "vitest";
import { compareValues, decodeValue, encodeValue, lowerBound, upperBound } from "../../src/iceberg/values.ts";

const SEEDED = { seed: 20, numRuns: 500 };
const hex = (bytes) => bytes && Buffer.from(bytes).toString("hex");

test.each([
  ["boolean", true, "01"],
  ["int", -2, "feffffff"],
  ["date", 1471926, "b6751600"],
  ["long", 2n ** 53n + 1n, "0100000000002000"],
  ["timestamptz", -1n, "ffffffffffffffff"],
  ["float", -0, "00000080"],
  ["double", 1, "000000000000f03f"],
  ["decimal(9, 2)", 0n, "00"],
  ["decimal(9, 2)", 127n, "7f"],
  ["decimal(9, 2)", 128n, "0080"],
  ["decimal(9, 2)", -128n, "80"],
  ["decimal(9, 2)", -129n, "ff7f"],
  ["string", "\ufeffé", "efbbbfc3a9"],
])("%s %s has the spec's binary form", (type, value, bytes) => {
  expect(hex(encodeValue(type, value))).toBe(bytes);
  expect(decodeValue(type, new Uint8Array(Buffer.from(bytes, "hex")))).toBe(value);
});

test("every decimal survives encoding", () => {
  const unscaled = fc.bigInt({ min: -(10n ** 38n), max: 10n ** 38n });
  fc.assert(
    fc.property(unscaled, (value) => decodeValue("decimal(38,0)", encodeValue("decimal(38,0)", value)) === value),
    SEEDED,
  );
});

test("a bound written before its column was promoted still reads, and one of any other size is refused", () => {
  expect(decodeValue("long", encodeValue("int", -7))).toBe(-7n);
  expect(decodeValue("double", encodeValue("float", 1.5))).toBe(1.5);
  expect(() => decodeValue("long", Buffer.alloc(5))).toThrow("5 bytes");
});

test("values sort as Iceberg sorts them", () => {
  const sorted = (type, values) => values.toReversed().sort((a, b) => compareValues(type, a, b));
  const floats = [Number.NEGATIVE_INFINITY, -0, 0, Number.POSITIVE_INFINITY, Number.NaN];
  expect(sorted("double", floats)).toEqual(floats);
  expect(sorted("string", ["", "a", "\uffff", "🙂"])).toEqual(["", "a", "\uffff", "🙂"]);
});

test("a cut upper bound is raised, past surrogates and with a carry, or left out", () => {
  const upper = (text) => upperBound("string", text, 2)?.toString();
  expect(["ab", "abc", "a\ud7ffc", "a\u{10ffff}c", "\u{10ffff}".repeat(3)].map(upper)).toEqual([
    "ab",
    "ac",
    "a\ue000",
    "b",
    undefined,
  ]);
  expect(hex(upperBound("binary", Buffer.of(1, 255, 0), 2))).toBe("02");
  expect([lowerBound("double", Number.NaN), upperBound("double", Number.NaN)]).toEqual([undefined, undefined]);
});

test("bounds enclose their value and are whole UTF-8", () => {
  const character = fc.constantFrom("a", "\x7f", "é", "\ud7ff", "\uffff", "🙂", "\u{10ffff}");
  const typed = fc.oneof(
    fc.tuple(fc.constant("string"), fc.string({ unit: character })),
    fc.tuple(fc.constant("binary"), fc.array(fc.constantFrom(0, 1, 254, 255)).map(Buffer.from)),
  );
  fc.assert(
    fc.property(typed, fc.integer({ min: 1, max: 4 }), ([type, value], length) => {
      const [lower, upper] = [lowerBound(type, value, length), upperBound(type, value, length)];
      expect(Buffer.compare(lower, Buffer.from(value))).toBeLessThanOrEqual(0);
      if (upper) expect(Buffer.compare(upper, Buffer.from(value))).toBeGreaterThanOrEqual(0);
      for (const bound of upper ? [lower, upper] : [lower]) {
        const decoded = decodeValue(type, bound);
        expect([...decoded].length).toBeLessThanOrEqual(length);
        expect(hex(encodeValue(type, decoded))).toBe(hex(bound));
      }
    }),
    SEEDED,
  );
});
