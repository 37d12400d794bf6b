import type { TableName } from "../catalog/catalog.ts";
import type { TableAt } from "../engine/engine.ts";
import type { WriteTarget } from "../engine/target.ts";
import { kindOf } from "../history/open.ts";
import type { History } from "../history/settings.ts";
import type { Snapshot } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Rejects } from "../sources/rejects.ts";
import type { LoadOptions } from "./options.ts";

/** One attempt at a load, on one state of the table. */
export interface Load {
  readonly run: Run;
  readonly name: TableName;
  readonly options: LoadOptions;
  readonly history: History;
  readonly target: WriteTarget;
  /** The rows that the source is joined to. Undefined for copy_init, and for an empty table. */
  readonly base: Snapshot | undefined;
  /** Set if the load takes rejects. */
  readonly rejects?: Rejects;
}

export function storedTable({ name, target: { metadata }, base }: Load): Required<TableAt> {
  return { name, metadata, snapshot: base, foreign: kindOf(metadata.properties) === "table" };
}
