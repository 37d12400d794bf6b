// Merging versions into a history. The engine moves the rows; the caller brings the rules, as SQL that each one runs.
import type { Change } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import type { Field, PrimitiveType, RangeFilter, Snapshot } from "../iceberg/types.ts";
import type { StoredFile } from "../storage/storage.ts";
import type { Stage } from "./context.ts";
import type { Kept } from "./session.ts";
import { RESERVED_PREFIX } from "./sql.ts";
import type { CountedPartition, WriteTarget } from "./target.ts";

/** Whether a source row deletes. Never NULL. */
export const IS_DELETE = `${RESERVED_PREFIX}delete`;

type Time = number | bigint;

export interface VersionColumns {
  readonly key: readonly Field[];
  readonly validFrom: Field;
  readonly validTo: Field;
  readonly timeType: PrimitiveType;
  readonly openEnd: Time | null;
}

/** Without `last`, it has no end. */
export interface Period {
  readonly first: Time;
  readonly last: Time | undefined;
}

/** Arguments and results of type string are SQL, and relations are `narrow`. */
export interface MergeRules {
  /** Selects the files that may hold open versions. */
  readonly openFilter: RangeFilter;
  /** A SELECT of the `touched` rows that may meet closed versions, given the stored open ones. */
  reachingBack(touched: string, stored: string): string;
  /** The time that the rows of a SELECT cover, if it has any. */
  periodOf(rows: string): Promise<Period | undefined>;
  /** Each list selects files that may hold such versions. */
  closedFilters(period: Period): RangeFilter[][];
  /** A version repeats or overlaps the next one of its key. */
  meets(starts: string, ends: string, nextStarts: string): string;
  /** A SELECT of the versions that meet the next, with that one's `next_starts, next_ends, next_address`. */
  findings(versions: string): string;
  /** The finding is a stored version, and the source's row that takes its place. */
  replaced(isStored: Versions["isStored"]): string;
  /** The whole rows `kept` and `sent` agree in every column but the key and the validity. */
  readonly sameValues: string;
}

export interface MergePlan {
  /** With the metadata that the snapshot is added to. */
  readonly table: Table;
  readonly target: WriteTarget;
  /** The rows that the versions are merged with. */
  readonly base: Snapshot | undefined;
  /** As in `TableAt`. */
  readonly foreign: boolean;
  readonly history: VersionColumns;
  readonly rules: MergeRules;
  readonly mode: string;
  readonly change: Pick<Change, "removeAll" | "manifestGroup" | "tag">;
}

export interface Chunk {
  readonly name: string;
  readonly select: string;
}

export interface SourceCounts {
  /** Of the rows that are to be stored, by `Engine.partitionColumns`. */
  readonly partitions: readonly CountedPartition[];
  readonly versions: number;
  readonly deletes: number;
}

/** The source's rows, each of them valid by itself. */
export interface Incoming extends SourceCounts {
  /** The table's columns, and `IS_DELETE`. */
  readonly select: string;
  /** The same rows as about `count` SELECTs. */
  chunks(count: number): Promise<Chunk[]>;
  readonly source: {
    readonly location: string;
    readonly files: readonly StoredFile[];
    /** How many rows it must have, where that is known. */
    readonly rows: number | undefined;
    /** For an engine that will not read it again. */
    release(): Promise<void>;
  };
  /** Runs work that reads the source, and explains its failure. */
  reading<T>(work: () => Promise<T>): Promise<T>;
}

/**
 * The versions to validate. Each relation is `narrow`, and is SQL that can follow FROM. A stored row has a higher
 * address than any of the source's.
 */
export interface Versions {
  readonly counts: Omit<SourceCounts, "partitions">;
  /** The source's versions. */
  readonly incoming: string;
  /** The same whole, under the table's names, with `ADDRESS`. */
  readonly incomingRows: string;
  /** The keys and starts that the source deletes. */
  readonly deletes: string;
  /** SQL: the address is a stored row's. */
  isStored(address: string): string;
  /** Takes out the stored versions that the source deletes, and counts them. */
  dropDeleted(): Promise<number>;
  /** Takes out the source's `repeated` rows, but for the `winners`. Both are like `incomingRows`, and are used up. */
  dropLosers(repeated: Kept, winners: Kept): Promise<void>;
  /** The findings among the source's versions and the stored ones of their keys, as a relation. */
  findings(stage?: Stage): Promise<string>;
  /** Takes out the pairs, a SELECT of findings, that have the same values, and counts them. */
  dropUnchanged(pairs: string): Promise<number>;
}

export type RowCounts = Readonly<
  Record<"read" | "added" | "replaced" | "deleted" | "unchanged" | "duplicates", number>
>;
export type FileCounts = Readonly<Record<"added" | "removed" | "addedDeletes", number>>;

export const NO_ROWS: RowCounts = { read: 0, added: 0, replaced: 0, deleted: 0, unchanged: 0, duplicates: 0 };
export const NO_FILES: FileCounts = { added: 0, removed: 0, addedDeletes: 0 };

/** Refuses the versions, or takes out what must go and says what becomes of the source's rows. */
export type Check = (versions: Versions, stage: Stage) => Promise<RowCounts>;

export interface StagedMerge {
  /** Finds the stored versions that the source could replace or overlap. */
  probe(): Promise<void>;
  validate(check: Check): Promise<ValidMerge>;
}

export interface Merged {
  readonly table: Table;
  readonly files: FileCounts;
}

/** Adds one snapshot to the table. */
export type CommitMerge = (summary: Change["summary"]) => Promise<Merged>;

/** Nothing is written to the table yet. */
export interface ValidMerge {
  readonly rows: RowCounts;
  estimateFiles(): Promise<FileCounts>;
  /** Writes all that it can without the snapshot's summary, then runs `finish`. If that fails, the files are removed. */
  rewrite(finish: (commit: CommitMerge) => Promise<Merged>): Promise<Merged>;
}

export function changingSource({ location }: Incoming["source"]): Scd2Error {
  return new Scd2Error(
    "service",
    `The source ${location} gave other rows when it was read again. Run the load once it has stopped changing.`,
  );
}
