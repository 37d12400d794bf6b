import { mapInPool } from "../collections.ts";
import type { Storage } from "../storage/storage.ts";
import { decodeAvro, partitionProperty } from "./avro.ts";
import { decoding } from "./damaged.ts";
import { FileCache } from "./file-cache.ts";
import type { Manifest } from "./manifest-list.ts";
import { specById } from "./metadata.ts";
import { partitionTypes } from "./partition.ts";
import type { DataFile, IcebergType, PartitionSpec, TableMetadata, Value } from "./types.ts";
import { decodeValue, typeName } from "./values.ts";

export const Status = { existing: 0, added: 1, deleted: 2 } as const;

/** A file in a manifest, with what it inherits from the manifest list filled in. */
export interface Entry {
  readonly snapshotId: bigint;
  readonly sequenceNumber: number;
  /** Early v2 writers did not record it. */
  readonly fileSequenceNumber: number | null;
  readonly file: DataFile;
}

type Pairs<T> = readonly { readonly key: number; readonly value: T }[] | null | undefined;

interface EntryRecord {
  readonly status: number;
  readonly snapshot_id: bigint | null;
  readonly sequence_number?: number | null;
  readonly file_sequence_number?: number | null;
  readonly data_file: Pick<DataFile, "file_path" | "file_format" | "record_count" | "file_size_in_bytes"> & {
    readonly content?: DataFile["content"];
    readonly partition: Readonly<Record<string, Value | null>>;
    readonly column_sizes: Pairs<number>;
    readonly value_counts: Pairs<number>;
    readonly null_value_counts: Pairs<number>;
    readonly nan_value_counts: Pairs<number>;
    readonly lower_bounds: Pairs<Buffer>;
    readonly upper_bounds: Pairs<Buffer>;
    readonly key_metadata?: Buffer | null;
    readonly split_offsets?: number[] | null;
    readonly equality_ids?: number[] | null;
    readonly sort_order_id?: number | null;
    readonly referenced_data_file?: string | null;
    readonly first_row_id?: number | null;
    readonly content_offset?: number | null;
    readonly content_size_in_bytes?: number | null;
  };
}

export const CONCURRENT_REQUESTS = 16;

/** Weighed in column statistics, which are most of an entry's memory. */
const cache = new FileCache<readonly Entry[]>(300_000, (entries) =>
  entries.reduce((sum, entry) => sum + entry.file.value_counts.size + 2, 1),
);

/** The live entries of each manifest, in the manifests' order. */
export function readManifests(
  storage: Storage,
  metadata: TableMetadata,
  manifests: readonly Manifest[],
): Promise<(readonly Entry[])[]> {
  return mapInPool(manifests, CONCURRENT_REQUESTS, (manifest) => readManifest(storage, metadata, manifest));
}

function readManifest(storage: Storage, metadata: TableMetadata, manifest: Manifest): Promise<readonly Entry[]> {
  const location = manifest.manifest_path;
  const spec = specById(metadata, manifest.partition_spec_id);
  const types = partitionTypes(metadata, spec);
  return cache.get(storage, `${location} ${manifest.sequence_number} ${manifest.first_row_id} ${types}`, async () => {
    const bytes = await storage.read(location);
    return decoding("manifest", location, async () => {
      const records = await decodeAvro<EntryRecord>(bytes, location);
      const live = records.filter((record) => record.status !== Status.deleted);
      const claimed = (manifest.added_files_count ?? 0) + (manifest.existing_files_count ?? 0);
      if (live.length < claimed) throw new Error(`it lists ${live.length} of its ${claimed} files`);
      const entries = live.map((record) => toEntry(record, manifest, toDataFile(record.data_file, spec, types)));
      return manifest.first_row_id === undefined ? entries : withLineage(entries, live, manifest.first_row_id);
    });
  });
}

function toEntry(record: EntryRecord, manifest: Manifest, file: DataFile): Entry {
  // Sequence number 0 marks a manifest from format v1, where no entry has one.
  const inherited = record.status === Status.added || manifest.sequence_number === 0 ? manifest.sequence_number : null;
  const sequenceNumber = record.sequence_number ?? inherited;
  if (sequenceNumber === null) throw new Error(`${file.file_path} has no sequence number`);
  return {
    snapshotId: record.snapshot_id ?? manifest.added_snapshot_id,
    sequenceNumber,
    fileSequenceNumber: record.file_sequence_number ?? inherited,
    file,
  };
}

/** A live file without a first row id takes the manifest's next ones. */
function withLineage(entries: readonly Entry[], records: readonly EntryRecord[], start: number): Entry[] {
  let next = start;
  return entries.map((entry, index) => {
    const stored = records[index]?.data_file.first_row_id ?? undefined;
    const lineage = { firstRowId: stored ?? next, sequenceNumber: entry.sequenceNumber };
    if (stored === undefined) next += entry.file.record_count;
    return { ...entry, file: { ...entry.file, lineage } };
  });
}

function toDataFile(record: EntryRecord["data_file"], spec: PartitionSpec, types: readonly IcebergType[]): DataFile {
  return {
    content: record.content ?? 0,
    file_path: record.file_path,
    file_format: record.file_format.toUpperCase(),
    spec_id: spec["spec-id"],
    partition: spec.fields.map((field, index) => {
      const value = record.partition[partitionProperty(field["field-id"])];
      if (value === undefined && field.transform !== "void") throw new Error(`it lacks the partition ${field.name}`);
      return value === undefined || value === null ? null : partitionValue(types[index] ?? "string", value);
    }),
    record_count: record.record_count,
    file_size_in_bytes: record.file_size_in_bytes,
    column_sizes: toMap(record.column_sizes),
    value_counts: toMap(record.value_counts),
    null_value_counts: toMap(record.null_value_counts),
    nan_value_counts: toMap(record.nan_value_counts),
    lower_bounds: toMap(record.lower_bounds),
    upper_bounds: toMap(record.upper_bounds),
    key_metadata: record.key_metadata ?? undefined,
    split_offsets: record.split_offsets ?? undefined,
    equality_ids: record.equality_ids ?? undefined,
    sort_order_id: record.sort_order_id ?? undefined,
    referenced_data_file: record.referenced_data_file ?? undefined,
    content_offset: record.content_offset ?? undefined,
    content_size_in_bytes: record.content_size_in_bytes ?? undefined,
  };
}

function partitionValue(type: IcebergType, value: Value): Value {
  if (type === "long") return BigInt(value as number | bigint);
  if (type === "uuid" && typeof value === "string") return Buffer.from(value.replaceAll("-", ""), "hex");
  return typeName(type) === "decimal" ? decodeValue(type, value as Uint8Array) : value;
}

function toMap<T>(pairs: Pairs<T>): Map<number, T> {
  const map = new Map<number, T>();
  if (pairs) for (const pair of pairs) map.set(pair.key, pair.value);
  return map;
}
