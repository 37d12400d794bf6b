// The spec's structures, under the spec's own keys. Ids are bigint: they pass 2^53.

/** `boolean`, `int`, `long`, `decimal(9, 2)`, `fixed[16]` and so on. */
export type PrimitiveType = string;

export interface StructType {
  readonly type: "struct";
  readonly fields: readonly Field[];
}

export interface ListType {
  readonly type: "list";
  readonly "element-id": number;
  readonly element: IcebergType;
  readonly "element-required": boolean;
}

export interface MapType {
  readonly type: "map";
  readonly "key-id": number;
  readonly key: IcebergType;
  readonly "value-id": number;
  readonly value: IcebergType;
  readonly "value-required": boolean;
}

export type IcebergType = PrimitiveType | StructType | ListType | MapType;

export interface Field {
  readonly id: number;
  readonly name: string;
  readonly required: boolean;
  readonly type: IcebergType;
  readonly doc?: string;
  /** In the spec's JSON form: what the field holds in files that were written before it was added. */
  readonly "initial-default"?: unknown;
  /** In the same form: what a writer stores when it is given no such field. */
  readonly "write-default"?: unknown;
}

export interface Schema extends StructType {
  readonly "schema-id": number;
  readonly "identifier-field-ids"?: readonly number[];
}

export interface PartitionField {
  readonly "source-id": number;
  readonly "field-id": number;
  readonly name: string;
  readonly transform: string;
}

export interface PartitionSpec {
  readonly "spec-id": number;
  readonly fields: readonly PartitionField[];
}

export interface SortField {
  readonly "source-id": number;
  readonly transform: string;
  readonly direction: "asc" | "desc";
  readonly "null-order": "nulls-first" | "nulls-last";
}

export interface SortOrder {
  readonly "order-id": number;
  readonly fields: readonly SortField[];
}

export interface Snapshot {
  readonly "snapshot-id": bigint;
  readonly "parent-snapshot-id"?: bigint;
  readonly "sequence-number": number;
  readonly "timestamp-ms": number;
  readonly "manifest-list": string;
  readonly summary: Readonly<Record<string, string>>;
  readonly "schema-id"?: number;
  /** Format v3: the range of row ids that it took. */
  readonly "first-row-id"?: number;
  readonly "added-rows"?: number;
  /** Set if its manifest list is encrypted. */
  readonly "key-id"?: string;
}

export interface SnapshotRef {
  readonly "snapshot-id": bigint;
  readonly type: "branch" | "tag";
  readonly "max-ref-age-ms"?: number | bigint;
  readonly "max-snapshot-age-ms"?: number | bigint;
  readonly "min-snapshots-to-keep"?: number;
}

export interface StatisticsFile {
  readonly "snapshot-id": bigint;
  readonly "statistics-path": string;
}

/** Keys that are not listed here are carried along unchanged. */
export interface TableMetadata {
  readonly "format-version": number;
  readonly "table-uuid": string;
  readonly location: string;
  readonly "last-sequence-number": number;
  readonly "last-updated-ms": number;
  /** Format v3 alone. */
  readonly "next-row-id"?: number;
  readonly "last-column-id": number;
  readonly schemas: readonly Schema[];
  readonly "current-schema-id": number;
  readonly "partition-specs": readonly PartitionSpec[];
  readonly "default-spec-id": number;
  readonly "last-partition-id": number;
  readonly "sort-orders": readonly SortOrder[];
  readonly "default-sort-order-id": number;
  readonly properties: Readonly<Record<string, string>>;
  readonly "current-snapshot-id"?: bigint;
  readonly snapshots: readonly Snapshot[];
  readonly refs: Readonly<Record<string, SnapshotRef>>;
  readonly "snapshot-log": readonly { readonly "snapshot-id": bigint; readonly "timestamp-ms": number }[];
  readonly "metadata-log": readonly { readonly "metadata-file": string; readonly "timestamp-ms": number }[];
  readonly statistics?: readonly StatisticsFile[];
  readonly "partition-statistics"?: readonly StatisticsFile[];
}

/**
 * A single value. `number`: int, float, double, date (days). `bigint`: long, time and timestamps (microseconds),
 * decimal (unscaled). `Uint8Array`: uuid, fixed, binary.
 */
export type Value = boolean | number | bigint | string | Uint8Array;

/** A data file (`content` 0), or a file of position deletes (1) or equality deletes (2). Maps are by field id. */
export interface DataFile {
  readonly content: 0 | 1 | 2;
  readonly file_path: string;
  readonly file_format: string;
  readonly spec_id: number;
  /** One value for each field of the spec, in its order. */
  readonly partition: readonly (Value | null)[];
  readonly record_count: number;
  readonly file_size_in_bytes: number;
  readonly column_sizes: ReadonlyMap<number, number>;
  readonly value_counts: ReadonlyMap<number, number>;
  readonly null_value_counts: ReadonlyMap<number, number>;
  readonly nan_value_counts: ReadonlyMap<number, number>;
  readonly lower_bounds: ReadonlyMap<number, Uint8Array>;
  readonly upper_bounds: ReadonlyMap<number, Uint8Array>;
  readonly key_metadata?: Uint8Array;
  readonly split_offsets?: readonly number[];
  readonly equality_ids?: readonly number[];
  readonly sort_order_id?: number;
  readonly referenced_data_file?: string;
  /** Where a deletion vector lies in its Puffin file, which may hold others. */
  readonly content_offset?: number;
  readonly content_size_in_bytes?: number;
  /** Format v3: what the rows of a committed data file inherit, where they store no id or sequence number. */
  readonly lineage?: { readonly firstRowId: number; readonly sequenceNumber: number };
}

/** A live data file with the position delete files that may apply to it. */
export interface ScanFile {
  readonly file: DataFile;
  readonly deletes: readonly DataFile[];
  /** Absent if none may apply. */
  readonly equalityDeletes?: readonly EqualityDelete[];
}

/** A file that deletes every older row whose keys equal those of one of its rows. NULL equals NULL. */
export interface EqualityDelete {
  readonly file: DataFile;
  readonly sequenceNumber: number;
  /** Whether it applies in every partition. */
  readonly isGlobal: boolean;
  /** Each key as a column, followed by the struct members that lead to it. */
  readonly keys: readonly (readonly Field[])[];
}

/** Selects files that may hold a row whose column lies in a range. Both ends are inclusive; absent means unbounded. */
export interface RangeFilter {
  readonly fieldId: number;
  readonly min?: Value;
  readonly max?: Value;
  /** Whether a NULL matches too. */
  readonly orNull?: boolean;
  /** Narrows the range to these values. */
  readonly oneOf?: readonly Value[];
}
