// Every test here answers "may it hold a match?": whatever is not known counts as yes.
import type { FieldSummary, Manifest } from "./manifest-list.ts";
import { specById } from "./metadata.ts";
import { partitionTypes, timeTransform } from "./partition.ts";
import { fieldType } from "./schema.ts";
import { bucketOf, type SizedTransform, sizedTransform, truncated } from "./transforms.ts";
import type { DataFile, IcebergType, RangeFilter, TableMetadata, Value } from "./types.ts";
import { compareValues, decodeValue, encodeValue } from "./values.ts";

/** SQL orders NaN and -0 otherwise than bounds do, and Iceberg's Java library orders UUIDs as signed numbers. */
const UNSAFE_ORDER = new Set<IcebergType>(["float", "double", "uuid"]);

interface Range {
  readonly type: IcebergType;
  readonly min: Value | undefined;
  readonly max: Value | undefined;
  readonly orNull: boolean;
  /** No value lies in the range, so only NULL can match. */
  readonly empty: boolean;
}

export function manifestMayMatch(
  metadata: TableMetadata,
  manifest: Manifest,
  filters: readonly RangeFilter[],
): boolean {
  return filters.every((filter) =>
    partitionRanges(metadata, manifest.partition_spec_id, filter).every((range, index) => {
      const summary = manifest.partitions?.[index];
      return !range || !summary || summaryMayMatch(summary, range);
    }),
  );
}

/** Whether a data file may hold a row that passes every filter, by its partition and its column statistics. */
export function mayMatch(metadata: TableMetadata, file: DataFile, filters: readonly RangeFilter[]): boolean {
  const passes = (filter: RangeFilter): boolean =>
    partitionMayMatch(metadata, file, filter) && columnMayMatch(metadata, file, filter);
  return filters.every(
    (filter) =>
      passes(filter) && (filter.oneOf?.some((value) => passes({ ...filter, min: value, max: value })) ?? true),
  );
}

/** Whether a manifest may list a file of any of these files' partitions. */
export function mayHoldPartitionOf(metadata: TableMetadata, manifest: Manifest, files: readonly DataFile[]): boolean {
  const types = partitionTypes(metadata, specById(metadata, manifest.partition_spec_id));
  const fits = (value: Value | null, index: number): boolean => {
    const summary = manifest.partitions?.[index];
    const type = types[index];
    if (!summary || !type || UNSAFE_ORDER.has(type)) return true;
    if (value === null) return summary.contains_null;
    return summaryMayMatch(summary, { type, min: value, max: value, orNull: false, empty: false });
  };
  return files.some((file) => file.spec_id === manifest.partition_spec_id && file.partition.every(fits));
}

function summaryMayMatch(summary: FieldSummary, range: Range): boolean {
  if (range.orNull && summary.contains_null) return true;
  if (summary.contains_null && !summary.lower_bound && !summary.upper_bound) return false;
  return overlaps(range, summary.lower_bound, summary.upper_bound);
}

function partitionMayMatch(metadata: TableMetadata, file: DataFile, filter: RangeFilter): boolean {
  return partitionRanges(metadata, file.spec_id, filter).every((range, index) => {
    const value = file.partition[index];
    if (!range || value === undefined) return true;
    if (value === null) return range.orNull;
    return (
      !range.empty &&
      (range.min === undefined || compareValues(range.type, value, range.min) >= 0) &&
      (range.max === undefined || compareValues(range.type, value, range.max) <= 0)
    );
  });
}

function columnMayMatch(metadata: TableMetadata, file: DataFile, filter: RangeFilter): boolean {
  const range = columnRange(metadata, filter);
  if (!range) return true;
  const nulls = file.null_value_counts.get(filter.fieldId);
  if (range.orNull && nulls !== 0) return true;
  if (nulls !== undefined && nulls === file.value_counts.get(filter.fieldId)) return false;
  return overlaps(range, file.lower_bounds.get(filter.fieldId), file.upper_bounds.get(filter.fieldId));
}

function overlaps(range: Range, lower: Uint8Array | null | undefined, upper: Uint8Array | null | undefined): boolean {
  if (range.empty) return false;
  if (lower && range.max !== undefined && compareBound(range.type, lower, range.max) > 0) return false;
  return !(upper && range.min !== undefined && compareBound(range.type, upper, range.min) < 0);
}

function compareBound(type: IcebergType, bound: Uint8Array, value: Value): number {
  // Some writers cut a bound inside a character, so text is compared undecoded.
  if (type === "string") return Buffer.compare(bound, encodeValue(type, value));
  return compareValues(type, decodeValue(type, bound), value);
}

function columnRange(metadata: TableMetadata, { fieldId, min, max, orNull = false }: RangeFilter): Range | undefined {
  const type = fieldType(metadata, fieldId);
  if (typeof type !== "string" || UNSAFE_ORDER.has(type)) return undefined;
  return { type, min, max, orNull, empty: min !== undefined && max !== undefined && compareValues(type, min, max) > 0 };
}

/** For each field of a spec, the range that the filter sets on it, if any. */
function partitionRanges(metadata: TableMetadata, specId: number, filter: RangeFilter): (Range | undefined)[] {
  const column = columnRange(metadata, filter);
  return specById(metadata, specId).fields.map(({ "source-id": source, transform }) => {
    if (source !== filter.fieldId) return undefined;
    const type = fieldType(metadata, source);
    const sized = type && sizedTransform(transform, type);
    if (sized && sized.name === "bucket") return bucketRange(sized, type, filter);
    if (!column) return undefined;
    if (sized) return truncatedRange(sized, column);
    if (transform === "identity") return column;
    if (!["year", "month", "day", "hour"].includes(transform)) return undefined;
    const [min, max] = [column.min, column.max].map((value) =>
      value === undefined ? undefined : timeTransform(transform, column.type, value),
    );
    // Iceberg's Java library once rounded times before 1970 up, and its readers still allow for that.
    return { ...column, type: "int", min, max: max !== undefined && max < 0 ? max + 1 : max };
  });
}

/** Iceberg's Java library once hashed text with such characters wrongly. */
const ASTRAL = /[\u{10000}-\u{10ffff}]/u;

/** Only a single value has a bucket. */
function bucketRange(
  { size }: SizedTransform,
  type: IcebergType,
  { min, max, orNull = false }: RangeFilter,
): Range | undefined {
  if (min === undefined || max === undefined || compareValues(type, min, max) !== 0) return undefined;
  if (typeof min === "string" && ASTRAL.test(min)) return undefined;
  const bucket = bucketOf(size, type, min);
  return { type: "int", min: bucket, max: bucket, orNull, empty: false };
}

function truncatedRange({ size }: SizedTransform, column: Range): Range {
  const [min, max] = [column.min, column.max].map((end) => (end === undefined ? undefined : truncated(size, end)));
  // Iceberg's Java library wraps the lowest integers round to the highest partition. A long may once have been an int.
  const mayWrap = (column.type === "int" || column.type === "long") && !(Number(min) >= -(2 ** 31));
  return { ...column, min, max: mayWrap ? undefined : max };
}
