// Partial events, truncates and the changes of a log depend on the events around them. As with any events, each key's
// history is computed anew from some moment on. But the edges of stored versions are told from the outcome of events,
// and are all recorded: one that loses its moment may still give a kept column its value.

import { countWhere } from "../../engine/session.ts";
import { unionAll } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import type { SeenEvents } from "../../history/events-table.ts";
import { eventColumns, freshEvents, fullestForms, readArrivals } from "./arrivals.ts";
import { type Surroundings, surroundingsOf } from "./dependent-reach.ts";
import type { DerivedFromEvents, EventsDerivation } from "./derivation.ts";
import { decide } from "./event-versions.ts";
import { noticeBackwardClock } from "./events.ts";
import { judgeOldEvents } from "./forgotten.ts";
import { ORIGIN, Snapshots, versionEdges } from "./implied.ts";
import { lineColumns, withKeptValues } from "./kept-values.ts";
import { atOwnTimes, feedOf, inLogOrder } from "./log-order.ts";
import { type LogSurvey, logStateAfter, surveyLog } from "./log-state.ts";
import { IS_TRUNCATE, NO_MARKS, STEP } from "./marks.ts";
import { asRecords, latestAmong } from "./reach.ts";
import { allTruncates, asDeletes, noticeTies } from "./truncates.ts";

/** The events that have a time, with `origin`: the fresh ones, those seen, and each truncate for each key. */
function realEvents(work: EventsDerivation, { seen, deletes }: Surroundings, fresh: string): string {
  const { columns, order } = work;
  const names = eventColumns(work);
  const selects = [`SELECT ${names}, ${ORIGIN.fresh} AS origin FROM (${fresh})`];
  if (seen) {
    const sideOf = (relation: string) => (place: string) => `${relation}.${place}`;
    selects.push(`SELECT ${names}, ${ORIGIN.seen}
      FROM (${fullestForms(work, `SELECT * FROM (${seen}) WHERE happened IS NOT NULL`)}) AS earlier
      ANTI JOIN (${fresh}) AS sent ON ${columns.sameKey("sent", "earlier")} AND sent.happened = earlier.happened
        AND ${order.equal(sideOf("sent"), sideOf("earlier"))}`);
  }
  return unionAll(deletes ? [...selects, deletes] : selects);
}

/** What other kinds loaded and the events table lacks, once a moment, in the columns of `versionEdges`. */
function unrecorded(work: EventsDerivation, around: Surroundings, snapshots: Snapshots, real: string): string {
  const { keys } = work.columns;
  const { stored, seen, deletes, timesMove } = around;
  const without = (events: string, others: string | undefined): string =>
    others ? `SELECT * FROM (${events}) ANTI JOIN (${others}) USING (${keys}, moment)` : events;
  const moments = [seen, deletes && `SELECT * FROM (${deletes}) WHERE origin = ${ORIGIN.seen}`].flatMap((events) =>
    events ? `SELECT ${keys}, moment, happened FROM (${events})` : [],
  );
  let edges = versionEdges(work, stored);
  if (moments.length > 0) edges = without(edges, unionAll(moments));
  if (moments.length > 0 && timesMove) {
    // A raised time is no event's own, but every other edge from the key's first event on is recorded.
    const first = `SELECT ${keys}, min(moment) AS first_moment FROM (${unionAll(moments)})
      WHERE happened IS NOT NULL GROUP BY ${keys}`;
    edges = `SELECT edge.* FROM (${edges}) AS edge ANTI JOIN (${first}) AS earliest
      ON ${work.columns.sameKey("edge", "earliest")} AND edge.moment >= first_moment`;
  }
  const held = snapshots.heldAround(stored, real, seen);
  const recorded = seen && timesMove ? `SELECT * FROM (${seen}) WHERE happened IS NULL` : seen;
  const names = `${keys} ${work.columns.values()}, moment, gone, origin, implied`;
  const all = [edges, ...(held ? [without(held, recorded)] : [])].map((each) => `SELECT ${names} FROM (${each})`);
  return `SELECT * FROM (
      SELECT *, row_number() OVER (PARTITION BY ${keys}, moment ORDER BY origin DESC) AS precedence FROM (${unionAll(all)}))
    WHERE precedence = 1`;
}

interface Outcome {
  readonly increment: string;
  /** The edges to record, as events. */
  readonly implied: string;
  readonly raised: string | undefined;
}

