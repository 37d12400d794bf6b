// How a step of upkeep takes up a table, and what its snapshots have in common.
import type { TableName } from "../catalog/catalog.ts";
import { type Change, retryOnConflict } from "../catalog/commit.ts";
import { loadTable, type Table, type TableDeps } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import { openOrClosed } from "../history/conditions.ts";
import { historyOf } from "../history/open.ts";
import type { History } from "../history/settings.ts";
import { carrying, currentState, type LoadState, withoutUndoneState } from "../history/state.ts";
import type { Config } from "../options/config.ts";

/** `retryOnConflict` for a table that must exist. */
export function onLatest<T>(deps: TableDeps, name: TableName, attempt: (table: Table) => Promise<T>): Promise<T> {
  return retryOnConflict(deps, name, async (table) =>
    attempt(await withoutUndoneState(deps.storage, table ?? (await loadTable(deps, name)))),
  );
}

/** What every snapshot of `maintain` starts from: no row changes, and the load state is carried forward. */
export function sameRows(
  config: Config,
  table: Table,
  state: LoadState | undefined = currentState(table.metadata),
): Change & Required<Pick<Change, "manifestGroup">> {
  const { metadata } = table;
  const { summary, tag } = carrying(state);
  const history = historyIfAny(config, table);
  return {
    added: [],
    removed: [],
    operation: "replace",
    summary: { "scd2.command": "maintain", ...summary },
    tag,
    manifestGroup: history ? openOrClosed(metadata, history) : () => "",
  };
}

/** Upkeep also serves tables that hold no history. */
export function historyIfAny(config: Config, table: Table): History | undefined {
  try {
    return historyOf(config, table, {}).history;
  } catch (error) {
    if (error instanceof Scd2Error && error.kind !== "internal") return undefined;
    throw error;
  }
}
