import { stringify } from "lossless-json";
import { sumOf } from "../collections.ts";
import { required } from "../errors.ts";
import { encodeAvro, partitionProperty } from "./avro.ts";
import { decimalSize, manifestSchema } from "./avro-schemas.ts";
import type { FieldSummary, Manifest } from "./manifest-list.ts";
import { type Entry, Status } from "./manifest-reader.ts";
import { currentSchema, specById } from "./metadata.ts";
import { partitionTypes } from "./partition.ts";
import { nestedTypes } from "./schema.ts";
import type { DataFile, IcebergType, PartitionSpec, Schema, Snapshot, TableMetadata, Value } from "./types.ts";
import { asBuffer, compareValues, encodeValue, twosComplement, typeName } from "./values.ts";

/** Entries of one status, one spec and one kind of content; at least one. */
export interface ManifestContent {
  readonly status: keyof typeof Status;
  readonly entries: readonly Entry[];
}

/** The bytes to store at `location`, and their row in the snapshot's manifest list. */
export function encodeManifest(
  metadata: TableMetadata,
  snapshot: Snapshot,
  location: string,
  { status, entries }: ManifestContent,
): { bytes: Buffer; manifest: Manifest } {
  const first = required(entries[0], "an entry for a manifest").file;
  const spec = specById(metadata, first.spec_id);
  const types = partitionTypes(metadata, spec);
  const schema = schemaFor(metadata, spec);
  const header = {
    schema: required(stringify(schema), "a schema as JSON"),
    "schema-id": String(schema["schema-id"]),
    "partition-spec": JSON.stringify(spec.fields),
    "partition-spec-id": String(spec["spec-id"]),
    "format-version": String(metadata["format-version"]),
    content: first.content === 0 ? "data" : "deletes",
  };
  const records = entries.map((entry) => ({
    status: Status[status],
    snapshot_id: status === "existing" ? entry.snapshotId : snapshot["snapshot-id"],
    sequence_number: status === "added" ? null : entry.sequenceNumber,
    file_sequence_number: status === "added" ? null : entry.fileSequenceNumber,
    data_file: {
      ...toRecord(entry.file, spec, types),
      // A file that comes from a temporary table must not bring that table's row ids.
      first_row_id: status === "added" ? null : (entry.file.lineage?.firstRowId ?? null),
    },
  }));
  const bytes = encodeAvro(manifestSchema(spec, types, metadata["format-version"]), header, records);
  const rows = sumOf(entries, (entry) => entry.file.record_count);
  const live = status === "deleted" ? [] : entries;
  const manifest: Manifest = {
    manifest_path: location,
    manifest_length: bytes.length,
    partition_spec_id: spec["spec-id"],
    content: first.content === 0 ? 0 : 1,
    sequence_number: snapshot["sequence-number"],
    min_sequence_number: live.reduce((min, entry) => Math.min(min, entry.sequenceNumber), snapshot["sequence-number"]),
    added_snapshot_id: snapshot["snapshot-id"],
    added_files_count: 0,
    existing_files_count: 0,
    deleted_files_count: 0,
    added_rows_count: 0,
    existing_rows_count: 0,
    deleted_rows_count: 0,
    [`${status}_files_count`]: entries.length,
    [`${status}_rows_count`]: rows,
    partitions: types.map((type, index) => summarise(type, entries, index)),
    key_metadata: null,
  };
  return { bytes, manifest };
}

/** A reader may bind the header's spec to the header's schema, so that must hold the spec's source columns. */
function schemaFor(metadata: TableMetadata, spec: PartitionSpec): Schema {
  const current = currentSchema(metadata);
  const holdsSources = (schema: Schema): boolean => {
    const types = new Map(nestedTypes(schema));
    return spec.fields.every((field) => types.has(field["source-id"]));
  };
  return [...metadata.schemas, current].findLast(holdsSources) ?? current;
}

function summarise(type: IcebergType, entries: readonly Entry[], index: number): FieldSummary {
  const values = entries.map((entry) => entry.file.partition[index] ?? null);
  const ordered = values
    .filter((value): value is Value => value !== null && !Number.isNaN(value))
    .sort((a, b) => compareValues(type, a, b));
  const bound = (value: Value | undefined): Buffer | null =>
    value === undefined ? null : asBuffer(encodeValue(type, value));
  return {
    contains_null: values.includes(null),
    contains_nan: values.includes(Number.NaN),
    lower_bound: bound(ordered[0]),
    upper_bound: bound(ordered.at(-1)),
  };
}

function toRecord(file: DataFile, spec: PartitionSpec, types: readonly IcebergType[]): object {
  const partition = spec.fields.map((field, index) => [
    partitionProperty(field["field-id"]),
    partitionValue(types[index] ?? "string", file.partition[index] ?? null),
  ]);
  return {
    content: file.content,
    file_path: file.file_path,
    file_format: file.file_format,
    partition: Object.fromEntries(partition),
    record_count: file.record_count,
    file_size_in_bytes: file.file_size_in_bytes,
    column_sizes: toPairs(file.column_sizes, Number),
    value_counts: toPairs(file.value_counts, Number),
    null_value_counts: toPairs(file.null_value_counts, Number),
    nan_value_counts: toPairs(file.nan_value_counts, Number),
    lower_bounds: toPairs(file.lower_bounds, asBuffer),
    upper_bounds: toPairs(file.upper_bounds, asBuffer),
    key_metadata: file.key_metadata ? asBuffer(file.key_metadata) : null,
    split_offsets: file.split_offsets ?? null,
    equality_ids: file.equality_ids ?? null,
    sort_order_id: file.sort_order_id ?? null,
    referenced_data_file: file.referenced_data_file ?? null,
    content_offset: file.content_offset ?? null,
    content_size_in_bytes: file.content_size_in_bytes ?? null,
  };
}

function partitionValue(type: IcebergType, value: Value | null): Value | null {
  if (value instanceof Uint8Array) return asBuffer(value);
  return value !== null && typeName(type) === "decimal" ? twosComplement(value as bigint, decimalSize(type)) : value;
}

function toPairs<T>(map: ReadonlyMap<number, T>, convert: (value: T) => unknown): object[] | null {
  return map.size === 0 ? null : Array.from(map, ([key, value]) => ({ key, value: convert(value) }));
}
