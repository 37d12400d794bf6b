import { randomUUID } from "node:crypto";
import { retryOnConflict } from "../catalog/commit.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { StatementError } from "../engine/session.ts";
import { nameIn, tokenize } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";
import { tinyFilesAhead, tinyPartitions } from "../history/advice.ts";
import {
  columnNamed,
  DEFAULT_COLUMNS,
  findColumn,
  historyProperties,
  storedComputed,
  withFallback,
} from "../history/settings.ts";
import { currentState, newState } from "../history/state.ts";
import { checkTimeZone } from "../history/time.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import { nearest } from "../options/suggest.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { isDropped } from "../sources/hints.ts";
import { sourceColumns } from "../sources/infer.ts";
import { TABLE_PREFIX, tableListing } from "../sources/input.ts";
import type { Source } from "../sources/open.ts";
import { keepingComputed } from "./computed.ts";
import { defineTable } from "./define.ts";
import { forgetting } from "./kinds/forgotten.ts";
import { resultOf, runLoad } from "./load.ts";
import type { CopyInitOptions, LoadOptions, LoadResult } from "./options.ts";
import { conditionTrials, sourceReader, withOrderIn } from "./read-source.ts";
import { type Request, readRequest, timed } from "./request.ts";

/** Creates a table from its initial rows, or replaces the rows of one, as one snapshot or not at all. */
export function copyInit(given: CopyInitOptions): Promise<LoadResult> {
  return withRun("copy_init", given, async (run) => {
    const replace = given.replace === true || given.level !== undefined;
    return createTable(run, await readRequest(run, given, "init"), replace, given);
  });
}

/** `copyInit` within a run. `given` are the options that did not come from the table's defaults. */
export async function createTable(
  run: Run,
  request: Request,
  replace: boolean,
  given: LoadOptions = request.options,
): Promise<LoadResult> {
  const { name, listing } = request;
  const asked = timed(request.options);

  const outcome = await retryOnConflict(run, name, async (existing) => {
    if (existing && !replace) {
      throw new Scd2Error(
        "usage",
        `The table ${formatTableName(name)} exists. Add to it with join, or start it anew with --replace.`,
      );
    }
    // A table that is rebuilt from itself must not lose what another writer has added since it was listed.
    const isOwn = existing && listing.location === TABLE_PREFIX + formatTableName(name);
    const before = existing && storedComputed(currentSchema(existing.metadata), existing.metadata.properties);
    const hints = { options: withFallback(asked, before), timeZone: checkTimeZone(asked.timeZone ?? "UTC") };
    const made = await runLoad(run, {
      command: "copy_init",
      request: isOwn ? { ...request, listing: tableListing(existing) } : request,
      hints,
      async define(source) {
        const initial = await initialOptions(run, source, given, withOrderIn(source, asked));
        const options = keepingComputed(initial, source, before, isOwn === true);
        const reading = await sourceReader(run, source, options.deleteWhen);
        const { table, history } = await reading(() => defineTable(run, { ...request, options }, source, existing));
        const state = newState({
          id: randomUUID(),
          specId: table.metadata["default-spec-id"],
          sortOrderId: table.metadata["default-sort-order-id"],
          properties: historyProperties(history),
        });
        const old = isOwn && (options.kind ?? "versions") === "versions" ? currentState(existing.metadata) : undefined;
        // The rows are the outcome of the old table's events and snapshots, which a replay must not undo.
        const { forgottenUntil, forgottenOrder, taken } = await forgetting(run, history, old ?? state);
        // The properties that alters have set stay, and so a later rollback must know of them.
        const alterations = existing && currentState(existing.metadata)?.alterations;
        return { table, history, options, state: { ...state, forgottenUntil, forgottenOrder, taken, alterations } };
      },
    });
    const { table, history, options } = made.defined;
    const tiny = options.dryRun
      ? tinyFilesAhead(table, history, made.files.added, made.rows.added)
      : // The load has landed, so advice that cannot be worked out must not fail it.
        await tinyPartitions(run.storage, made.table, history).catch(() => undefined);
    if (tiny) run.notice(tiny);
    return made;
  });
  return resultOf(run, outcome);
}

// A table's defaults are meant for its increments, so they may name columns that its initial rows lack.

/** How DuckDB and Spark name a column that is not there. */
const UNKNOWN_COLUMN = /Referenced column "(.*?)" not found|UNRESOLVED_COLUMN.*?`(.*?)`/s;

async function unknownColumn(run: Run, trial: string): Promise<string | undefined> {
  try {
    await run.engine.verify(trial);
    return undefined;
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    const [, embedded, spark] = UNKNOWN_COLUMN.exec(error.reason) ?? [];
    return embedded ?? spark;
  }
}

/** Whether rows that lack a column of the condition can be taken not to meet it. */
function meetsNone(condition: string, missing: string, columns: readonly string[], options: LoadOptions): boolean {
  const words = tokenize(condition.toLowerCase()).map((token) => nameIn(token) ?? token);
  const usesSource = columns.some((name) => words.includes(name.toLowerCase()));
  if (usesSource && words.includes("or")) return false;
  return isDropped(missing, options.drop) || (options.kind !== "events" && !usesSource);
}

async function initialCondition(
  run: Run,
  source: Source,
  options: LoadOptions,
  verb: "delete" | "truncate",
): Promise<string | undefined> {
  const condition = options[`${verb}When`];
  const [trial] = conditionTrials(source, condition);
  const missing = trial && (await unknownColumn(run, trial));
  if (!condition || !missing) return condition;
  const columns = [...new Set(sourceColumns(source).map(({ name }) => name))];
  const meant = nearest(missing, columns, missing.length < 3 ? 0 : 1);
  if (meant === undefined && meetsNone(condition, missing, columns, options)) {
    run.notice(`The source has no column "${missing}", so the table's ${verb}_when ${verb}s none of its rows.`);
    return undefined;
  }
  throw new Scd2Error(
    "usage",
    `The table's ${verb}_when names "${missing}", which a file of the source lacks. Correct it, or give ` +
      `--${verb}-when false if these rows hold no ${verb}s. The columns: ${columns.join(", ")}.`,
  );
}

/** The options for a table's initial rows. A misspelt `--drop` would store what it was to keep out. */
async function initialOptions(
  run: Run,
  source: Source,
  given: LoadOptions,
  options: LoadOptions,
): Promise<LoadOptions> {
  const names = [...new Set(sourceColumns(source).map(({ name }) => name))];
  const validity = [options.validFrom ?? DEFAULT_COLUMNS.validFrom, options.validTo ?? DEFAULT_COLUMNS.validTo];
  const unselected = (source.unselected ?? []).map(({ name }) => name);
  const settings = [
    { key: "drop", named: options.drop ?? [], known: names },
    { key: "types", named: Object.keys(options.types ?? {}), known: [...names, ...validity, ...unselected] },
  ] as const;
  for (const { key, named, known } of settings) {
    const columns = known.map((name) => ({ name }));
    for (const name of named.filter((each) => !findColumn(columns, each))) {
      if (given[key] !== undefined) columnNamed(columns, name, `--${key}`);
      const meant = nearest(name, known, Math.floor(name.length / 3));
      if (meant === undefined) continue;
      run.notice(
        `The table's ${key} names "${name}", which the source lacks. ` +
          `If "${meant}" was meant, correct it, and run this load again with --replace.`,
      );
    }
  }
  const initial = { ...options };
  for (const verb of ["delete", "truncate"] as const) {
    if (given[`${verb}When`] === undefined) initial[`${verb}When`] = await initialCondition(run, source, options, verb);
  }
  return initial;
}
