// Cuts an export into jobs, so that neither a sort nor the scratch folder grows with the table, and writes them.
import { rm } from "node:fs/promises";
import { groupBy, mapInPool, pack, sumOf } from "../collections.ts";
import { secondsSince } from "../engine/context.ts";
import { BATCH_ROWS, type CopiedFile, copyParts } from "../engine/duckdb/copy.ts";
import { MIN_WORKER_BYTES } from "../engine/duckdb/database.ts";
import { type Piece, packBins, spillOnWorker } from "../engine/duckdb/spill.ts";
import type { Session } from "../engine/session.ts";
import { nameList, quoteName, quoteText, RESERVED_PREFIX, readParquet } from "../engine/sql.ts";
import { PART } from "../engine/target.ts";
import { required, Scd2Error } from "../errors.ts";
import type { DataFile } from "../iceberg/types.ts";
import type { Selection } from "../query/selection.ts";
import type { Run, Stage } from "../run/run.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import type { Layout } from "./layout.ts";
import type { Compression, FileFormat } from "./options.ts";
import { folderValueSql, type Partition } from "./partitions.ts";
import { FILE_NUMBER, fileAt, inGroups, readGroups } from "./read.ts";

/** One partition's rows in some of the table's files. They are sorted together. */
export interface Job {
  readonly partition: Partition;
  /** Ascending. No other job of the partition has a file between the first and the last. */
  readonly files: readonly number[];
  readonly rows: number;
  /** What the rows take in the table. */
  readonly bytes: number;
}

export interface Plan {
  /** Jobs that have their files to themselves. */
  readonly direct: readonly Job[];
  /** The rest, in sets whose rows are spilled to the scratch folder in one reading of their files. */
  readonly waves: readonly (readonly Job[])[];
}

/** A job's last file is short, so a job holds several. */
const FILES_PER_JOB = 4;
const MAX_DIRECT_FILES = 2000;
const WAVE_BYTES = 2 ** 31;
const WAVE_JOBS = 10_000;

export function planJobs(
  selection: Selection,
  layout: Layout,
  partitions: readonly Partition[],
  fileBytes: number,
): Plan {
  const jobBytes = fileBytes * FILES_PER_JOB;
  const rowBytes = selection.files.map(({ file }) => bytesPerRow(file, layout));
  const jobs = partitions.flatMap((partition) => {
    const shares = [...partition.rowsByFile]
      .sort(([a], [b]) => a - b)
      .map(([file, rows]) => ({ file, rows, bytes: rows * required(rowBytes[file], "a row's size") }));
    return pack(shares, ({ bytes }) => bytes, jobBytes).map((run) => ({
      partition,
      files: run.map(({ file }) => file),
      rows: sumOf(run, ({ rows }) => rows),
      bytes: sumOf(run, ({ bytes }) => bytes),
    }));
  });

  const readers = new Uint32Array(selection.files.length);
  for (const { files } of jobs) for (const file of files) readers[file] = (readers[file] ?? 0) + 1;
  // A direct job fetches all its files at once, however few of their rows it wants.
  const isDirect = ({ files }: Job): boolean =>
    files.length <= MAX_DIRECT_FILES &&
    files.every((file) => readers[file] === 1) &&
    sumOf(files, (file) => fileAt(selection, file).file.file_size_in_bytes) <= 2 * jobBytes;
  const ways = groupBy(jobs, isDirect);
  // Jobs that start at the same file share most of their files.
  const spilled = (ways.get(false) ?? []).sort((a, b) => (a.files[0] ?? 0) - (b.files[0] ?? 0));
  return {
    direct: ways.get(true) ?? [],
    waves: pack(spilled, ({ bytes }) => Math.max(bytes, WAVE_BYTES / WAVE_JOBS), WAVE_BYTES),
  };
}

function bytesPerRow(file: DataFile, { stored }: Layout): number {
  const sizes = stored.map(({ source }) => file.column_sizes.get(source.id) ?? file.file_size_in_bytes);
  return Math.min(file.file_size_in_bytes, sumOf(sizes, Number)) / Math.max(1, file.record_count);
}

/** Makes files of another format from Parquet ones. */
export interface Encoder {
  /** What the Parquet files hold, as SQL over the stored columns. */
  readonly selectList: string;
  /** What it takes of `memory_limit`. */
  readonly memoryBytes: number;
  /** Removes the Parquet file. */
  finish(file: CopiedFile): Promise<CopiedFile>;
}

export interface Writing {
  readonly run: Run;
  readonly stage: Stage;
  readonly selection: Selection;
  readonly layout: Layout;
  readonly format: FileFormat;
  readonly encoder: Encoder | undefined;
  /** Moves a finished file into a folder of the export. */
  deliver(file: CopiedFile, folder: string): Promise<void>;
}

const CODECS: Readonly<Record<Compression, string>> = {
  snappy: "snappy",
  zstd: "zstd, COMPRESSION_LEVEL 1",
  gzip: "gzip",
  // Only on the way to ORC, where it decides no more than how many rows a file gets.
  zlib: "zstd, COMPRESSION_LEVEL 1",
  none: "uncompressed",
};
const USUAL_GROUP_ROWS = 122_880;
/** A file ends only where a row group does. */
const MIN_GROUPS_PER_FILE = 8;

const BIN = `${RESERVED_PREFIX}bin`;
const PIECE_FORMAT = "COMPRESSION zstd, COMPRESSION_LEVEL 1";

