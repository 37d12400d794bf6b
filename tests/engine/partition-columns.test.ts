import fc from "fast-check";
import { expect, test } from "vitest";
import { partitionColumns, partitionIn } from "../../src/engine/partition-columns.ts";
import { literal } from "../../src/engine/types.ts";
import { parseValue } from "../../src/engine/value-text.ts";
import { bucketOf, truncated } from "../../src/iceberg/transforms.ts";
import { runSql } from "../support/duckdb.ts";

const MOST = 2 ** 31 - 1;

async function inEngine(type, transform, values) {
  const schema = { fields: [{ id: 1, name: "v", type }] };
  const columns = partitionColumns(schema, { fields: [{ "source-id": 1, name: "p", transform }] });
  const rows = values.map((value, index) => `(${index}, ${literal(type, value)})`);
  const result = await runSql(`SELECT ${columns[0].sql} AS p0 FROM (VALUES ${rows}) AS t(n, v) ORDER BY n`);
  const plain = (value) => (value instanceof Uint8Array ? Buffer.from(value) : value);
  return result.getRowObjectsJS().map((row) => plain(partitionIn(row, columns)[0]));
}

test.each([
  ["int", "34", 2017239379],
  ["long", "34", 2017239379],
  ["decimal(9, 2)", "14.20", -500754589],
  ["date", "2017-11-16", -653330422],
  ["time", "22:31:08", -662762989],
  ["timestamp", "2017-11-16T22:31:08", -2047944441],
  ["timestamptz", "2017-11-16T14:31:08-08:00", -2047944441],
  ["string", "iceberg", 1210000089],
  ["uuid", "f79c3e09-677c-4bbd-a479-3f349cb785e7", 1488055340],
  ["fixed[4]", "00010203", -188683207],
  ["binary", "00010203", -188683207],
])("the %s %s has the spec's hash", async (type, text, hash) => {
  const value = parseValue(type, text) ?? Buffer.from(text, "hex");
  expect(bucketOf(MOST, type, value)).toBe(hash & MOST);
  expect(await inEngine(type, `bucket[${MOST}]`, [value, null])).toEqual([hash & MOST, null]);
});

const edges = [0n, -1n, 127n, 128n, -128n, -129n, 255n, 256n, 32767n, -32769n];
const within = (limit) => fc.oneof(fc.constantFrom(...edges), fc.bigInt({ min: -limit, max: limit }));

test.each([
  ["int", fc.integer({ min: -MOST + 7 })],
  ["long", within(2n ** 63n - 8n)],
  ["decimal(9, 2)", within(999_999_990n)],
  ["decimal(38, 38)", within(10n ** 38n - 10n)],
  ["string", fc.string({ unit: fc.constantFrom("a", "\0", "é", "\u0301", "€", "🦔"), maxLength: 12 })],
  ["binary", fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes))],
])("the engine buckets and truncates a %s as the plan does", async (type, arbitrary) => {
  const values = fc.sample(arbitrary, { numRuns: 80, seed: 1 });
  expect(await inEngine(type, "bucket[1000]", values)).toEqual(values.map((value) => bucketOf(1000, type, value)));
  expect(await inEngine(type, "truncate[7]", values)).toEqual(values.map((value) => truncated(7, value)));
  expect(await inEngine(type, "identity", values)).toEqual(values);
});

test("truncation is the spec's, and is refused where it would leave the type", async () => {
  expect(await inEngine("int", "truncate[10]", [1, -1, -2147483640, null])).toEqual([0, -10, -2147483640, null]);
  expect(await inEngine("decimal(9, 2)", "truncate[50]", [1065n])).toEqual([1050n]);
  expect(await inEngine("string", "truncate[3]", ["iceberg"])).toEqual(["ice"]);
  await expect(inEngine("int", "truncate[10]", [-2147483641])).rejects.toThrow(/so low/);
  await expect(inEngine("decimal(2, 0)", "truncate[10]", [-91n])).rejects.toThrow(/so low/);
});

test.each([
  ["timestamp", "identity"],
  ["timestamptz", "bucket[4]"],
  ["date", "bucket[4]"],
])("an infinite %s has no %s", async (type, transform) => {
  const schema = { fields: [{ id: 1, name: "v", type }] };
  const [{ sql }] = partitionColumns(schema, { fields: [{ "source-id": 1, name: "p", transform }] });
  await expect(runSql(`SELECT ${sql} FROM (SELECT 'infinity'::${type} AS v)`)).rejects.toThrow(/years 1 to 9999/);
});

test.each(["float", "double"])("every %s is a partition of its own", async (type) => {
  const values = [0, -0, Number.NaN, -Infinity, Infinity, Math.fround(0.1), Math.fround(1e30), null];
  expect(await inEngine(type, "identity", values)).toEqual(values);
});
