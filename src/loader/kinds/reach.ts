// What a load of events reads of the two tables, and what it adds to the events table.

import { keyFilters } from "../../engine/narrow.ts";
import { quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { parseValue } from "../../engine/value-text.ts";
import { required } from "../../errors.ts";
import { endBefore, endTimeBefore, isOpen, periodFilters } from "../../history/conditions.ts";
import type { LatestEvent, SeenEvents } from "../../history/events-table.ts";
import { withoutComputed } from "../../history/settings.ts";
import type { Time, TimeType } from "../../history/time.ts";
import type { RangeFilter } from "../../iceberg/types.ts";
import { storedTable } from "../context.ts";
import { eventColumns } from "./arrivals.ts";
import type { Derivation, EventsDerivation } from "./derivation.ts";
import { recordedMarks, storedMarks } from "./marks.ts";

/** Where each key's history is computed from, as `k*, since`, and the bounds of all that. */
interface Reach {
  readonly select: string;
  readonly first: Time;
  readonly keyFilters: readonly RangeFilter[];
}

/** The value of an aggregate over times. Undefined if it is NULL. */
export async function timeOf(
  { engine }: Derivation,
  type: TimeType,
  aggregate: string,
  rows: string,
): Promise<Time | undefined> {
  const { found } = await engine.one<{ found: string | null }>(
    `SELECT CAST(${aggregate} AS VARCHAR) AS found FROM (${rows})`,
  );
  return found === null ? undefined : (required(parseValue(type, found), "a time") as Time);
}

export async function reachOf(work: Derivation, moments: string): Promise<Reach> {
  const { engine, keep, columns, history } = work;
  const { keys } = columns;
  const select = await keep(`SELECT ${keys}, min(moment) AS since FROM (${moments}) GROUP BY ${keys}`);
  return {
    select,
    first: required(await timeOf(work, history.timeType, "min(since)", select), "a time"),
    keyFilters: await keyFilters(engine, history, `(${select})`),
  };
}

export async function storedVersions(work: Derivation, reach: Reach): Promise<string> {
  const { engine, columns, history, target } = work;
  const { select } = await engine.readTable({
    ...storedTable(work),
    fields: withoutComputed(target.schema.fields, history),
    filters: [...periodFilters(history, endTimeBefore(history, reach.first), undefined), ...reach.keyFilters],
    reduce: (rows) => `SELECT * FROM (${columns.versions(rows)}) JOIN (${reach.select}) USING (${columns.keys})
      WHERE ${isOpen(history, "ends")} OR ends >= ${endBefore(history, "since")}`,
  });
  return select;
}

/** Rows of the events table as events, with `last_column`. */
export function asEvents(work: EventsDerivation, rows: string): string {
  const { columns, fields, order } = work;
  const { moment, time, deletes, lastColumn } = fields;
  return `SELECT ${columns.renamed()}, ${quoteName(moment.name)} AS moment, ${quoteName(time.name)} AS happened
    ${order.places((place, { field }) => `${quoteName(field.name)} AS ${place}`)}, ${quoteName(deletes.name)} AS gone,
    ${quoteName(lastColumn.name)} AS last_column ${storedMarks(work)} FROM (${rows})`;
}

/** The stored events of the reach, or with `isWhole` all those of its keys. */
export async function seenEvents(
  work: EventsDerivation,
  seen: SeenEvents,
  reach: Reach,
  isWhole = false,
): Promise<string> {
  const { engine, columns, fields } = work;
  const { select } = await engine.readTable({
    ...seen,
    fields: fields.all,
    filters: [...(isWhole ? [] : [{ fieldId: fields.moment.id, min: reach.first }]), ...reach.keyFilters],
    reduce: (rows) => `SELECT ${eventColumns(work)}, last_column FROM (${asEvents(work, rows)})
      JOIN (${reach.select}) USING (${columns.keys}) ${isWhole ? "" : "WHERE moment >= since"}`,
  });
  return select;
}

/** Events as rows of the events table. */
export function asRecords(work: EventsDerivation, events: string): string {
  const { columns, fields, order } = work;
  const { moment, time, deletes, lastColumn } = fields;
  return `SELECT moment AS ${quoteName(moment.name)}, happened AS ${quoteName(time.name)}
      ${order.places((place, { field }) => `${place} AS ${quoteName(field.name)}`)}, gone AS ${quoteName(deletes.name)},
      ${Math.max(...columns.carried.map(({ id }) => id))} AS ${quoteName(lastColumn.name)}, ${columns.named()}
      ${recordedMarks(work)}
    FROM (${events})`;
}

export async function latestAmong(work: EventsDerivation, events: string): Promise<LatestEvent> {
  const { engine, fields, order } = work;
  const time = required(await timeOf(work, fields.time.type, "max(happened)", events), "a time");
  const { place } = await engine.one<{ place: string | null }>(`SELECT CAST(max(${order.counter}) AS VARCHAR) AS place
    FROM (${events}) WHERE happened = ${literal(fields.time.type, time)}`);
  return { time, order: place === null ? undefined : BigInt(place) };
}
