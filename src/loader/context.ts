import type { TableName } from "../catalog/catalog.ts";
import type { Change } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import type { WriteTarget } from "../engine/duckdb/target.ts";
import { type History, identityColumns } from "../history/settings.ts";
import type { Snapshot } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Reading } from "../sources/typed.ts";
import type { LoadOptions, LoadResult } from "./options.ts";

/** One attempt at a load, on one state of the table. */
export interface Load {
  readonly run: Run;
  readonly name: TableName;
  readonly options: LoadOptions;
  readonly history: History;
  readonly target: WriteTarget;
  /** The rows that the source is joined to. Undefined for copy_init, and for an empty table. */
  readonly base: Snapshot | undefined;
}

/** A load of versions that an engine has found valid. Nothing is written to the table yet. */
export interface Prepared {
  readonly rows: LoadResult["rows"];
  /** An estimate, for a load that is not committed. */
  readonly files: LoadResult["files"];
  /** Writes the files, and adds one snapshot to `table`. */
  commit(table: Table, landing: Landing): Promise<Landed>;
}

/** What a load's snapshot has apart from its files. */
export interface Landing {
  readonly change: Pick<Change, "removeAll" | "manifestGroup" | "tag">;
  /** Call it once, and late: it first stores the events that the summary refers to. */
  summary(): Promise<Change["summary"]>;
}

export interface Landed {
  readonly table: Table;
  readonly files: LoadResult["files"];
}

/** How the load's source is read as versions. */
export function readingOf({ options, history, target }: Load): Reading {
  return {
    ...options,
    fields: target.schema.fields,
    needed: [...identityColumns(history), history.validTo],
    nullIfMissing: options.fillMissing,
    timeZone: history.timeZone,
    history,
    identity: identityColumns(history),
  };
}

export const MODE_PROPERTY = "write.merge.mode";

export function tableMode({ metadata }: WriteTarget): string {
  return metadata.properties[MODE_PROPERTY]?.toLowerCase() ?? "copy-on-write";
}

export function modeOf({ options, target }: Load): string {
  return options.mode ?? tableMode(target);
}
