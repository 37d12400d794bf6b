import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";

export interface LoadOptions extends OptionsOf<"copy_init" | "join">, CommonOptions {}

export function orderColumns({ orderBy = [] }: Pick<LoadOptions, "orderBy">): readonly string[] {
  return typeof orderBy === "string" ? [orderBy] : orderBy;
}

/** The source columns that a table does not gain. */
export function unstoredColumns({ drop = [], time, atColumn, orderBy }: LoadOptions): string[] {
  return [...drop, time, atColumn, ...orderColumns({ orderBy })].filter((name) => name !== undefined);
}

export interface CopyInitOptions extends OptionsOf<"copy_init">, CommonOptions {}

export interface JoinOptions extends OptionsOf<"join">, CommonOptions {}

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
    /** Records that could not be read, and were left out. Only with `maxRejects`. */
    readonly rejected?: number;
  };
  /** Data files, and position delete files. A dry run estimates `added`. */
  readonly files: { readonly added: number; readonly removed: number; readonly addedDeletes: number };
  /** To and from storage, apart from the engine's own reads of local files. */
  readonly traffic: { readonly requests: number; readonly bytesRead: number; readonly bytesWritten: number };
  readonly stages: readonly StageReport[];
}
