// Writes rows as data files: sorted, and with separate key ranges within each partition.

import { rm } from "node:fs/promises";
import { sumOf } from "../../collections.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import type { DataFile, Value } from "../../iceberg/types.ts";
import { type EngineContext, type Stage, secondsSince } from "../context.ts";
import { partitionColumns, partitionIn } from "../partition-columns.ts";
import type { Session } from "../session.ts";
import { readParquet } from "../sql.ts";
import { type CountedPartition, PART, rangeBytes, rowsIn, type WriteTarget, withPart } from "../target.ts";
import { BATCH_ROWS } from "./copy.ts";
import { copyParquet } from "./copy-parquet.ts";
import { ascending, MIN_PROVEN_ROWS, proveAscent, unlessDisordered } from "./key-order.ts";
import { cutIntoRanges } from "./key-ranges.ts";
import { type SortJob, split, type Unsorted } from "./split.ts";
import { reportFiles, writeFiles } from "./write.ts";

/** About how much larger rows are in a sort than in a file. */
const EXPANSION = 8;
/** A partition is shared out among workers in pieces of at least this many rows. */
const MIN_RANGE_ROWS = 250_000;
/** Writing a partition costs as much as this many more rows. */
const ROWS_PER_STATEMENT = 10_000;
/** Less is not worth starting a worker. */
const MIN_BIN_WEIGHT = 100_000;

/** The work of writing these partitions, in rows. */
function weightOf(partitions: readonly CountedPartition[]): number {
  return rowsIn(partitions) + partitions.length * ROWS_PER_STATEMENT;
}

/** Groups for `count` equal shares of the work. A large partition is alone, as in company its sorted rows are copied. */
function balanced(partitions: readonly CountedPartition[], count: number): CountedPartition[][] {
  const share = weightOf(partitions) / count;
  const isLarge = ({ rows }: CountedPartition): boolean => rows >= Math.max(share / 2, MIN_RANGE_ROWS);
  const small = partitions.filter((partition) => !isLarge(partition));
  const length = Math.min(count, Math.ceil(weightOf(small) / share));
  const groups = Array.from({ length }, () => ({ members: [] as CountedPartition[], weight: 0 }));
  for (const partition of small.toSorted((a, b) => b.rows - a.rows)) {
    const lightest = groups.reduce((least, group) => (group.weight < least.weight ? group : least));
    lightest.members.push(partition);
    lightest.weight += weightOf([partition]);
  }
  const alone = partitions.filter(isLarge).map((partition) => [partition]);
  return [...alone, ...groups.map(({ members }) => members).filter((members) => members.length > 0)];
}

/** Jobs of about equal work for each worker, which all read all rows. Rows that fit in one batch stay together. */
async function shareOut(
  { duckdb }: EngineContext,
  target: WriteTarget,
  { partitions, select }: Unsorted,
): Promise<SortJob[]> {
  const total = rowsIn(partitions);
  const worthwhile = total <= BATCH_ROWS ? 1 : Math.ceil(weightOf(partitions) / MIN_BIN_WEIGHT);
  const jobs: SortJob[] = [];
  for (const bin of balanced(partitions, Math.min(duckdb.threads, worthwhile))) {
    const whole = { partitions: bin, rows: rowsIn(bin), select, mixed: true };
    // A partition that would keep one worker busy long after the others is cut by key.
    const count = Math.min(Math.round((whole.rows / total) * duckdb.threads), Math.floor(whole.rows / MIN_RANGE_ROWS));
    const keys = partitions.length === 1 ? select : placed(target, whole);
    const request = { select: keys, columns: target.sortColumns, count };
    const ranges = await cutIntoRanges(await duckdb.session(), request);
    for (const range of ranges) {
      jobs.push({ ...whole, rows: whole.rows / ranges.length, select: `SELECT * FROM (${select}) WHERE ${range}` });
    }
  }
  return jobs;
}

/** A job for each chunk, if the rows are of one partition and in the target's order already. */
async function inOrder({ duckdb }: EngineContext, target: WriteTarget, rows: Unsorted): Promise<SortJob[] | undefined> {
  const { partitions } = rows;
  const total = rowsIn(partitions);
  if (partitions.length > 1 || total < MIN_PROVEN_ROWS) return undefined;
  const workers = Math.max(1, Math.min(duckdb.threads, Math.floor(total / MIN_RANGE_ROWS)));
  const chunks = await rows.chunks(workers * Math.max(1, Math.floor(rows.bytes / rangeBytes(target) / workers)));
  const selects = chunks.map(({ select }) => select);
  if (!(await proveAscent(duckdb, selects, target.sortColumns))) return undefined;
  return selects.map((select) => ({ partitions, rows: total / selects.length, select, mixed: true, sorted: true }));
}

function placed(target: WriteTarget, { partitions, select, mixed }: SortJob): string {
  if (!mixed) return `SELECT *, 0 AS ${PART} FROM (${select})`;
  const groups = partitions.map((partition) => [partition]);
  return withPart(select, partitionColumns(target.schema, defaultSpec(target.metadata)), groups);
}

