import { pack } from "../../collections.ts";
import type { Field, IcebergType } from "../../iceberg/types.ts";
import type { EngineContext } from "../context.ts";
import type { Session } from "../session.ts";
import { quoteName } from "../sql.ts";
import { PART } from "../target.ts";
import { sqlType } from "../types.ts";
import { copyParquet, type Entries, holdsFloats } from "./copy-parquet.ts";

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

interface CopyPlan {
  readonly select: string;
  /** Empty for files without field ids. */
  readonly fields: readonly Field[];
  /** Options of COPY. */
  readonly compression: string;
  /** Where files roll. Without it there is one file. */
  readonly fileBytes?: number;
  readonly groupRows?: number;
}

interface PartsPlan extends CopyPlan {
  /** The values that the select's `PART` column may have. */
  readonly parts: readonly number[];
  /** Terms of an ORDER BY. */
  readonly order: readonly string[];
  /** At most how many rows the select has. */
  readonly rows: number;
  /** What is written of the sorted rows. Default: their columns. */
  readonly selectList?: string;
}

/** The engine's PARTITION_BY keeps the order of rows only within one batch of this many. */
export const BATCH_ROWS = 2048;

/** Bloom filters cost a third of the write and help no join. */
const WRITER_OPTIONS = "WRITE_BLOOM_FILTER false, ROW_GROUP_SIZE_BYTES '16MB'";

/** A column of unique values fills a dictionary in vain, in every row group. So that takes a quarter of one at most. */
function groupOptions(rows: number | undefined): string {
  if (rows === undefined) return "DICTIONARY_SIZE_LIMIT 8192";
  return `DICTIONARY_SIZE_LIMIT ${rows / 4}, ROW_GROUP_SIZE ${rows}`;
}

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

const toMap = <V>(entries: Entries<V>): Map<string, V> => new Map(entries.map(({ key, value }) => [key, value]));

async function copy(run: EngineContext, session: Session, plan: CopyPlan, splitting: string): Promise<CopiedFile[]> {
  const files = await copyParquet(session, {
    select: plan.select,
    path: run.scratchPath(""),
    options: `FORMAT parquet, ${plan.compression}, ${WRITER_OPTIONS}, ${groupOptions(plan.groupRows)}, ${splitting}
      ${plan.fields.length > 0 ? `FIELD_IDS {${memberIds(plan.fields)}},` : ""} RETURN_STATS`,
    mayHoldFloats: plan.fields.length === 0 || plan.fields.some(({ type }) => holdsFloats(sqlType(type))),
  });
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

/** Needs a session of `sideBySide`: only one thread keeps the rows in order. Leaves out empty files. */
export async function copyInOrder(run: EngineContext, session: Session, plan: CopyPlan): Promise<CopiedFile[]> {
  // Else a filter or a join holds back a batch of few rows, and lets later ones pass it.
  await session.run("SET enable_caching_operators = false");
  try {
    return await copy(run, session, plan, plan.fileBytes === undefined ? "" : `FILE_SIZE_BYTES ${plan.fileBytes},`);
  } finally {
    // It fails only if the run was stopped, and must not hide why.
    await session.run("SET enable_caching_operators = true").catch(() => undefined);
  }
}

/** Sorted files for each value of `PART`, on a session of `sideBySide`. */
export async function copyParts(run: EngineContext, session: Session, plan: PartsPlan): Promise<CopiedFile[]> {
  const sorted = (select: string): string => `SELECT * FROM (${select}) ORDER BY ${[PART, ...plan.order].join(", ")}`;
  const written = (select: string, ...more: string[]): CopyPlan => ({
    ...plan,
    select: plan.selectList ? `SELECT ${[plan.selectList, ...more].join(", ")} FROM (${select})` : select,
  });
  const copyBatch = (select: string): Promise<CopiedFile[]> =>
    copy(run, session, written(sorted(select), PART), `PARTITION_BY (${PART}),`);
  const copyPart = async (part: number, select: string): Promise<CopiedFile[]> =>
    (await copyInOrder(run, session, written(select))).map((file) => ({ ...file, part }));

  if (plan.rows <= BATCH_ROWS) return copyBatch(plan.select);
  const [only, another] = plan.parts;
  if (only !== undefined && another === undefined) {
    const orderBy = plan.order.length > 0 ? `ORDER BY ${plan.order.join(", ")}` : "";
    return copyPart(only, `SELECT * EXCLUDE (${PART}) FROM (${plan.select}) ${orderBy}`);
  }
  await session.run(`CREATE OR REPLACE TABLE sorted AS ${sorted(plan.select)}`);
  const sizes = await session.all<{ part: number; total: bigint }>(
    `SELECT CAST(${PART} AS INTEGER) AS part, count(*) AS total FROM sorted GROUP BY ALL ORDER BY total, part`,
  );
  const files: CopiedFile[] = [];
  // A statement costs more than a tiny part's rows, so those share one.
  for (const batch of pack(sizes, ({ total }) => Number(total), BATCH_ROWS)) {
    const parts = batch.map(({ part }) => part);
    const [first = 0, second] = parts;
    const copied = await (second === undefined
      ? copyPart(first, `SELECT * EXCLUDE (${PART}) FROM sorted WHERE ${PART} = ${first}`)
      : copyBatch(`FROM sorted WHERE ${PART} IN (${parts})`));
    files.push(...copied);
  }
  await session.run("DROP TABLE sorted");
  return files;
}
