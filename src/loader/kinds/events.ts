import { literal } from "../../engine/types.ts";
import type { SeenEvents } from "../../history/events-table.ts";
import { orderColumns } from "../options.ts";
import { noticeAny } from "../refusal.ts";
import { eventColumns, freshEvents, readArrivals } from "./arrivals.ts";
import type { DerivedFromEvents, EventsDerivation } from "./derivation.ts";
import { decide } from "./event-versions.ts";
import { judgeOldEvents } from "./forgotten.ts";
import { ORIGIN, Snapshots } from "./implied.ts";
import { asRecords, latestAmong, reachOf, seenEvents, storedVersions } from "./reach.ts";

// Each key's history is computed anew from its earliest arrival on. What came before is in the stored version that
// reaches that moment. Stored versions count as events too, which only matters where no event made them.

/** The versions that make the table the history of all events so far, whatever their order and batching. */
export async function deriveFromEvents(
  work: EventsDerivation,
  seenBefore: SeenEvents | undefined,
): Promise<DerivedFromEvents> {
  const { columns, fields, order } = work;
  const names = eventColumns(work);
  const arrivals = await readArrivals(work);
  if (arrivals.rows === 0) return { rows: { read: 0, unchanged: 0, duplicates: 0 } };

  const reach = await reachOf(work, arrivals.select);
  const stored = await storedVersions(work, reach);
  // The first part of a split version takes its untracked values from the events within it.
  const moments = `SELECT ${columns.keys}, moment FROM (${arrivals.select})
    UNION ALL SELECT ${columns.keys}, starts FROM (${stored})`;
  const seenReach = seenBefore && columns.hasUntracked ? await reachOf(work, moments) : reach;
  const seen = seenBefore && (await seenEvents(work, seenBefore, seenReach));
  const { select: fresh, ...counts } = await freshEvents(work, arrivals, seen);
  const rows = {
    read: arrivals.rows,
    unchanged: counts.known,
    duplicates: arrivals.rows - counts.fresh - counts.known,
  };
  if (counts.fresh === 0) return { rows };

  const events = `SELECT ${names}, ${ORIGIN.fresh} AS origin, 0 AS last_column, false AS implied FROM (${fresh})
    ${seen ? `UNION ALL SELECT ${names}, ${ORIGIN.seen}, last_column, false FROM (${seen})` : ""}`;
  const snapshots = new Snapshots(work, seenReach.first);
  const { decisive, implied, increment } = await decide(work, {
    events: `${events} UNION ALL SELECT ${columns.keys} ${columns.values()}, moment, ${literal(fields.time.type, null)}
      ${order.noPlaces()}, gone, origin, 0, implied FROM (${snapshots.impliedEvents(stored, fresh, seen)})`,
    // A real event beats a snapshot of its very time, and one that was completed beats its first form.
    line: `moment, ${snapshots.happened} NULLS FIRST, happened IS NOT NULL ${order.sorting}, origin, last_column`,
    stored,
    seen,
    fresh: counts.fresh,
  });
  await judgeOldEvents(work, decisive, stored, reach.first);
  await snapshots.noticeOlder(fresh);
  await noticeBackwardClock(work, events);
  const news = {
    increment,
    record: asRecords(work, `SELECT ${names} FROM (${fresh}) UNION ALL SELECT ${names} FROM (${implied})`),
    latest: await latestAmong(work, fresh),
  };
  return { rows, news };
}

/** Names the keys whose time steps back while their order goes on. An order that repeats is no position in a log. */
export async function noticeBackwardClock(work: EventsDerivation, events: string): Promise<void> {
  const { columns, order, options, fields } = work;
  const named = orderColumns(options).join(", ");
  if (named === "" || fields.order.length === 0) return;
  const { keys } = columns;
  const previous = (name: string): string => `lag(${name}) OVER line`;
  const placed = `SELECT ${keys}, happened ${order.places()}, origin = ${ORIGIN.fresh} AS is_fresh
    FROM (${events}) WHERE ${order.isPlaced}`;
  const steps = `SELECT ${keys}, happened < ${previous("happened")} AND (is_fresh OR ${previous("is_fresh")}) AS goes_back,
      happened <> ${previous("happened")} AND ${order.equal((place) => place, previous)} AS repeats
    FROM (${order.ranked(placed, keys)}) WINDOW line AS (PARTITION BY ${keys} ORDER BY ${order.sorting.slice(1)}, happened)`;
  await noticeAny(
    work,
    `${options.time} runs backwards while ${named} goes on, and the time decides which change is the later. ` +
      "If the source's clock stepped back, undo this load with rollback or copy_init --replace, " +
      `and load the events with times that follow ${named}, such as times in UTC.`,
    `SELECT ${columns.namedKey()} FROM (${steps}) GROUP BY ${keys} HAVING bool_or(goes_back) AND NOT bool_or(repeats)`,
  );
}
