import { retryOnConflict } from "../catalog/commit.ts";
import { loadTable } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import { historyOf } from "../history/open.ts";
import { findColumn } from "../history/settings.ts";
import { newState, stateAt, withInput } from "../history/state.ts";
import { withoutUndoneState } from "../history/undone-state.ts";
import { upkeepDue } from "../history/upkeep-due.ts";
import { withRun } from "../run/with-run.ts";
import { writeTarget } from "../tablefiles/target.ts";
import { apply, NO_CHANGE, type Outcome, readSource, resultOf } from "./apply.ts";
import type { JoinOptions, LoadResult } from "./options.ts";
import { readRequest } from "./request.ts";

/** Applies an increment to a table, as one snapshot or not at all. */
export function join(given: JoinOptions): Promise<LoadResult> {
  return withRun("join", given, async (run) => {
    const request = await readRequest(run, given, "incr");
    const { name, options, fingerprint } = request;
    let attempts = 0;

    const outcome = await retryOnConflict(run, name, async (found): Promise<Outcome> => {
      if (attempts++ > 0) run.notice("Another writer changed the table. Starting again from its snapshot.");
      const table = await withoutUndoneState(run.storage, found ?? (await loadTable(run, name)));
      const { history, schema, snapshot } = historyOf(run.config, table, options);
      const stored = options.drop?.find((column) => findColumn(schema.fields, column));
      if (stored !== undefined) {
        throw new Scd2Error("usage", `--drop names "${stored}", which the table stores. Take it out of --drop.`);
      }
      const state = stateAt(table.metadata, snapshot) ?? newState();
      if (state.inputs.includes(fingerprint) && !given.force) {
        run.notice(`Skipped: ${request.listing.location} is already loaded. --force loads it again.`);
        return { status: options.dryRun ? "dry-run" : "unchanged", table, ...NO_CHANGE };
      }
      const load = { run, options, history, target: writeTarget(table.metadata, history.key), base: snapshot };
      return apply(load, table, await readSource(run, request), {
        command: "join",
        state: withInput(state, fingerprint),
      });
    });

    const due = outcome.status === "committed" ? upkeepDue(outcome.table.metadata) : undefined;
    if (due) run.notice(due);
    return resultOf(run, outcome);
  });
}
