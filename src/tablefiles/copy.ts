import type { Session } from "../engine/engine.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { PART } from "./partitions.ts";

type Entries<V> = readonly { readonly key: string; readonly value: V }[];

/** A Parquet file in the scratch folder, with what the engine learned while it wrote it. */
export interface CopiedFile {
  readonly path: string;
  readonly rows: number;
  readonly bytes: number;
  /** The rows' value of `PART`; 0 if they were not split. */
  readonly part: number;
  /** By quoted column name, then by statistic. */
  readonly statistics: ReadonlyMap<string, ReadonlyMap<string, string>>;
}

export interface CopyPlan {
  readonly select: string;
  readonly fields: readonly Field[];
  readonly compression: string;
  /** A file for each value of the select's `PART` column, files of about a size, or just one. */
  readonly split: "by-part" | { readonly fileBytes: number } | "none";
}

// Small dictionaries are given up early on unique values. Bloom filters cost a third of the write and help no join.
const WRITER_OPTIONS = "DICTIONARY_SIZE_LIMIT 8192, WRITE_BLOOM_FILTER false, ROW_GROUP_SIZE_BYTES '16MB'";

function fieldIds(id: number, type: IcebergType): string {
  if (typeof type === "string") return String(id);
  const members =
    type.type === "struct"
      ? memberIds(type.fields)
      : type.type === "list"
        ? `element: ${fieldIds(type["element-id"], type.element)}`
        : `key: ${fieldIds(type["key-id"], type.key)}, value: ${fieldIds(type["value-id"], type.value)}`;
  return `{__duckdb_field_id: ${id}, ${members}}`;
}

function memberIds(fields: readonly Field[]): string {
  return fields.map((field) => `${quoteName(field.name)}: ${fieldIds(field.id, field.type)}`).join(", ");
}

function toMap<V>(entries: Entries<V>): Map<string, V> {
  return new Map(entries.map(({ key, value }) => [key, value]));
}

/** Needs a session of `sideBySide`: only one thread keeps the rows in order. Leaves out empty files. */
export async function copyToParquet(run: Run, session: Session, plan: CopyPlan): Promise<CopiedFile[]> {
  const { split } = plan;
  const splitting =
    split === "none" ? "" : split === "by-part" ? `PARTITION_BY (${PART}),` : `FILE_SIZE_BYTES ${split.fileBytes},`;
  const files = await session.all<{
    filename: string;
    count: bigint;
    file_size_bytes: bigint;
    column_statistics: Entries<Entries<string>>;
    partition_keys: Entries<string> | null;
  }>(`COPY (${plan.select}) TO ${quoteText(run.scratchPath(""))} (
      FORMAT parquet, ${plan.compression}, ${WRITER_OPTIONS}, ${splitting}
      FIELD_IDS {${memberIds(plan.fields)}}, RETURN_STATS)`);
  return files
    .filter((file) => file.count > 0n)
    .map((file) => ({
      path: file.filename,
      rows: Number(file.count),
      bytes: Number(file.file_size_bytes),
      part: Number(file.partition_keys?.[0]?.value ?? 0),
      statistics: new Map(file.column_statistics.map(({ key, value }) => [key, toMap(value)])),
    }));
}
