import type { TableName } from "../catalog/catalog.ts";
import { retryOnConflict } from "../catalog/commit.ts";
import { loadTable, type Table, type TableDeps } from "../catalog/table.ts";
import { withoutUndoneState } from "../history/undone-state.ts";

/** `retryOnConflict` for a table that must exist. */
export function onLatest<T>(deps: TableDeps, name: TableName, attempt: (table: Table) => Promise<T>): Promise<T> {
  return retryOnConflict(deps, name, async (table) =>
    attempt(await withoutUndoneState(deps.storage, table ?? (await loadTable(deps, name)))),
  );
}
