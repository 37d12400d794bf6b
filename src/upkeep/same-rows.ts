import type { Change } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import { openOrClosed } from "../history/conditions.ts";
import { historyOf } from "../history/open.ts";
import type { History } from "../history/settings.ts";
import { carrying, type LoadState, stateAt } from "../history/state.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import type { Config } from "../options/config.ts";

/** What every snapshot of `maintain` starts from: no row changes, and the load state is carried forward. */
export function sameRows(
  config: Config,
  table: Table,
  state: LoadState | undefined = stateAt(table.metadata, currentSnapshot(table.metadata)),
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
