// Cuts an export into jobs, so that neither a sort nor the scratch folder grows with the table.
import { groupBy, pack, sumOf } from "../collections.ts";
import { required } from "../errors.ts";
import type { DataFile } from "../iceberg/types.ts";
import type { Selection } from "../query/selection.ts";
import type { Layout } from "./layout.ts";
import type { Partition } from "./partitions.ts";
import { fileAt } from "./read.ts";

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
