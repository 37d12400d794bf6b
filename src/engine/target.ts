import { sumOf } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { DataFile, Field, Schema, TableMetadata } from "../iceberg/types.ts";
import { mergeMode } from "./mode.ts";
import { type PartitionColumn, partitionConstant } from "./partition-columns.ts";
import { RESERVED_PREFIX } from "./sql.ts";

/** How a table wants its files written. */
export interface WriteTarget {
  readonly metadata: TableMetadata;
  readonly schema: Schema;
  /** Ascending, NULLs first. May be empty. */
  readonly sortColumns: readonly Field[];
  /** Set if that is the table's own sort order. */
  readonly sortOrderId: number | undefined;
  readonly fileBytes: number;
  /** The rows of a row group, if fewer than usual. */
  readonly groupRows: number | undefined;
  /** Options of COPY. */
  readonly compression: string;
}

const ICEBERG_FILE_BYTES = 512 << 20;

function declaredOrder(metadata: TableMetadata, schema: Schema): Field[] | undefined {
  const order = metadata["sort-orders"].find((each) => each["order-id"] === metadata["default-sort-order-id"]);
  const columns = order?.fields.map((each) =>
    each.transform === "identity" && each.direction === "asc" && each["null-order"] === "nulls-first"
      ? schema.fields.find((field) => field.id === each["source-id"])
      : undefined,
  );
  return columns?.length && columns.every((column) => column !== undefined) ? columns : undefined;
}

function compressionOf(properties: TableMetadata["properties"]): string {
  const codec = (properties["write.parquet.compression-codec"] ?? "zstd").toLowerCase();
  if (codec === "zstd") {
    return `COMPRESSION zstd, COMPRESSION_LEVEL ${Math.trunc(Number(properties["write.parquet.compression-level"])) || 1}`;
  }
  if (["gzip", "snappy", "brotli", "lz4_raw", "uncompressed"].includes(codec)) return `COMPRESSION ${codec}`;
  throw new Scd2Error("refused", `Cannot write the codec ${codec}. Set write.parquet.compression-codec to zstd.`);
}

export function targetFileBytes({ properties }: TableMetadata): number {
  return Math.trunc(Number(properties["write.target-file-size-bytes"])) || ICEBERG_FILE_BYTES;
}

/** The property that marks an events table, with its history's name. */
export const EVENTS_OF = "scd2.events-of";
const SMALL_GROUP_ROWS = 16_384;

/**
 * A load of a few keys decodes a row group for each. Small groups cost more time and space to write, which is for
 * nothing where that load rewrites whole files. An events table is only added to.
 */
function groupRowsOf({ properties }: TableMetadata, loadMode = "copy-on-write"): number | undefined {
  const rewrites = [mergeMode(properties), loadMode].every((mode) => mode === "copy-on-write");
  return rewrites && !(EVENTS_OF in properties) ? undefined : SMALL_GROUP_ROWS;
}

/** Files are sorted by the table's own order if it is a plain one, else by `key`. */
export function writeTarget(metadata: TableMetadata, key: readonly Field[] = [], loadMode?: string): WriteTarget {
  const schema = currentSchema(metadata);
  const declared = declaredOrder(metadata, schema);
  return {
    metadata,
    schema,
    sortColumns: declared ?? key,
    sortOrderId: declared && metadata["default-sort-order-id"],
    fileBytes: targetFileBytes(metadata),
    groupRows: groupRowsOf(metadata, loadMode),
    compression: compressionOf(metadata.properties),
  };
}

/** The size of a key range that is sorted by itself. Over half a file, so that no two are merged again. */
export function rangeBytes({ fileBytes }: WriteTarget): number {
  return 0.6 * fileBytes;
}

export type Partition = Pick<DataFile, "spec_id" | "partition">;

export interface CountedPartition extends Partition {
  readonly rows: number;
}

export function rowsIn(parts: readonly { readonly rows: number }[]): number {
  return sumOf(parts, (part) => part.rows);
}

/** The helper column that numbers a row's partition. */
export const PART = `${RESERVED_PREFIX}part`;

/** A SELECT's rows in these partitions, with `PART`: the index of the group that holds a row's partition. */
export function withPart(
  select: string,
  columns: readonly PartitionColumn[],
  groups: readonly (readonly Partition[])[],
): string {
  if (columns.length === 0) return `SELECT *, 0 AS ${PART} FROM (${select})`;
  const names = columns.map((_, index) => `${PART}${index}`);
  const values = groups.flatMap((group, part) =>
    group.map(({ partition }) => {
      const constants = columns.map((column, index) => partitionConstant(column, partition[index] ?? null));
      return `(${part}, ${constants.join(", ")})`;
    }),
  );
  return `SELECT unplaced.*, ${PART} FROM (${select}) AS unplaced
    JOIN (VALUES ${values.join(", ")}) AS parts(${PART}, ${names.join(", ")})
    ON ${columns.map((column, index) => `(${column.sql}) IS NOT DISTINCT FROM ${names[index]}`).join(" AND ")}`;
}
