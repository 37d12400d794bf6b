// From each key's line of events to the versions that change.
import { endBefore } from "../../history/conditions.ts";
import { eventColumns } from "./arrivals.ts";
import type { Derivation, EventsDerivation } from "./derivation.ts";

/** The event that counts at each moment of each key: the last by `line`, the terms of an ORDER BY. */
export function decisiveEvents(work: EventsDerivation, events: string, line: string): string {
  const { keys } = work.columns;
  return `SELECT ${eventColumns(work)}, origin, implied, next_moment FROM (
      SELECT *, lead(moment) OVER (PARTITION BY ${keys} ORDER BY ${line}) AS next_moment
      FROM (${work.order.ranked(events, `${keys}, happened`)})
    ) WHERE next_moment IS DISTINCT FROM moment`;
}

/** A run of events with equal tracked values is one version, which has the untracked values of the last. */
function versionsOf({ columns, history }: Derivation, decisive: string): string {
  const { keys } = columns;
  const line = `(PARTITION BY ${keys} ORDER BY moment)`;
  const continued = columns.equal(
    "tracked",
    (value) => value,
    (value) => `lead(${value}) OVER line`,
  );
  const lastOfRun = `SELECT * FROM (
      SELECT *, first_value(moment) OVER line AS first_moment,
        next_moment IS NULL OR gone <> lead(gone) OVER line OR NOT ${continued} AS ends_run
      FROM (${decisive}) WINDOW line AS ${line}
    ) WHERE ends_run`;
  return `SELECT ${keys} ${columns.values()}, starts,
      CASE WHEN next_moment IS NULL THEN ${columns.openEnd} ELSE ${endBefore(history, "next_moment")} END AS ends
    FROM (SELECT *, coalesce(lag(next_moment) OVER ${line}, first_moment) AS starts FROM (${lastOfRun})) WHERE NOT gone`;
}

/** The versions that are not stored so, and the stored ones that are no more. */
function changesTo({ columns }: Derivation, versions: string, stored: string): string {
  const { keys } = columns;
  const equal = columns.same("all", "made", "kept");
  return `SELECT ${keys} ${columns.values((value) => `made.${value}`)}, starts, made.ends, is_made IS NULL AS removes
    FROM (SELECT *, true AS is_made FROM (${versions})) AS made
    FULL JOIN (SELECT *, true AS is_kept FROM (${stored})) AS kept USING (${keys}, starts)
    WHERE is_made IS NULL OR is_kept IS NULL OR (made.ends IS DISTINCT FROM kept.ends) OR NOT ${equal}`;
}

/** The increment that turns the stored versions into those of the decisive events. */
export function incrementOf(work: Derivation, decisive: string, stored: string): string {
  return work.columns.increment(changesTo(work, versionsOf(work, decisive), stored));
}
