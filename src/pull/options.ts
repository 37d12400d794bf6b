import type { LoadResult } from "../loader/options.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions } from "../run/options.ts";

export interface PullOptions extends OptionsOf<"pull">, CommonOptions {}

/** `rows` and `files` are sums over the run's loads. */
export interface PullResult extends LoadResult {
  /** One for each window of `incremental_batch`; otherwise 1. */
  readonly loads: number;
  /** The high-water mark, as text; after a dry run, as it would be. Null for a strategy that keeps none. */
  readonly mark: { readonly column: string; readonly before: string | null; readonly after: string | null } | null;
}
