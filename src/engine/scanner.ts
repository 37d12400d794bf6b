// What an audit needs of an engine: a table file by file, and its rows slice by slice. None of it merges rows.
import type { TableName } from "../catalog/catalog.ts";
import type { DataFile, Field, PrimitiveType, ScanFile, Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { MissingFileError } from "../storage/storage.ts";
import type { Stage } from "./context.ts";
import type { DamagedFileError } from "./damage.ts";
import type { SqlSession } from "./session.ts";

/** The files that cannot be read. */
export interface LostFiles {
  addLost(error: MissingFileError | DamagedFileError): void;
  isLost(location: string): boolean;
  hasLostFiles(): boolean;
}

export interface FileScan {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  readonly snapshot: Snapshot | undefined;
  readonly stage: Stage;
  readonly lost: LostFiles;
}

export interface FileGroup {
  readonly files: readonly DataFile[];
  /** A SELECT of their live rows. */
  liveRows(fields: readonly Field[]): Promise<string>;
  /** A select list of aggregates over `fields`, for each file that has rows. Deleted rows count too. */
  aggregate<T>(fields: readonly Field[], aggregates: string): Promise<(file: DataFile) => T | undefined>;
}

/** A data file that a delete file names, and how often. */
export interface DeleteTarget {
  readonly location: string;
  readonly rows: bigint;
}

export interface Slice {
  /** For the log. */
  readonly name: string;
  /** Stands after FROM. */
  readonly rows: string;
  readonly session: SqlSession;
}

/** Rows cut by key, so that each key's rows can be judged together in bounded memory. */
export interface Slices {
  /** How many rows were added, or 0 if that is not known yet. */
  readonly rows: number;
  /** Adds all of a SELECT's rows, or none if it fails. */
  add(select: string): Promise<void>;
  map<T>(work: (slice: Slice) => Promise<T>): Promise<T[]>;
  /** A relation of at least the rows that share their value of `column` with a SELECT. Undefined if none were added. */
  matching(column: string, select: string): Promise<string | undefined>;
  remove(): Promise<void>;
}

/** SQL for 64-bit hashes, which compare only within one engine. */
export interface Hashing {
  /** Rows that are not distinct hash alike (NaN and NaN, -0.0 and 0.0), and no simple change to a row keeps its hash. */
  row(columns: readonly Field[]): string;
  /** A number of this many bits for a list of key columns. It is independent of the key's slice. */
  bucket(key: string, bits: number): string;
  /** Aggregate: the exact sum, in a form that `BigInt` takes. */
  sum(hash: string): string;
  /** Aggregate: the greatest hash among the rows of the highest rank, which is not negative. */
  ofTopRank(hash: string, rank: string): string;
}

export interface Grouping {
  /** Has a text column `example`. */
  readonly select: string;
  /** A column. Where it is NULL, so is the example. */
  readonly by: string;
  readonly aggregates: string;
  readonly examples: number;
}

export interface Scanner {
  readonly hashing: Hashing;
  /** Whether a column that a file is partitioned by comes from the file, and not from the manifest's claim. */
  readonly readsIdentityPartitions: boolean;
  /** SQL for Iceberg's `bucket` transform of a value. */
  partitionBucket(count: number, value: string, type: PrimitiveType): string;
  /** Set if a scan reads no file once one is lost: what to tell the user then. */
  readonly lostFileNotice?: string;
  /** Fails unless files may also be decoded in this process. */
  expectLocalDecoding(): void;
  /**
   * Hands all of a snapshot's data files to `work`, a group at a time, to read `columns` or by default all. A file that
   * does not decode is noted and left out, and its group may be tried again: so `work` must keep nothing when it fails.
   */
  scanData(
    scan: FileScan,
    files: readonly ScanFile[],
    work: (group: FileGroup) => Promise<void>,
    columns?: readonly Field[],
  ): Promise<void>;
  /** Tells `found` what each of a snapshot's position delete files names. One that does not decode is noted. */
  scanDeletes(
    scan: FileScan,
    files: readonly DataFile[],
    found: (file: DataFile, targets: readonly DeleteTarget[]) => void,
  ): Promise<void>;
  /** `key` is a list of columns. `size` is an estimate. */
  slices(key: string, size: { rows: number; columns: number }): Slices;
  /** For each group: `by`, the aggregates, and as `examples` its least few. */
  groupWithExamples<T>(session: SqlSession, grouping: Grouping): Promise<T[]>;
}
