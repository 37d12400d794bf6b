import type { Session } from "../engine/engine.ts";
import { Scd2Error } from "../errors.ts";
import { SOURCE_FILE, SOURCE_ROW } from "./raw.ts";
import { MISFIT } from "./typed.ts";

interface Misfit {
  readonly file: string;
  readonly row: bigint;
  readonly column: string;
  readonly type: string;
  readonly value: string | null;
  readonly total: bigint;
}

const SHOWN_CHARACTERS = 200;

/** Refuses a `selectSource` that holds a value which does not fit its column. */
export async function refuseMisfits(session: Session, select: string): Promise<void> {
  const [first] = await session.all<Misfit>(`
    SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS "row", unnest(${MISFIT}), count(*) OVER () AS total
    FROM (${select}) WHERE ${MISFIT} IS NOT NULL ORDER BY 1, 2 LIMIT 1`);
  if (!first) return;
  const value = first.value === null ? "NULL" : JSON.stringify(first.value.slice(0, SHOWN_CHARACTERS));
  const others = first.total > 1n ? ` ${first.total} rows have such a value.` : "";
  throw new Scd2Error(
    "refused",
    `The value ${value} in ${first.file}, row ${first.row}, does not fit the column "${first.column}" ` +
      `(${first.type}) exactly.${others} Correct the source: nothing is rounded or cut.`,
  );
}
