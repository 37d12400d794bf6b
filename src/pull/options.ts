import type { JoinOptions, LoadResult } from "../loader/options.ts";
import type { CommonOptions } from "../run/options.ts";

export interface PullOptions
  extends CommonOptions,
    Pick<JoinOptions, "at" | "allowMassClose" | "allowReopen" | "resetState" | "dryRun"> {
  /** Of a `[pull.NAME]` section. */
  readonly name: string;
  /** Reads from the start, and saves a new high-water mark in place of the old one. */
  readonly resetMark?: boolean;
  /** Loads although row-level security in the source is new, or has changed, since the last run. */
  readonly acceptRowSecurity?: boolean;
}

/** `rows` and `files` are sums over the run's loads. */
export interface PullResult extends LoadResult {
  /** One for each window of `incremental_batch`; otherwise 1. */
  readonly loads: number;
  /** The high-water mark, as text; after a dry run, as it would be. Null for a strategy that keeps none. */
  readonly mark: { readonly column: string; readonly before: string | null; readonly after: string | null } | null;
}
