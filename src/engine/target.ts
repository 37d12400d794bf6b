import { sumOf } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type {
  DataFile,
  Field,
  PartitionField,
  PartitionSpec,
  PrimitiveType,
  Schema,
  TableMetadata,
} from "../iceberg/types.ts";
import { quoteName, RESERVED_PREFIX } from "./sql.ts";
import { literal } from "./types.ts";

/** How a table wants its files written. */
export interface WriteTarget {
  readonly metadata: TableMetadata;
  readonly schema: Schema;
  /** Ascending, NULLs first. May be empty. */
  readonly sortColumns: readonly Field[];
  /** Set if that is the table's own sort order. */
  readonly sortOrderId: number | undefined;
  readonly fileBytes: number;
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

/** Files are sorted by the table's own order if it is a plain one, else by `key`. */
export function writeTarget(metadata: TableMetadata, key: readonly Field[] = []): WriteTarget {
  const schema = currentSchema(metadata);
  const declared = declaredOrder(metadata, schema);
  return {
    metadata,
    schema,
    sortColumns: declared ?? key,
    sortOrderId: declared && metadata["default-sort-order-id"],
    fileBytes: targetFileBytes(metadata),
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

/** A partition field, computed from a row. The driver returns its values in Iceberg's form. */
export interface PartitionColumn {
  readonly sql: string;
  readonly type: PrimitiveType;
}

/** The helper column that numbers a row's partition. */
export const PART = `${RESERVED_PREFIX}part`;

/** Undefined for a transform that the engine cannot compute, such as `bucket`. */
function partitionColumn(schema: Schema, field: PartitionField): PartitionColumn | undefined {
  const int = (sql: string): PartitionColumn => ({ sql: `CAST(${sql} AS INTEGER)`, type: "int" });
  if (field.transform === "void") return int("NULL");
  const source = schema.fields.find((each) => each.id === field["source-id"]);
  if (!source || typeof source.type !== "string") return undefined;
  const name = quoteName(source.name);
  // Partitions are cut in UTC, and the plain timestamp functions are much faster than the zoned ones.
  const time = source.type === "timestamptz" ? `make_timestamp(epoch_us(${name}))` : name;
  const days = int(`CAST(${time} AS DATE) - DATE '1970-01-01'`);
  switch (field.transform) {
    case "year":
      return int(`year(${time}) - 1970`);
    case "month":
      return int(`datediff('month', DATE '1970-01-01', CAST(${time} AS DATE))`);
    case "day":
      return days;
    case "hour":
      return int(`${days.sql} * 24 + hour(${time})`);
    case "identity":
      if (source.type === "date") return days;
      return ["int", "long", "string", "boolean"].includes(source.type) ? { sql: name, type: source.type } : undefined;
    default:
      return undefined;
  }
}

export function partitionColumns(schema: Schema, spec: PartitionSpec): PartitionColumn[] {
  return spec.fields.map((field) => {
    const column = partitionColumn(schema, field);
    if (column) return column;
    throw new Scd2Error(
      "refused",
      `Cannot write the partition field ${field.name} (${field.transform}). ` +
        "Partition the table by years, months, days or hours, or by a plain integer, text or date column.",
    );
  });
}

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
      const constants = columns.map((column, index) => literal(column.type, partition[index] ?? null));
      return `(${part}, ${constants.join(", ")})`;
    }),
  );
  return `SELECT unplaced.*, ${PART} FROM (${select}) AS unplaced
    JOIN (VALUES ${values.join(", ")}) AS parts(${PART}, ${names.join(", ")})
    ON ${columns.map((column, index) => `(${column.sql}) IS NOT DISTINCT FROM ${names[index]}`).join(" AND ")}`;
}