async function outcomeOf(
  work: EventsDerivation,
  around: Surroundings,
  fresh: { readonly select: string; readonly rows: number },
  log: LogSurvey | undefined,
): Promise<Outcome> {
  const { keep, columns, fields, order } = work;
  const { stored, seen, first } = around;
  const names = eventColumns(work);
  const events = realEvents(work, around, fresh.select);
  const ordered = log && (await inLogOrder(work, seen || around.deletes ? await keep(events) : events, log.firstCopy));
  const real = ordered?.select ?? atOwnTimes(events);

  const snapshots = new Snapshots(work, first);
  const implied = await keep(`SELECT ${columns.keys} ${columns.values()}, moment,
      ${literal(fields.time.type, null)} AS happened ${order.noPlaces()}, gone, ${NO_MARKS}, origin, implied
    FROM (${unrecorded(work, around, snapshots, real)})`);
  const all = unionAll([
    `SELECT ${lineColumns(work)} FROM (SELECT *, false AS implied FROM (${real}))`,
    `SELECT ${names}, origin, happened, 0, implied FROM (${implied})`,
    ...(seen ? [`SELECT ${names}, ${ORIGIN.seen}, happened, 0, false FROM (${seen}) WHERE happened IS NULL`] : []),
  ]);
  const line = `moment, ${snapshots.happened} NULLS FIRST, happened IS NOT NULL, seq ${order.sorting}, ${STEP}, origin`;
  const whole = around.mayKeep ? await withKeptValues(work, all, line, around.keyChanges) : all;
  const { decisive, increment } = await decide(work, { events: whole, line, stored, seen, fresh: fresh.rows });

  await judgeOldEvents(work, decisive, stored, first);
  await snapshots.noticeOlder(`SELECT * FROM (${real}) WHERE origin = ${ORIGIN.fresh}`);
  if (!log) await noticeBackwardClock(work, `SELECT * FROM (${events}) WHERE NOT ${IS_TRUNCATE}`);
  if (!log && around.deletes) await noticeTies(work, events);
  return {
    increment,
    implied: `SELECT * FROM (${implied}) WHERE implied`,
    raised: ordered?.raised,
  };
}

/** `deriveFromEvents` for a table whose events have marks. */
export async function deriveFromDependentEvents(
  work: EventsDerivation,
  seenBefore: SeenEvents | undefined,
): Promise<DerivedFromEvents> {
  const { engine, state, options } = work;
  const arrivals = await readArrivals(work);
  const read = arrivals.rows;
  if (read === 0) return { rows: { read, unchanged: 0, duplicates: 0 } };

  const has = await countWhere(engine, arrivals.select, { truncates: IS_TRUNCATE, kept: "keeps IS NOT NULL" });
  const { holds: held } = state.events ?? {};
  const holds = {
    kept: !!held?.kept || has.kept > 0 || options.keepPrevious !== undefined,
    truncates: !!held?.truncates || has.truncates > 0,
  };
  const feed = feedOf(options);
  const log = feed === undefined ? undefined : await surveyLog(work, feed, arrivals.select);
  const truncates = holds.truncates ? await allTruncates(work, arrivals.select, seenBefore) : undefined;
  const isFresh = `origin = ${ORIGIN.fresh}`;
  const cuts = truncates
    ? await countWhere(engine, truncates, { fresh: isFresh, known: `arrived AND NOT ${isFresh}` })
    : { fresh: 0, known: 0 };

  const keyed = { select: `SELECT * FROM (${arrivals.select}) WHERE NOT ${IS_TRUNCATE}`, rows: read - has.truncates };
  const around = await surroundingsOf(work, { keyed: keyed.select, truncates, log, mayKeep: holds.kept }, seenBefore);
  const { select: fresh, ...counts } = await freshEvents(work, keyed, around?.seen);
  const [added, unchanged] = [counts.fresh + cuts.fresh, counts.known + cuts.known];
  const rows = { read, unchanged, duplicates: read - added - unchanged };
  if (added === 0) return { rows };

  const outcome = around && (await outcomeOf(work, around, { select: fresh, rows: counts.fresh }, log));
  const together = (...selects: (string | undefined)[]): string =>
    unionAll(selects.flatMap((select) => (select ? `SELECT ${eventColumns(work)} FROM (${select})` : [])));
  const news = together(fresh, truncates && asDeletes(work, `SELECT * FROM (${truncates}) WHERE ${isFresh}`, false));
  return {
    rows,
    news: {
      increment: outcome?.increment,
      record: asRecords(work, together(news, outcome?.implied)),
      latest: await latestAmong(work, news),
      state: { holds, log: log && (await logStateAfter(work, log, news, outcome?.raised)) },
    },
  };
}
