// A table's defaults are meant for its increments, so they may name columns that its initial rows lack.

import { StatementError } from "../engine/session.ts";
import { nameIn, tokenize } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";
import { columnNamed, DEFAULT_COLUMNS, findColumn } from "../history/settings.ts";
import { nearest } from "../options/suggest.ts";
import type { Run } from "../run/run.ts";
import { isDropped } from "../sources/hints.ts";
import { sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import type { LoadOptions } from "./options.ts";
import { conditionTrials } from "./read-source.ts";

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

/** Whether rows that lack a column of the condition can be taken to hold no deletes. */
function holdsNoDeletes(missing: string, columns: readonly string[], options: LoadOptions): boolean {
  const words = tokenize((options.deleteWhen ?? "").toLowerCase()).map((token) => nameIn(token) ?? token);
  const usesSource = columns.some((name) => words.includes(name.toLowerCase()));
  if (usesSource && words.includes("or")) return false;
  return isDropped(missing, options.drop) || (options.kind !== "events" && !usesSource);
}

async function initialCondition(run: Run, source: Source, options: LoadOptions): Promise<string | undefined> {
  const [trial] = conditionTrials(source, options.deleteWhen);
  const missing = trial && (await unknownColumn(run, trial));
  if (!missing) return options.deleteWhen;
  const columns = [...new Set(sourceColumns(source).map(({ name }) => name))];
  const meant = nearest(missing, columns, missing.length < 3 ? 0 : 1);
  if (meant === undefined && holdsNoDeletes(missing, columns, options)) {
    run.notice(`The source has no column "${missing}", so the table's delete_when deletes none of its rows.`);
    return undefined;
  }
  throw new Scd2Error(
    "usage",
    `The table's delete_when names "${missing}", which a file of the source lacks. Correct it, or give ` +
      `--delete-when false if these rows hold no deletes. The columns: ${columns.join(", ")}.`,
  );
}

/** The options for a table's initial rows. A misspelt `--drop` would store what it was to keep out. */
export async function initialOptions(
  run: Run,
  source: Source,
  given: LoadOptions,
  options: LoadOptions,
): Promise<LoadOptions> {
  const names = [...new Set(sourceColumns(source).map(({ name }) => name))];
  const validity = [options.validFrom ?? DEFAULT_COLUMNS.validFrom, options.validTo ?? DEFAULT_COLUMNS.validTo];
  const settings = [
    { key: "drop", named: options.drop ?? [], known: names },
    { key: "types", named: Object.keys(options.types ?? {}), known: [...names, ...validity] },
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
  if (given.deleteWhen !== undefined) return options;
  return { ...options, deleteWhen: await initialCondition(run, source, options) };
}
