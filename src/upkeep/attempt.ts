import type { TableName } from "../catalog/catalog.ts";
import { retryOnConflict } from "../catalog/commit.ts";
import { loadTable, type Table, type TableDeps } from "../catalog/table.ts";

/** `retryOnConflict` for a table that must exist. */
export function onLatest<T>(deps: TableDeps, name: TableName, attempt: (table: Table) => Promise<T>): Promise<T> {
  return retryOnConflict(deps, name, async (table) => attempt(table ?? (await loadTable(deps, name))));
}
