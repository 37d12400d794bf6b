// Most keys of a large load only add to their history: each new event comes after all that is stored, has a moment to
// itself, and changes something. Each is then a version that lasts until the next, and no values need sorting.

import { eventColumns } from "./arrivals.ts";
import type { EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";

/** With fewer new events, setting the plain keys apart costs more than it saves. */
export const MANY_EVENTS = 5000;

interface PlainKeys {
  /** The events of the plain keys, with `next_moment`. All are decisive, and are fresh or start an open version. */
  readonly decisive: string;
  /** The rows of a SELECT that are of the other keys. */
  others(rows: string): string;
}

/** `events` have `origin` and `implied`. Equal hashes prove nothing, and only leave a key among the others. */
export async function plainKeysOf(
  work: EventsDerivation,
  events: string,
  seen: string | undefined,
): Promise<PlainKeys> {
  const { engine, keep, columns } = work;
  const { keys, tracked } = columns;
  const hash = tracked.length > 0 ? engine.scanner.hashing.row(tracked) : "0";
  const narrow = `SELECT ${keys}, moment, implied OR origin = ${ORIGIN.seen} AS is_past,
    CASE WHEN NOT gone THEN ${hash} END AS hashed FROM (${events})`;
  const steps = await keep(`SELECT * FROM (
      SELECT ${keys}, moment, lead(moment) OVER line AS next_moment,
        is_past OR moment = lead(moment) OVER line OR hashed = lead(hashed) OVER line AS is_tangled
      FROM (${narrow}) WINDOW line AS (PARTITION BY ${keys} ORDER BY moment))
    WHERE is_tangled OR next_moment IS NOT NULL`);
  // A seen event may be missing from `events`, and with it the start of its version.
  const tangled = await keep(`SELECT DISTINCT ${keys} FROM (
    SELECT ${keys} FROM (${steps}) WHERE is_tangled ${seen ? `UNION ALL SELECT ${keys} FROM (${seen})` : ""})`);
  const those = (rows: string, join: "SEMI" | "ANTI"): string =>
    `SELECT * FROM (${rows}) ${join} JOIN (${tangled}) USING (${keys})`;
  return {
    decisive: `SELECT ${eventColumns(work)}, origin, implied, next_moment FROM (${those(events, "ANTI")})
      LEFT JOIN (SELECT ${keys}, moment, next_moment FROM (${steps})) USING (${keys}, moment)`,
    others: (rows) => those(rows, "SEMI"),
  };
}
