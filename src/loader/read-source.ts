import { StatementError } from "../engine/session.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { sourceColumns } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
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
  return source.relations.map(({ select }) => `SELECT count(*) FROM (${select}) WHERE ${deleteCondition(deleteWhen)}`);
}

type Reader = <T>(work: () => Promise<T>) => Promise<T>;

/** Runs work that reads the source. If the engine fails, the error names a damaged file or the user's condition. */
export async function sourceReader({ engine }: Run, source: Source, deleteWhen?: string): Promise<Reader> {
  const trials = conditionTrials(source, deleteWhen);
  const badCondition = (error: unknown): never => {
    if (!(error instanceof StatementError)) throw error;
    throw new Scd2Error("usage", `--delete-when must be a SQL condition on the source's columns. (${error.reason})`);
  };
  for (const trial of trials) await engine.verify(trial).catch(badCondition);
  return (work) =>
    engine.namingDamage(source.files, work).catch(async (error: unknown) => {
      if (error instanceof StatementError) for (const trial of trials) await engine.run(trial).catch(badCondition);
      throw error;
    });
}
