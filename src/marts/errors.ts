// What the user is told when the engine fails a statement that holds their SQL.
import type { Suspect } from "../engine/damage.ts";
import type { Engine } from "../engine/engine.ts";
import { StatementError } from "../engine/session.ts";
import { Scd2Error } from "../errors.ts";

export function overflow(detail: string): Scd2Error {
  return new Scd2Error(
    "refused",
    "A measure overflows, and nothing is rounded or wrapped around. Cast what it adds up to a wider type, " +
      `as in sum(CAST(x AS DECIMAL(38, 0))). (${detail})`,
  );
}

/** Runs SQL that has passed its trial on no rows, so that a damaged file or a value is the cause if it fails. */
export async function explainingFailure<T>(
  engine: Engine,
  suspects: readonly Suspect[],
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await engine.namingDamage(suspects, work);
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    if (/overflow|out.of.range/i.test(error.reason)) throw overflow(error.reason);
    throw new Scd2Error("refused", `The mart's SQL fails on the data. Correct the one or the other. (${error.reason})`);
  }
}
