import type { History } from "../history/settings.ts";
import type { Snapshot } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { WriteTarget } from "../tablefiles/target.ts";
import type { LoadOptions } from "./options.ts";

/** One attempt at a load, on one state of the table. */
export interface Load {
  readonly run: Run;
  readonly options: LoadOptions;
  readonly history: History;
  readonly target: WriteTarget;
  /** The rows that the source is joined to. Undefined for copy_init, and for an empty table. */
  readonly base: Snapshot | undefined;
}
