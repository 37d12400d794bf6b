import type { LoadState } from "../../history/state.ts";
import type { TableMetadata } from "../../iceberg/types.ts";

/** One thing that `alter` changes. */
export interface Alteration {
  /** The flag that asked for it. */
  readonly kind: "rename" | "drop-column" | "types" | "partitioning" | "untracked" | "mode" | "set";
  /** The column or property, where `from` and `to` do not name it. */
  readonly name: string | null;
  readonly from: string | null;
  readonly to: string | null;
}

/** The table as the steps so far leave it. Nothing is committed yet. */
export interface Draft {
  readonly metadata: TableMetadata;
  readonly state: LoadState | undefined;
  readonly changes: readonly Alteration[];
  /** What `rollback` will not take back, in words. */
  readonly lasting: readonly string[];
}
