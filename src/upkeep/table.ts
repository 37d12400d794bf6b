// How a step of upkeep takes up a table, and reports where it left it.
import type { TableName } from "../catalog/catalog.ts";
import { retryOnConflict } from "../catalog/commit.ts";
import { loadTable, type Table, type TableDeps } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { required } from "../errors.ts";
import { withoutUndoneState } from "../history/undone-state.ts";

/** `retryOnConflict` for a table that must exist. */
export function onLatest<T>(deps: TableDeps, name: TableName, attempt: (table: Table) => Promise<T>): Promise<T> {
  return retryOnConflict(deps, name, async (table) =>
    attempt(await withoutUndoneState(deps.storage, table ?? (await loadTable(deps, name)))),
  );
}

/** Where a table stands when a command ends. */
export interface TablePosition {
  readonly table: string;
  /** The current snapshot. */
  readonly snapshotId: string | null;
  readonly metadataLocation: string;
}

export function positionOf(table: Table): TablePosition {
  return {
    table: formatTableName(table.name),
    snapshotId: table.metadata["current-snapshot-id"]?.toString() ?? null,
    metadataLocation: required(table.metadataLocation, "a stored table"),
  };
}
