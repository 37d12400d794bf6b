import { retryOnConflict } from "../catalog/commit.ts";
import { loadTable } from "../catalog/table.ts";
import { Scd2Error } from "../errors.ts";
import { costlyRewrite, tinyPartitions, upkeepDue } from "../history/advice.ts";
import { firstIdOf } from "../history/alterations.ts";
import { historyOf, type OpenHistory } from "../history/open.ts";
import { findColumn, withoutComputed } from "../history/settings.ts";
import { type LoadState, newState, stateAt, withoutUndoneState } from "../history/state.ts";
import type { Field } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { evolve } from "./evolve.ts";
import { forgetting } from "./kinds/forgotten.ts";
import { NO_CHANGE, type Outcome, resultOf, runLoad } from "./load.ts";
import type { JoinOptions, LoadOptions, LoadResult } from "./options.ts";
import { withOrderIn } from "./read-source.ts";
import { isLoaded, type Request, readRequest, timed } from "./request.ts";

/** Applies an increment to a table, as one snapshot or not at all. */
export function join(given: JoinOptions): Promise<LoadResult> {
  return withRun("join", given, async (run) => joinTable(run, await readRequest(run, given, "incr"), !!given.force));
}

/** The table's columns that the source must have. */
function expectedFields({ schema, history }: OpenHistory, { kind = "versions", drop }: LoadOptions): Field[] {
  const { validFrom, validTo } = history;
  const fields = withoutComputed(schema.fields, history).filter(
    (field) => kind === "versions" || (field !== validFrom && field !== validTo),
  );
  const stored = drop?.find((column) => findColumn(fields, column));
  if (stored === undefined) return fields;
  throw new Scd2Error("usage", `--drop names "${stored}", which the table stores. Take it out of --drop.`);
}

/** The state that a load starts from. Versions of another kind would be undone by the next late event. */
function continuing(state: LoadState, { kind = "versions" }: LoadOptions): LoadState {
  if (kind === "events" || !state.events) return state;
  throw new Scd2Error(
    "usage",
    `The table is loaded from events, and this load's kind is ${kind}. Give --kind events, ` +
      "or add --reset-state, which forgets the events seen so far.",
  );
}

/** `join` within a run. */
export async function joinTable(run: Run, request: Request, force: boolean): Promise<LoadResult> {
  const { name, listing, fingerprint } = request;
  let options = timed(request.options);
  let attempts = 0;

  const outcome = await retryOnConflict(run, name, async (found): Promise<Outcome> => {
    if (attempts++ > 0) run.notice("Another writer changed the table. Starting again from its snapshot.");
    const stored = await withoutUndoneState(run.storage, found ?? (await loadTable(run, name)));
    const opened = historyOf(run.config, stored, options);
    const fields = expectedFields(opened, options);
    const before = stateAt(stored.metadata, opened.snapshot) ?? newState();
    const isKnown = isLoaded(request, before);
    if (isKnown && !force) {
      run.notice(`Skipped: ${listing.location} is already loaded. --force loads it again.`);
      return { status: options.dryRun ? "dry-run" : "unchanged", table: stored, ...NO_CHANGE };
    }
    const start = options.resetState ? await forgetting(run, opened.history, before) : continuing(before, options);

    const tiny = await tinyPartitions(run.storage, stored, opened.history);
    await run.engine.expectTable(stored);
    const applied = await runLoad(run, {
      command: "join",
      request,
      hints: {
        encodingOf: (field) => before.encodings?.[firstIdOf(before, field)],
        options: { ...options, surrogateKey: opened.history.surrogateKey?.name },
        fields,
        key: opened.history.key.map(({ name }) => name),
        timeZone: opened.history.timeZone,
      },
      async define(source) {
        options = withOrderIn(source, options);
        const table = evolve(run, stored, source, fields, options);
        const { history, snapshot } = historyOf(run.config, table, options);
        // An input that changes no row is remembered too, or its retry could undo a later load.
        const isNew = fingerprint !== undefined && !isKnown;
        return {
          table,
          history,
          options,
          base: snapshot,
          state: start,
          storedFields: opened.schema.fields,
          schemaBefore: table === stored ? undefined : stored.metadata["current-schema-id"],
          idleState: isNew || table !== stored ? undefined : before,
        };
      },
    });
    const { metadata } = applied.table;
    const after =
      applied.table === applied.defined.table
        ? []
        : [costlyRewrite(applied.table, options.mode, applied.rows), upkeepDue(metadata)];
    for (const advice of [tiny, ...after]) if (advice) run.notice(advice);
    return applied;
  });
  return resultOf(run, outcome);
}