const rowsOf = (items: readonly { readonly rows: number }[]): number => sumOf(items, ({ rows }) => rows);

export async function writeJobs(writing: Writing, { direct, waves }: Plan): Promise<void> {
  const { run, stage, selection, layout } = writing;
  stage.expect(rowsOf([...direct, ...waves.flat()]));
  // Largest first, so that the workers finish together; tiny jobs share a statement.
  const bySize = direct.toSorted((a, b) => b.rows - a.rows);
  const bins = pack(bySize, ({ rows }) => rows, BATCH_ROWS).map((jobs) => ({
    jobs,
    files: jobs.flatMap((job) => job.files),
  }));
  await readGroups(run, selection, bins, ({ jobs }, select, session) =>
    writeBin(writing, session, jobs, placeRows(layout, select, [jobs])),
  );
  for (const jobs of waves) await writeWave(writing, jobs);
}

/** Spills the rows into bins in the scratch folder, then writes each bin. */
async function writeWave(writing: Writing, jobs: readonly Job[]): Promise<void> {
  const { run, selection, layout } = writing;
  const bins = packBins(jobs, rowsOf(jobs));
  const files = new Set<number>();
  for (const job of jobs) for (const file of job.files) files.add(file);

  const pieces: Piece[] = [];
  await readGroups(run, selection, inGroups(selection, files), async (_group, select, session) => {
    const written = await spillOnWorker(run.duckdb, session, {
      select: placeRows(layout, select, bins),
      by: BIN,
      bins: bins.length,
      folder: run.scratchPath(""),
      format: PIECE_FORMAT,
    });
    pieces.push(...written);
  });

  const byBin = groupBy(pieces, (piece) => piece.bin);
  await run.duckdb.sideBySide([...bins.entries()], async ([bin, ofBin], session) => {
    const paths = required(byBin.get(bin), "a bin's rows").map((piece) => piece.path);
    await writeBin(writing, session, ofBin, `SELECT * FROM ${readParquet(paths)}`);
    await Promise.all(paths.map((path) => rm(path)));
  });
}

/** The stored columns of the rows that belong to these jobs, with `BIN` and, as `PART`, the job's place in its bin. */
function placeRows({ stored, folders }: Layout, select: string, bins: readonly (readonly Job[])[]): string {
  const [first, last] = [`${RESERVED_PREFIX}first`, `${RESERVED_PREFIX}last`];
  const names = folders.map((_, index) => `${RESERVED_PREFIX}value${index}`);
  const rows = bins.flatMap((jobs, bin) =>
    jobs.map(({ files, partition }, part) => {
      const texts = partition.values.map((value) => (value === null ? "NULL" : quoteText(value)));
      return `(${[bin, part, files[0], files.at(-1), ...texts].join(", ")})`;
    }),
  );
  const matches = folders.map(
    (column, index) => `${folderValueSql(column)} IS NOT DISTINCT FROM CAST(${names[index]} AS ${column.sqlType})`,
  );
  return `SELECT ${stored.map(({ value, name }) => `${value} AS ${quoteName(name)}`).join(", ")}, ${BIN}, ${PART}
    FROM (${select}) JOIN (VALUES ${rows.join(", ")}) AS jobs(${[BIN, PART, first, last, ...names].join(", ")})
    ON ${[...matches, `${FILE_NUMBER} BETWEEN ${first} AND ${last}`].join(" AND ")}`;
}

async function writeBin(writing: Writing, session: Session, jobs: readonly Job[], select: string): Promise<void> {
  const { run, stage, layout, format, encoder } = writing;
  const started = performance.now();
  const rows = rowsOf(jobs);
  const rowsPerFile = (format.fileBytes * rows) / sumOf(jobs, ({ bytes }) => bytes);
  const groupRows = Math.max(BATCH_ROWS, Math.min(USUAL_GROUP_ROWS, Math.floor(rowsPerFile / MIN_GROUPS_PER_FILE)));
  if (encoder) {
    const { memoryBytes, threads } = run.duckdb;
    const share = Math.max(MIN_WORKER_BYTES, Math.floor((memoryBytes - encoder.memoryBytes) / threads));
    await session.run(`SET memory_limit = '${Math.min(memoryBytes, share)}B'`);
  }
  const copied = await copyParts(run, session, {
    select: `SELECT ${nameList(layout.stored)}, ${PART} FROM (${select})`,
    fields: [],
    compression: `COMPRESSION ${CODECS[format.compression]}, ROW_GROUP_SIZE ${groupRows}`,
    fileBytes: format.fileBytes,
    parts: [...jobs.keys()],
    order: layout.order,
    rows,
    selectList: encoder?.selectList,
  });
  const files = encoder ? await mapInPool(copied, 1, encoder.finish) : copied;
  if (rowsOf(files) !== rows) {
    throw new Scd2Error("internal", `${rowsOf(files)} rows were written where ${rows} had been counted.`);
  }
  const folderOf = (part: number): string => required(jobs[part], "a job").partition.path;
  await mapInPool(files, FILES_AT_ONCE, (file) => writing.deliver(file, folderOf(file.part)));
  for (const [part, ofJob] of groupBy(files, (file) => file.part)) {
    stage.done({
      name: folderOf(part) || "the whole table",
      rows: rowsOf(ofJob),
      bytes: sumOf(ofJob, ({ bytes }) => bytes),
      seconds: (secondsSince(started) * rowsOf(ofJob)) / rows,
    });
  }
}
