import type { TableSettings } from "../history/options.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import type { FileOptions } from "../sources/options.ts";

export interface LoadOptions extends CommonOptions, TableSettings, FileOptions {
  /** The sample table and source of a level, in place of `table` and `from`. */
  readonly level?: number;
  /** `namespace.name`, or a name in the default namespace. */
  readonly table?: string;
  /** A file, folder or glob: local, `s3://` or `s3a://`. Or `table:NAME`, for a table of the catalog. */
  readonly from?: string;
  /** What the source's rows are. Default: `versions`. */
  readonly kind?: "versions" | "snapshot" | "events";
  /** When a snapshot was taken, as an ISO date or time. Default: now. */
  readonly at?: string;
  /** The source column that says when an event happened. */
  readonly time?: string;
  /** The source column, or columns, that order the events of one key and time. A string is one name. */
  readonly orderBy?: string | readonly string[];
  /** Columns whose change opens no version, for snapshots and events. The table keeps them; `[]` clears them. */
  readonly untracked?: readonly string[];
  /** Leaves the keys that a snapshot lacks open. */
  readonly keepMissing?: boolean;
  /** Accepts a snapshot that is empty, or lacks over half of the open keys. */
  readonly allowMassClose?: boolean;
  /** Stores NULL in the columns that the source lacks. */
  readonly fillMissing?: boolean;
  /** Forgets the events seen and the last snapshot's time before the load. */
  readonly resetState?: boolean;
  /**
   * For `join`, how stored versions are removed; by default, as the table's `write.merge.mode` says.
   * `copyInit` sets that property.
   */
  readonly mode?: "copy-on-write" | "merge-on-read";
  /** A SQL condition over the source's columns. A row that meets it removes its version, or closes its key. */
  readonly deleteWhen?: string;
  /** Source columns that are not stored. */
  readonly drop?: readonly string[];
  /** Lets an open row replace a closed version. */
  readonly allowReopen?: boolean;
  /** Validates and counts, and writes nothing to the table. */
  readonly dryRun?: boolean;
}

export function orderColumns({ orderBy = [] }: Pick<LoadOptions, "orderBy">): readonly string[] {
  return typeof orderBy === "string" ? [orderBy] : orderBy;
}

/** The source columns that a table does not gain. */
export function unstoredColumns({ drop = [], time, orderBy }: LoadOptions): string[] {
  return [...drop, time, ...orderColumns({ orderBy })].filter((name) => name !== undefined);
}

export interface CopyInitOptions extends LoadOptions {
  /**
   * `auto`, `none`, or Iceberg's transforms, as in `month(eff_to_dt),month(eff_from_dt)`. Default: those two for a
   * level, what the table has with `replace`, and otherwise `auto`.
   */
  readonly partitioning?: string;
  /** Replaces the rows of a table that exists, as a new snapshot. */
  readonly replace?: boolean;
}

export interface JoinOptions extends LoadOptions {
  /** Loads an input although it was loaded before. */
  readonly force?: boolean;
}

export interface LoadResult {
  readonly status: "committed" | "unchanged" | "dry-run";
  readonly table: string;
  /** The table's snapshot after the command. Null if it has none. */
  readonly snapshotId: string | null;
  readonly metadataLocation: string | null;
  /**
   * What became of the source's rows: for versions, `read` is the sum of the rest. For snapshots and events, `added`,
   * `replaced` and `deleted` count versions.
   */
  readonly rows: {
    readonly read: number;
    readonly added: number;
    readonly replaced: number;
    readonly deleted: number;
    /** Equal to the stored version, deleting one that is not there, or an event seen before. */
    readonly unchanged: number;
    /** Repeated in the source, or open where it also has the same row closed. */
    readonly duplicates: number;
  };
  /** Data files, and position delete files. A dry run estimates `added`. */
  readonly files: { readonly added: number; readonly removed: number; readonly addedDeletes: number };
  /** To and from storage, apart from the engine's own reads of local files. */
  readonly traffic: { readonly requests: number; readonly bytesRead: number; readonly bytesWritten: number };
  readonly stages: readonly StageReport[];
}
