// An engine says which value failed in a user's expression, but not where it stands.

import type { Engine } from "../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import { StatementError } from "../engine/session.ts";
import { quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";

/** The least number from 0 to `last` for which a test holds, given that it holds for all later ones. */
async function leastWhere(last: number, holds: (number: number) => Promise<boolean>): Promise<number> {
  let [low, high] = [0, last];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (await holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/**
 * For `catch`, where `aggregates` over a relation failed: refuses the source by the first row that fails. If it takes no
 * row to fail, the error goes on.
 */
export function namingRow(
  engine: Engine,
  { select }: RawRelation,
  aggregates: string,
  flag: string,
): (error: unknown) => Promise<never> {
  const failureIn = (rows: string): Promise<StatementError | undefined> =>
    engine.run(`SELECT ${aggregates} FROM (${select}) WHERE ${rows}`).then(
      () => undefined,
      (error: unknown) => (error instanceof StatementError ? error : Promise.reject(error)),
    );
  return async (error) => {
    if (!(error instanceof StatementError) || (await failureIn(`${SOURCE_ROW} < 0`))) throw error;
    const files = await engine.all<{ file: string; last: bigint }>(
      `SELECT ${SOURCE_FILE} AS file, max(${SOURCE_ROW}) AS "last" FROM (${select}) GROUP BY 1 ORDER BY 1`,
    );
    const upTo = (index: number): string => `${SOURCE_FILE} <= ${quoteText(files[index]?.file ?? "")}`;
    const found = files[await leastWhere(files.length - 1, async (index) => !!(await failureIn(upTo(index))))];
    if (!found) throw error;
    const before = (row: number): string => `${SOURCE_FILE} = ${quoteText(found.file)} AND ${SOURCE_ROW} <= ${row}`;
    const row = await leastWhere(Number(found.last), async (last) => !!(await failureIn(before(last))));
    const { reason } = (await failureIn(before(row))) ?? error;
    throw new Scd2Error(
      "refused",
      `${flag} fails on ${found.file}, row ${row}. Correct the source, or let ${flag} allow for such a value. (${reason})`,
    );
  };
}
