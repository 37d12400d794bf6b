import { keyFilters } from "../../engine/narrow.ts";
import { quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { parseValue } from "../../engine/value-text.ts";
import { required } from "../../errors.ts";
import { endBefore, endTimeBefore, isOpen, periodFilters } from "../../history/conditions.ts";
import type { LatestEvent, SeenEvents } from "../../history/events-table.ts";
import type { Time } from "../../history/time.ts";
import type { RangeFilter } from "../../iceberg/types.ts";
import { storedTable } from "../context.ts";
import { orderColumns } from "../options.ts";
import { noticeAny } from "../refusal.ts";
import { eventColumns, freshEvents, readArrivals } from "./arrivals.ts";
import type { Derivation, Derived, EventsDerivation } from "./derivation.ts";
import { judgeOldEvents } from "./forgotten.ts";
import { ORIGIN, Snapshots } from "./implied.ts";

// Each key's history is computed anew from its earliest arrival on. What came before is in the stored version that
// reaches that moment. Stored versions count as events too, which only matters where no event made them.

interface DerivedFromEvents extends Pick<Derived, "rows"> {
  /** Absent if no event is new. `record` has the rows to add to the events table, under its names. */
  readonly news?: Pick<Derived, "increment"> & { readonly record: string; readonly latest: LatestEvent };
}

/** Where each key's history is computed from, as `k*, since`, and the bounds of all that. */
interface Reach {
  readonly select: string;
  readonly first: Time;
  readonly keyFilters: readonly RangeFilter[];
}

async function reachOf({ engine, keep, columns, history }: Derivation, moments: string): Promise<Reach> {
  const { keys } = columns;
  const select = await keep(`SELECT ${keys}, min(moment) AS since FROM (${moments}) GROUP BY ${keys}`);
  const { first } = await engine.one<{ first: string }>(
    `SELECT CAST(min(since) AS VARCHAR) AS "first" FROM (${select})`,
  );
  return {
    select,
    first: required(parseValue(history.timeType, first), "a time") as Time,
    keyFilters: await keyFilters(engine, history, `(${select})`),
  };
}

async function storedVersions(work: Derivation, reach: Reach): Promise<string> {
  const { engine, columns, history, target } = work;
  const { select } = await engine.readTable({
    ...storedTable(work),
    fields: target.schema.fields,
    filters: [...periodFilters(history, endTimeBefore(history, reach.first), undefined), ...reach.keyFilters],
    reduce: (rows) => `SELECT * FROM (${columns.versions(rows)}) JOIN (${reach.select}) USING (${columns.keys})
      WHERE ${isOpen(history, "ends")} OR ends >= ${endBefore(history, "since")}`,
  });
  return select;
}

async function seenEvents(work: EventsDerivation, seen: SeenEvents, reach: Reach): Promise<string> {
  const { engine, columns, fields, order } = work;
  const { moment, time, deletes, lastColumn } = fields;
  const renamed = `${columns.renamed()}, ${quoteName(moment.name)} AS moment, ${quoteName(time.name)} AS happened
    ${order.places((place, { field }) => `${quoteName(field.name)} AS ${place}`)}, ${quoteName(deletes.name)} AS gone,
    ${quoteName(lastColumn.name)} AS last_column`;
  const { select } = await engine.readTable({
    ...seen,
    fields: fields.all,
    filters: [{ fieldId: moment.id, min: reach.first }, ...reach.keyFilters],
    reduce: (rows) => `SELECT ${eventColumns(work)}, last_column FROM (SELECT ${renamed} FROM (${rows}))
      JOIN (${reach.select}) USING (${columns.keys}) WHERE moment >= since`,
  });
  return select;
}

/** The event that counts at each moment of each key. `implied` marks those that only the table still shows. */
function decisiveEvents(work: EventsDerivation, events: string, implied: string, happened: string): string {
  const { columns, fields, order } = work;
  const { keys } = columns;
  const all = `${events} UNION ALL SELECT ${keys} ${columns.values()}, moment, ${literal(fields.time.type, null)}
    ${order.noPlaces()}, gone, origin, 0, implied FROM (${implied})`;
  // A real event beats a snapshot of its very time, and one that was completed beats its first form.
  const line = `moment, ${happened} NULLS FIRST, happened IS NOT NULL ${order.sorting}, origin, last_column`;
  return `SELECT ${eventColumns(work)}, origin, implied, next_moment FROM (
      SELECT *, lead(moment) OVER (PARTITION BY ${keys} ORDER BY ${line}) AS next_moment
      FROM (${order.ranked(all, `${keys}, happened`)})
    ) WHERE next_moment IS DISTINCT FROM moment`;
}

/** Events as rows of the events table. */
function asRecords({ columns, fields, order }: EventsDerivation, events: string): string {
  const { moment, time, deletes, lastColumn } = fields;
  return `SELECT moment AS ${quoteName(moment.name)}, happened AS ${quoteName(time.name)}
      ${order.places((place, { field }) => `${place} AS ${quoteName(field.name)}`)}, gone AS ${quoteName(deletes.name)},
      ${Math.max(...columns.carried.map(({ id }) => id))} AS ${quoteName(lastColumn.name)}, ${columns.named()}
    FROM (${events})`;
}

async function latestAmong({ engine, fields, order }: EventsDerivation, events: string): Promise<LatestEvent> {
  const last = await engine.one<{ at_time: string; at_place: string | null }>(`
    SELECT CAST(happened AS VARCHAR) AS at_time, CAST(counter AS VARCHAR) AS at_place
    FROM (SELECT happened, ${order.counter} AS counter FROM (${events})) ORDER BY happened DESC, counter DESC NULLS LAST LIMIT 1`);
  const time = required(parseValue(fields.time.type, last.at_time), "a time") as Time;
  return { time, order: last.at_place === null ? undefined : BigInt(last.at_place) };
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

/** The versions that make the table the history of all events so far, whatever their order and batching. */
export async function deriveFromEvents(
  work: EventsDerivation,
  seenBefore: SeenEvents | undefined,
): Promise<DerivedFromEvents> {
  const { keep, columns } = work;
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
  const implied = snapshots.impliedEvents(stored, fresh, seen);
  const decisive = await keep(decisiveEvents(work, events, implied, snapshots.happened));
  await judgeOldEvents(work, decisive, stored, reach.first);
  await snapshots.noticeOlder(fresh);
  await noticeBackwardClock(work, events);
  const news = {
    increment: columns.increment(changesTo(work, versionsOf(work, decisive), stored)),
    record: asRecords(
      work,
      `SELECT ${names} FROM (${fresh}) UNION ALL SELECT ${names} FROM (${decisive}) WHERE implied`,
    ),
    latest: await latestAmong(work, fresh),
  };
  return { rows, news };
}

/** Names the keys whose time steps back while their order goes on. An order that repeats is no position in a log. */
async function noticeBackwardClock(work: EventsDerivation, events: string): Promise<void> {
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
