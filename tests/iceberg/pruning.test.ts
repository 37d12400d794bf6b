import fc from "fast-check";
import { expect, test } from "vitest";
import { groupBy } from "../../src/collections.ts";
import { newMetadata } from "../../src/iceberg/layout.ts";
import { encodeManifest } from "../../src/iceberg/manifest-writer.ts";
import { manifestMayMatch, mayHoldPartitionOf, mayMatch } from "../../src/iceberg/pruning.ts";
import { bucketOf } from "../../src/iceberg/transforms.ts";
import { encodeValue, lowerBound, upperBound } from "../../src/iceberg/values.ts";
import { commit, dataFile, layout, manifestsOf, newWarehouse, pathsOf, plan } from "./support.ts";

const TIME_TRANSFORMS = {
  year: (date) => date.getUTCFullYear() - 1970,
  month: (date) => (date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth(),
  day: (date) => Math.floor(date.getTime() / 86_400_000),
  hour: (date) => Math.floor(date.getTime() / 3_600_000),
};

const days = fc.oneof(fc.integer({ min: -400, max: 400 }), fc.constantFrom(-719_162, 1_471_926, 2_932_896));
const micros = fc
  .tuple(days, fc.constantFrom(-1n, 0n, 1n, 3_600_000_000n))
  .map(([day, offset]) => BigInt(day) * 86_400_000_000n + offset);
const dateOf = (value) =>
  new Date(typeof value === "number" ? value * 86_400_000 : Number((value + 10n ** 18n) / 1000n - 10n ** 15n));

const COLUMNS = [
  { type: "date", values: days, transforms: ["identity", "year", "month", "day", "void"] },
  { type: "timestamptz", values: micros, transforms: ["identity", "year", "month", "day", "hour"] },
  {
    type: "decimal(9, 2)",
    values: fc.bigInt({ min: -300n, max: 300n }),
    transforms: ["identity", "bucket[4]", "truncate[50]"],
  },
  {
    type: "string",
    values: fc.string({ unit: fc.constantFrom("a", "\uffff", "🙂", "\u{10ffff}"), maxLength: 4 }),
    transforms: ["identity", "void", "truncate[2]"],
  },
];

const order = (a, b) => (typeof a === "string" ? Buffer.from(a).compare(Buffer.from(b)) : a < b ? -1 : Number(a > b));

function partitionOf(transform, value) {
  if (value === null || transform === "void") return null;
  if (transform === "identity") return value;
  if (transform === "truncate[2]") return [...value].slice(0, 2).join("");
  if (transform === "truncate[50]") return BigInt(Math.floor(Number(value) / 50) * 50);
  return transform === "bucket[4]" ? bucketOf(4, "decimal(9, 2)", value) : TIME_TRANSFORMS[transform](dateOf(value));
}

function statisticsOf(type, rows) {
  const values = rows.filter((row) => row !== null).sort(order);
  const bounds = (bound) => new Map(bound ? [[1, bound]] : []);
  return {
    value_counts: new Map([[1, rows.length]]),
    null_value_counts: new Map([[1, rows.length - values.length]]),
    lower_bounds: bounds(values.length > 0 && lowerBound(type, values[0], 2)),
    upper_bounds: bounds(values.length > 0 && upperBound(type, values.at(-1), 2)),
  };
}

const matches = (row, { min, max, orNull }) =>
  row === null ? orNull : (min === undefined || order(row, min) >= 0) && (max === undefined || order(row, max) <= 0);

test.each(COLUMNS)("pruning by a $type never loses a matching row", ({ type, values, transforms }) => {
  const end = fc.option(values, { nil: undefined, freq: 3 });
  const filters = fc.record({ fieldId: fc.constant(1), min: end, max: end, orNull: fc.boolean() });
  const rowLists = fc.array(fc.option(values), { minLength: 1, maxLength: 5 });
  const seen = { prunedFiles: 0, prunedManifests: 0, kept: 0 };
  fc.assert(
    fc.property(fc.constantFrom(...transforms), rowLists, filters, fc.boolean(), (transform, rows, drawn, exact) => {
      const filter = exact && rows[0] !== null ? { ...drawn, min: rows[0], max: rows[0] } : drawn;
      const metadata = newMetadata("/t", layout([type], [[1, transform]]));
      const files = [...groupBy(rows, (row) => partitionOf(transform, row))].map(([partition, own]) => ({
        file: dataFile({ metadata }, [partition], statisticsOf(type, own)),
        needed: own.some((row) => matches(row, filter)),
      }));
      const entries = files.map(({ file }) => ({ file, sequenceNumber: 1 }));
      const snapshot = { "snapshot-id": 1n, "sequence-number": 1 };
      const { manifest } = encodeManifest(metadata, snapshot, "/m.avro", { status: "added", entries });
      const manifestKept = manifestMayMatch(metadata, manifest, [filter]);
      seen.prunedManifests += Number(!manifestKept);
      for (const { file, needed } of files) {
        const kept = mayMatch(metadata, file, [filter]);
        seen[kept ? "kept" : "prunedFiles"] += 1;
        if (needed) expect({ kept, manifestKept }).toEqual({ kept: true, manifestKept: true });
        expect(mayHoldPartitionOf(metadata, manifest, [file])).toBe(true);
      }
    }),
    { seed: 4, numRuns: 300 },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(10);
});

test("a scan reads neither manifests nor files outside its filters", async () => {
  const { deps, reopen, table } = newWarehouse();
  const withIds = (month, ...ids) => dataFile(table, [month], statisticsOf("long", ids));
  const [low, high, open] = [withIds(600, 1n, 5n), withIds(600, 6n, 9n), withIds(null, 1n, 9n)];
  const first = await commit(deps, table, { added: [withIds(10, 1n, 9n)] });
  const head = await commit(deps, first, { added: [low, high, open] });
  await deps.storage.remove([(await manifestsOf(deps, first))[0].manifest_path]);

  const recent = { fieldId: 2, min: 18_262 };
  const scan = async (...filters) => pathsOf(await plan(reopen(), head, filters));
  expect(await scan(recent)).toEqual(pathsOf([low, high]));
  expect(await scan({ ...recent, orNull: true }, { fieldId: 1, min: 6n })).toEqual(pathsOf([high, open]));
  await expect(scan()).rejects.toThrow("does not exist");
});

test("a file is kept when its bounds are missing, or order values otherwise than SQL", () => {
  const metadata = newMetadata("/t", layout(["long", "double"], []));
  const negativeZero = new Map([[2, encodeValue("double", -0)]]);
  const file = dataFile({ metadata }, [], { lower_bounds: negativeZero, upper_bounds: negativeZero });
  const filters = [
    { fieldId: 1, min: 5n, max: 5n },
    { fieldId: 2, min: 0 },
  ];
  expect(mayMatch(metadata, file, filters)).toBe(true);
});
