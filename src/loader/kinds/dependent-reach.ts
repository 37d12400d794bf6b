// Which keys a load of dependent events changes, and how far back it reads them.

import { countRows } from "../../engine/session.ts";
import { quoteName, unionAll } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import type { SeenEvents } from "../../history/events-table.ts";
import type { Time } from "../../history/time.ts";
import { momentOf } from "./arrivals.ts";
import type { EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";
import { chainsOf, keyChanges } from "./key-changes.ts";
import type { LogSurvey } from "./log-state.ts";
import { reachOf, seenEvents, storedVersions, timeOf } from "./reach.ts";
import { asDeletes, keysReaching } from "./truncates.ts";

interface Arrived {
  /** The arrivals but for the truncates. */
  readonly keyed: string;
  /** `allTruncates`, if there are any. */
  readonly truncates: string | undefined;
  readonly log: LogSurvey | undefined;
  readonly mayKeep: boolean;
}

/** What the arrivals act on. */
export interface Surroundings {
  /** The earliest moment from which a key is computed. */
  readonly first: Time;
  readonly stored: string;
  readonly seen: string | undefined;
  /** The truncates, as a delete of each key. */
  readonly deletes: string | undefined;
  readonly keyChanges: string | undefined;
  readonly mayKeep: boolean;
  /** Whether `seen` has events whose times were raised, and may be raised otherwise. */
  readonly timesMove: boolean;
}

/** `k*, moment`: the keys with a stored event from `first` on, or with any. */
async function keysWithEvents(work: EventsDerivation, seen: SeenEvents, first: Time | undefined): Promise<string> {
  const { engine, columns, fields, history } = work;
  const [moment, time] = [fields.moment, fields.time].map(({ name }) => quoteName(name));
  const from = first === undefined ? undefined : literal(history.timeType, first);
  const { select } = await engine.readTable({
    ...seen,
    fields: [...history.key.map((field) => ({ ...field, required: false })), fields.moment, fields.time],
    filters: first === undefined ? [] : [{ fieldId: fields.moment.id, min: first }],
    reduce: (rows) => `SELECT * FROM (
        SELECT ${columns.renamedKey()}, ${from ?? moment} AS moment FROM (${rows})
        WHERE ${from ? `${moment} >= ${from}` : `${time} IS NOT NULL`})
      WHERE k0 IS NOT NULL`,
  });
  return select;
}

/** Undefined if they touch no key. */
export async function surroundingsOf(
  work: EventsDerivation,
  { keyed, truncates, log, mayKeep }: Arrived,
  seenBefore: SeenEvents | undefined,
): Promise<Surroundings | undefined> {
  const { engine, keep, columns, history } = work;
  const { keys } = columns;
  const timesMove = !!seenBefore && !!log && !log.isAppended;
  // Elsewhere the version before the earliest arrival has every previous value.
  const isWhole = timesMove || columns.hasUntracked;
  const firstOf = (rows: string): Promise<Time | undefined> => timeOf(work, history.timeType, "min(moment)", rows);
  const freshCut = truncates ? await firstOf(`SELECT * FROM (${truncates}) WHERE origin = ${ORIGIN.fresh}`) : undefined;
  const cut = truncates && timesMove ? await firstOf(truncates) : freshCut;

  const touched = [`SELECT ${keys}, moment FROM (${keyed})`];
  if (freshCut !== undefined) touched.push(await keysReaching(work, cut ?? freshCut));
  if (seenBefore && (freshCut !== undefined || log?.hasEarlierCopy)) {
    touched.push(await keysWithEvents(work, seenBefore, timesMove ? undefined : freshCut));
  }
  if ((await countRows(engine, `(SELECT * FROM (${unionAll(touched)}) LIMIT 1)`)) === 0) return undefined;
  const changes = mayKeep ? await keyChanges(work, keyed, timesMove ? seenBefore : undefined) : undefined;
  const chains = changes && (await chainsOf(work, changes, unionAll(touched)));
  if (chains) touched.push(`SELECT ${keys}, ${momentOf(work, "clocked")} FROM (${chains})`);

  // In a log, a truncate may follow events that the clock puts after it.
  const reachWith = (moments: string): ReturnType<typeof reachOf> =>
    log && cut !== undefined
      ? reachOf(work, `SELECT ${keys}, least(moment, ${literal(history.timeType, cut)}) AS moment FROM (${moments})`)
      : reachOf(work, moments);
  let reach = await reachWith(unionAll(touched));
  let seen = seenBefore && (await seenEvents(work, seenBefore, reach, isWhole));
  if (seen && isWhole) {
    reach = await reachWith(`SELECT ${keys}, since AS moment FROM (${reach.select})
      UNION ALL SELECT ${keys}, moment FROM (${seen}) WHERE happened IS NOT NULL`);
  }
  const stored = await storedVersions(work, reach);
  if (seen && isWhole) {
    const starts = `SELECT ${keys}, min(since) AS since
      FROM (SELECT * FROM (${reach.select}) UNION ALL SELECT ${keys}, starts FROM (${stored})) GROUP BY ${keys}`;
    seen = `SELECT event.* FROM (${seen}) AS event SEMI JOIN (${starts}) AS reached
      ON ${columns.sameKey("event", "reached")} AND moment >= since`;
  }
  const ofEachKey = `SELECT * FROM (${reach.select}) AS reached JOIN (${truncates}) AS cut ON moment >= since`;
  const deletes = truncates && (await keep(asDeletes(work, ofEachKey, true)));
  return { first: reach.first, stored, seen, deletes, keyChanges: chains, mayKeep, timesMove };
}
