import { groupBy, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { isLineage, LINEAGE_FIELDS } from "../../iceberg/lineage.ts";
import { specById } from "../../iceberg/metadata.ts";
import { partitionKey, partitionPath } from "../../iceberg/partition.ts";
import { contentBytes } from "../../iceberg/position-deletes.ts";
import { COLUMNS_WITH_METRICS, METRICS_COLUMN_PREFIX } from "../../iceberg/properties.ts";
import type { DataFile, Field, PrimitiveType, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { lowerBound, upperBound } from "../../iceberg/values.ts";
import { type EngineContext, type Stage, secondsSince } from "../context.ts";
import type { Session } from "../session.ts";
import { quoteName } from "../sql.ts";
import { PART, type Partition, type WriteTarget } from "../target.ts";
import { parseValue } from "../value-text.ts";
import { type CopiedFile, copyInOrder, copyParts } from "./copy.ts";
import { type LocalFile, prefetch } from "./fetch.ts";
import type { Uploads } from "./uploads.ts";

/** `none`, `counts`, `truncate(N)` or `full`. */
export function metricsMode(properties: TableMetadata["properties"], field: Field, position: number): string {
  const limit = Number(properties["write.metadata.metrics.max-inferred-column-defaults"] ?? COLUMNS_WITH_METRICS);
  const mode = properties[METRICS_COLUMN_PREFIX + field.name] ?? properties["write.metadata.metrics.default"];
  return mode?.trim().toLowerCase() ?? (position < limit ? "truncate(16)" : "none");
}

/** How many characters of text a mode's bounds keep. NaN if it has no bounds. */
export function boundLength(mode: string): number {
  return mode === "full" ? Number.MAX_SAFE_INTEGER : Number(/^truncate\((\d+)\)$/.exec(mode)?.[1]);
}

/** Nothing unless both ends are certain: a missing bound is safe, a wrong one loses rows. */
function boundsOf(
  type: PrimitiveType,
  statistics: ReadonlyMap<string, string>,
  length: number,
): [Uint8Array, Uint8Array] | undefined {
  // Float bounds need a count of NaNs, and the engine's `has_nan` speaks for the last row group alone.
  if (type === "float" || type === "double") return undefined;
  const [min, max] = ["min", "max"].map((name) => {
    const text = statistics.get(name);
    return text === undefined ? undefined : parseValue(type, text);
  });
  if (min === undefined || max === undefined) return undefined;
  const [lower, upper] = [lowerBound(type, min, length), upperBound(type, max, length)];
  return lower && upper ? [lower, upper] : undefined;
}

/** The manifest entry of a file that is still in the scratch folder. Nested columns get no metrics. */
export function describeFile(
  copied: CopiedFile,
  { spec_id, partition }: Partition,
  fields: readonly Field[],
  modeOf: (field: Field, position: number) => string,
): DataFile {
  const metrics = {
    column_sizes: new Map<number, number>(),
    value_counts: new Map<number, number>(),
    null_value_counts: new Map<number, number>(),
    nan_value_counts: new Map<number, number>(),
    lower_bounds: new Map<number, Uint8Array>(),
    upper_bounds: new Map<number, Uint8Array>(),
  };
  for (const [position, field] of fields.entries()) {
    const statistics = copied.statistics.get(quoteName(field.name));
    const mode = modeOf(field, position);
    if (!statistics || typeof field.type !== "string" || mode === "none") continue;
    metrics.column_sizes.set(field.id, Number(statistics.get("column_size_bytes")));
    metrics.value_counts.set(field.id, copied.rows);
    if (statistics.has("null_count")) metrics.null_value_counts.set(field.id, Number(statistics.get("null_count")));
    const length = boundLength(mode);
    const bounds = length > 0 ? boundsOf(field.type, statistics, length) : undefined;
    if (!bounds) continue;
    metrics.lower_bounds.set(field.id, bounds[0]);
    metrics.upper_bounds.set(field.id, bounds[1]);
  }
  return {
    content: 0,
    file_path: copied.path,
    file_format: "PARQUET",
    spec_id,
    partition,
    record_count: copied.rows,
    file_size_in_bytes: copied.bytes,
    ...metrics,
  };
}

/** For rows that move to new files, where format v3 wants their lineage stored after their columns. */
export function withLineage(target: WriteTarget): WriteTarget {
  return { ...target, schema: { ...target.schema, fields: [...target.schema.fields, ...LINEAGE_FIELDS] } };
}

interface Rows {
  /** The table's columns, and `PART`: an index into `partitions`. */
  readonly select: string;
  readonly partitions: readonly Partition[];
  /** At most how many there are. */
  readonly count: number;
  /** Whether they are of one partition, and in the target's order already. */
  readonly sorted: boolean;
}

/** Writes sorted data files into the scratch folder, on a session of `sideBySide`. */
export async function writeFiles(
  run: EngineContext,
  session: Session,
  target: WriteTarget,
  rows: Rows,
): Promise<DataFile[]> {
  const { fields } = target.schema;
  const { compression, fileBytes, groupRows } = target;
  const plan = { select: rows.select, fields, compression, fileBytes, groupRows };
  const copied = rows.sorted
    ? await copyInOrder(run, session, { ...plan, select: `SELECT * EXCLUDE (${PART}) FROM (${rows.select})` })
    : await copyParts(run, session, {
        ...plan,
        parts: [...rows.partitions.keys()],
        order: target.sortColumns.map(({ name }) => `${quoteName(name)} NULLS FIRST`),
        rows: rows.count,
      });
  return copied.map((file) => ({
    ...describeFile(file, required(rows.partitions[file.part], "a partition"), fields, (field, position) =>
      // Bounds would leave out the values that a NULL inherits.
      isLineage(field) ? "none" : metricsMode(target.metadata.properties, field, position),
    ),
    sort_order_id: target.sortOrderId,
  }));
}

/** Logs what one statement wrote, by partition. Partitions that shared it share its time by their rows. */
export function reportFiles(stage: Stage, target: WriteTarget, files: readonly DataFile[], seconds: number): void {
  const total = sumOf(files, (file) => file.record_count);
  for (const group of groupBy(files, partitionKey).values()) {
    const first = required(group[0], "a file");
    const rows = sumOf(group, (file) => file.record_count);
    stage.done({
      name: partitionPath(specById(target.metadata, first.spec_id), first.partition) || "the whole table",
      rows,
      bytes: sumOf(group, contentBytes),
      seconds: (seconds * rows) / total,
    });
  }
}

/** Runs statements side by side. Each writes files from its `inputs`, which are logged and uploaded. */
export async function writeFromFiles<T>(
  { run, stage, target, uploads }: { run: EngineContext; stage: Stage; target: WriteTarget; uploads: Uploads },
  statements: readonly T[],
  inputs: readonly (readonly ScanFile[])[],
  write: (statement: T, files: readonly LocalFile[], session: Session) => Promise<DataFile[]>,
): Promise<void> {
  const { take, close } = prefetch(run, inputs, run.duckdb.threads);
  async function work([index, statement]: [number, T], session: Session): Promise<void> {
    const { files, release } = await take(index);
    const start = performance.now();
    const written = await write(statement, files, session);
    reportFiles(stage, target, written, secondsSince(start));
    await release();
    await uploads.add(written);
  }
  await run.duckdb.sideBySide([...statements.entries()], work).finally(close);
}
