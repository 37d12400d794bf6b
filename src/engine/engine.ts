import type { TableName } from "../catalog/catalog.ts";
import type { Table } from "../catalog/table.ts";
import type { DataFile, Field, RangeFilter, Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { StoredFile } from "../storage/storage.ts";
import type { Suspect } from "./damage.ts";
import type { AlikeFiles, RawRelation, SourceRows } from "./files.ts";
import type { Incoming, MergePlan, StagedMerge } from "./merge.ts";
import type { PartitionColumn } from "./partition-columns.ts";
import type { Scanner } from "./scanner.ts";
import type { Kept, SqlSession } from "./session.ts";
import type { CountedPartition, WriteTarget } from "./target.ts";

export interface TableAt {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  readonly snapshot: Snapshot | undefined;
  /** Whether another program made the table, and so may store a column in any way that the format allows. */
  readonly foreign?: boolean;
}

export interface TableScan extends TableAt {
  readonly fields: readonly Field[];
  /** Every wanted row passes them. Other rows may still come. */
  readonly filters?: readonly RangeFilter[];
  /** The filters may rule out files, but no row of a file that is read. */
  readonly wholeFiles?: boolean;
  /** Makes the SELECT to keep from one of the rows. It must treat each row alone: they may come in batches. */
  readonly reduce?: (rows: string) => string;
}

export interface Relation {
  readonly select: string;
  /** The local files behind it, for `namingDamage`. */
  readonly suspects: readonly Suspect[];
  release(): Promise<void>;
}

interface KeepHints {
  /** The rows must leave the memory to the statements that read them. Their order is lost. */
  readonly large?: boolean;
  /** With `large`: the right side of each join is the smaller, whatever the engine estimates. */
  readonly hashRight?: boolean;
}

/** A join of two SELECTs on a key. */
export interface KeyJoin {
  /** Columns of both, of the types that a history's key may have. */
  readonly key: readonly Pick<Field, "name" | "type">[];
  readonly left: string;
  /** The side that is hashed. */
  readonly right: string;
  readonly rightRows: number;
  /** Makes the join's SELECT. It must treat each key alone: the sides may come a range of keys at a time. */
  select(left: string, right: string): string;
}

/** Puts data files into their table's folder, and runs their commit. They are removed if that surely failed. */
export type PendingFiles = <T>(commit: (files: readonly DataFile[]) => Promise<T>) => Promise<T>;

/** What handles a run's rows. It connects on first use. */
export interface Engine extends SqlSession {
  /** What the user should know of settings that it ignores. */
  readonly notices: readonly string[];
  readonly scanner: Scanner;
  /** Cuts files into batches to open one at a time, where opening takes room on our disk. */
  batches<T>(files: readonly T[], bytesOf: (file: T) => number, maxBytes: number): (readonly T[])[];
  /**
   * An engine that reads source files where they lie has this. It writes a local Parquet file with the footer and no
   * rows, by which the columns are judged. Any other engine needs whole files on the local disk.
   */
  copyFooter?(file: StoredFile, seemsParquet: () => Promise<boolean>): Promise<string>;
  readFiles(files: AlikeFiles): Promise<RawRelation>;
  /** A table's current rows. `location` is their name in messages. */
  tableAsSource(table: Table, location: string): Promise<SourceRows>;
  /** The same for a SELECT of these columns. The rows outlast `scoped`. */
  selectAsSource(select: string, fields: readonly Field[], location: string): Promise<SourceRows>;
  /** A snapshot's live rows, matched by field id and under today's names. */
  readTable(scan: TableScan): Promise<Relation>;
  /** Computes a SELECT once, to be read many times. */
  keep(select: string, hints?: KeepHints): Promise<Kept>;
  /** `keep` for a join of sides that may be far larger than the memory. Only within `scoped`. */
  keepJoin(join: KeyJoin): Promise<Kept>;
  /**
   * Runs statements that need no order of rows, and have the smaller side of each join on the right. What they keep
   * and read needs no `release`, and must not be used afterwards.
   */
  scoped<T>(work: () => Promise<T>): Promise<T>;
  /**
   * A SELECT of a table's columns as its sorted files, which outlast `scoped`. With `partition`, the rows are a whole
   * partition: they stay unsorted, and their files stay good whatever is committed to the table meanwhile.
   */
  writeTable(table: Table, select: string, partition?: CountedPartition): Promise<PendingFiles>;
  /** What the rows of a merge must be counted by, before they are staged. */
  partitionColumns(target: WriteTarget): PartitionColumn[];
  /** Begins a merge, with no rows if there is only a snapshot to add. */
  stage(plan: MergePlan, incoming: Incoming | undefined): Promise<StagedMerge>;
  /** Writes the first rows of a SELECT to a local file, as JSON lines. Returns the most that it would write. */
  saveRows(select: string, path: string): Promise<number>;
  /** Runs work that reads these files. If it fails because one is damaged or missing, the error names that one. */
  namingDamage<T>(suspects: readonly Suspect[], work: () => Promise<T>): Promise<T>;

  /** Fails if the engine lacks the type of one of a table's columns. */
  expectColumns(fields: readonly Field[], table: TableName): void;
  /** Fails unless the engine takes a setting's SQL, which the embedded one has tried on no rows. */
  expectSql(select: string, setting: string): Promise<void>;
  /** Fails unless the engine reads databases. `pull` is as the user wrote it. */
  expectPull(pull: string): void;
  /** Fails unless the engine reads this version of the table, or a later one. */
  expectTable(table: Table): Promise<void>;
  /** Fails unless the engine's catalog is ours. It may leave a mark there for a moment: call it only before a write. */
  expectCatalog(): Promise<void>;
  close(): Promise<void>;
}
