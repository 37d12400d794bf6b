import { blamingFiles } from "../engine/damage.ts";
import { StatementError } from "../engine/session.ts";
import { blameFile } from "../engine/spark/damage.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { sessionOf } from "../run/run.ts";
import { sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { rawRelations } from "../sources/raw.ts";
import { deleteCondition } from "../sources/typed.ts";
import { type LoadOptions, orderColumns } from "./options.ts";

/** `--order-by a,b` is one column if the source has one of that name. */
export function withOrderIn(source: Source, options: LoadOptions): LoadOptions {
  const parts = orderColumns(options);
  const whole = [",", ", "].map((comma) => parts.join(comma)).find((name) => findColumn(sourceColumns(source), name));
  return parts.length > 1 && whole !== undefined ? { ...options, orderBy: whole } : options;
}

/** Statements that evaluate the condition on each layout of the source. */
export function conditionTrials(source: Source, deleteWhen: string | undefined): string[] {
  if (deleteWhen === undefined) return [];
  return rawRelations(source).map(
    ({ select }) => `SELECT count(*) FROM (${select}) WHERE ${deleteCondition(deleteWhen)}`,
  );
}

/** Runs work that reads the source. If the engine fails, blames a damaged file or the user's condition. */
export async function readingSource<T>(
  run: Run,
  source: Source,
  options: LoadOptions,
  work: () => Promise<T>,
): Promise<T> {
  const session = await sessionOf(run);
  const trials = conditionTrials(source, options.deleteWhen);
  const blameCondition = (error: unknown): never => {
    if (!(error instanceof StatementError)) throw error;
    throw new Scd2Error("usage", `--delete-when must be a SQL condition on the source's columns. (${error.reason})`);
  };
  for (const trial of trials) await session.verify(trial).catch(blameCondition);
  try {
    return await (run.cluster ? work().catch(blameFile) : blamingFiles(await run.duckdb.session(), source.files, work));
  } catch (error) {
    if (error instanceof StatementError) for (const trial of trials) await session.run(trial).catch(blameCondition);
    throw error;
  }
}