/** Runs the jobs side by side, largest first so that the workers finish together. */
async function sortAndWrite(
  run: EngineContext,
  stage: Stage,
  target: WriteTarget,
  jobs: SortJob[],
): Promise<DataFile[]> {
  const weight = (job: SortJob): number => job.rows + job.partitions.length * ROWS_PER_STATEMENT;
  async function write(job: SortJob, session: Session): Promise<DataFile[]> {
    const start = performance.now();
    const { partitions } = job;
    const writeRows = (select: string, sorted: boolean): Promise<DataFile[]> =>
      writeFiles(run, session, target, {
        select: placed(target, { ...job, select }),
        partitions,
        count: rowsIn(partitions),
        sorted,
      });
    // The engine does not promise the same order when rows are read again.
    const asTheyCame = job.sorted
      ? await unlessDisordered(writeRows(ascending(job.select, target.sortColumns), true))
      : undefined;
    const files = asTheyCame ?? (await writeRows(job.select, false));
    reportFiles(stage, target, files, secondsSince(start));
    await job.release?.();
    return files;
  }
  stage.expect(Math.round(sumOf(jobs, (job) => job.rows)));
  const largestFirst = jobs.toSorted((a, b) => weight(b) - weight(a));
  return (await run.duckdb.sideBySide(largestFirst, write)).flat();
}

/** A sort that spills some rows is cheaper than a split. One of several partitions is not, as it holds its rows twice. */
function needsNoSplit({ duckdb }: EngineContext, { partitions, bytes }: Unsorted): boolean {
  const memories = (bytes * EXPANSION) / duckdb.memoryBytes;
  if (partitions.length === 1) return memories <= 3;
  const shared = balanced(partitions, duckdb.threads).filter((group) => group.length > 1);
  return memories <= 1.5 && (memories * rowsIn(shared.flat())) / rowsIn(partitions) <= 0.75;
}

/**
 * Writes into the scratch folder. Reading is a tenth of the cost of writing. So while the rows about fit in memory,
 * each worker reads them all and sorts its own share. More rows are first split into bins on disk.
 */
export async function writeSorted(run: EngineContext, target: WriteTarget, rows: Unsorted): Promise<DataFile[]> {
  if (rows.partitions.length === 0) return [];
  const jobs =
    (await inOrder(run, target, rows)) ??
    (needsNoSplit(run, rows) ? undefined : await run.stage("split", (stage) => split(run, stage, target, rows)));
  return run.stage("stage", async (stage) =>
    sortAndWrite(run, stage, target, jobs ?? (await shareOut(run, target, rows))),
  );
}

/** A SELECT of a table's columns, as it lies in the scratch folder. */
export interface SavedRows {
  readonly folder: string;
  readonly paths: readonly string[];
  readonly bytes: number;
}

export async function saveRows(run: EngineContext, session: Session, select: string): Promise<SavedRows> {
  const folder = run.scratchPath("");
  const saved = await copyParquet(session, {
    select,
    path: folder,
    options: `FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1,
      DICTIONARY_SIZE_LIMIT 1024, WRITE_BLOOM_FILTER false, FILE_SIZE_BYTES '64MB', RETURN_STATS`,
  });
  return {
    folder,
    paths: saved.map((file) => file.filename),
    bytes: sumOf(saved, (file) => Number(file.file_size_bytes)),
  };
}

/** Makes data files of saved rows, and removes those. It runs within the caller's stage. */
export async function writeSaved(
  run: EngineContext,
  session: Session,
  target: WriteTarget,
  saved: readonly SavedRows[],
): Promise<DataFile[]> {
  const paths = saved.flatMap((each) => each.paths);
  const spec = defaultSpec(target.metadata);
  const columns = partitionColumns(target.schema, spec);
  const all = `SELECT * FROM ${readParquet(paths)}`;
  const counts = await session.all<Record<string, Value | null>>(`
      SELECT ${[...columns.map(({ sql }, index) => `${sql} AS p${index}`), "count(*) AS total"]} FROM (${all}) GROUP BY ALL`);
  const files = await writeSorted({ ...run, stage: (_, work) => work({ expect() {}, done() {} }) }, target, {
    select: all,
    partitions: counts
      .filter(({ total }) => Number(total) > 0)
      .map((group) => ({
        spec_id: spec["spec-id"],
        partition: partitionIn(group, columns),
        rows: Number(group.total),
      })),
    bytes: sumOf(saved, (each) => each.bytes),
    chunks: async () => paths.map((name) => ({ name, select: `SELECT * FROM ${readParquet([name])}` })),
  });
  for (const { folder } of saved) await rm(folder, { recursive: true });
  return files;
}

/**
 * Saves a SELECT of a table's columns, and returns the function that makes data files of it. That needs all the
 * memory, so call it once the SELECT's tables are dropped.
 */
export async function deferWrite(
  run: EngineContext,
  session: Session,
  target: WriteTarget,
  select: string,
): Promise<() => Promise<DataFile[]>> {
  const saved = await saveRows(run, session, select);
  return () => writeSaved(run, session, target, [saved]);
}
