// From each key's line of events to the versions that change.
import { endBefore } from "../../history/conditions.ts";
import { eventColumns } from "./arrivals.ts";
import type { Derivation, EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";
import { MANY_EVENTS, plainKeysOf } from "./plain-keys.ts";

/** The event that counts at each moment of each key: the last by `line`, the terms of an ORDER BY. */
function decisiveEvents(work: EventsDerivation, events: string, line: string): string {
  const { keys } = work.columns;
  return `SELECT ${eventColumns(work)}, origin, implied, next_moment FROM (
      SELECT *, lead(moment) OVER (PARTITION BY ${keys} ORDER BY ${line}) AS next_moment
      FROM (${work.order.ranked(events, `${keys}, happened`)})
    ) WHERE next_moment IS DISTINCT FROM moment`;
}

function endOfVersion({ columns, history }: Derivation): string {
  return `CASE WHEN next_moment IS NULL THEN ${columns.openEnd} ELSE ${endBefore(history, "next_moment")} END`;
}

/** A run of events with equal tracked values is one version, which has the untracked values of the last. */
function versionsOf(work: Derivation, decisive: string): string {
  const { columns } = work;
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
  return `SELECT ${keys} ${columns.values()}, starts, ${endOfVersion(work)} AS ends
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

/** Each key's events, with `origin` and `implied`, and what they act on. */
interface Lines {
  readonly events: string;
  /** The terms of an ORDER BY, by which the last event of a moment counts. */
  readonly line: string;
  readonly stored: string;
  readonly seen: string | undefined;
  /** How many of the events are new. */
  readonly fresh: number;
}

interface Decided {
  /** The event that counts at each moment of each key, with `next_moment`. */
  readonly decisive: string;
  /** Those of them that only the table shows. */
  readonly implied: string;
  /** What turns the stored versions into those of the decisive events. */
  readonly increment: string;
}

export async function decide(work: EventsDerivation, { events, line, stored, seen, fresh }: Lines): Promise<Decided> {
  const { keep, columns } = work;
  // With untracked columns the start of every stored version is implied, so only new keys could be plain.
  const isFutile = fresh < MANY_EVENTS || (columns.hasUntracked && work.base !== undefined);
  const plain = isFutile ? undefined : await plainKeysOf(work, events, seen);
  const decisive = await keep(decisiveEvents(work, plain?.others(events) ?? events, line));
  const changes = changesTo(work, versionsOf(work, decisive), plain?.others(stored) ?? stored);
  const implied = `SELECT * FROM (${decisive}) WHERE implied`;
  if (!plain) return { decisive, implied, increment: columns.increment(changes) };

  const added = `SELECT ${columns.keys} ${columns.values()}, moment, ${endOfVersion(work)}, false
    FROM (${plain.decisive}) WHERE NOT gone AND (origin = ${ORIGIN.fresh} OR next_moment IS NOT NULL)`;
  return {
    decisive: `${decisive} UNION ALL ${plain.decisive}`,
    implied,
    increment: columns.increment(`${changes} UNION ALL ${added}`),
  };
}
