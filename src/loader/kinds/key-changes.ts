// A key change is a delete and a write of another key, at one time and place in a log.

import { countRows } from "../../engine/session.ts";
import { quoteName } from "../../engine/sql.ts";
import { required } from "../../errors.ts";
import type { SeenEvents } from "../../history/events-table.ts";
import type { EventsDerivation } from "./derivation.ts";
import { feedOf } from "./log-order.ts";
import { IS_TRUNCATE } from "./marks.ts";

/** `k*, clocked, place*, gone`: both halves of each key change that keeps a value. Undefined if there are none. */
export async function keyChanges(
  work: EventsDerivation,
  arrivals: string,
  seen: SeenEvents | undefined,
): Promise<string | undefined> {
  const { engine, columns, fields, order, history } = work;
  const feed = feedOf(work.options);
  // Delta's changes that share a place have nothing to do with each other.
  if (feed === undefined || feed === "delta") return undefined;
  const halves = (events: string): string => `SELECT ${columns.keys}, happened AS clocked ${order.places()}, gone
    FROM (${events}) WHERE happened IS NOT NULL AND NOT ${IS_TRUNCATE} AND (gone OR keeps IS NOT NULL)`;
  let candidates = halves(arrivals);
  if (seen) {
    const { kept, operation } = required(fields.marks, "the marks");
    const aliases = [
      ...Object.entries({ happened: fields.time, gone: fields.deletes, keeps: kept, operation }),
      ...fields.order.map(({ field, position }) => [`place${position}`, field] as const),
    ];
    const renamed = aliases.map(([alias, { name }]) => `${quoteName(name)} AS ${alias}`).join(", ");
    const { select } = await engine.readTable({
      ...seen,
      fields: [...history.key.map((field) => ({ ...field, required: false })), ...aliases.map(([, field]) => field)],
      reduce: (rows) => halves(`SELECT ${columns.renamedKey()}, ${renamed} FROM (${rows})`),
    });
    candidates += ` UNION ALL ${select}`;
  }
  const changes = await work.keep(`SELECT ${columns.keys}, clocked ${order.places()}, gone FROM (
      SELECT *, count(CASE WHEN gone THEN 1 END) OVER place AS deletes, count(*) OVER place AS halves
      FROM (SELECT DISTINCT * FROM (${candidates}) WHERE ${order.isPlaced})
      WINDOW place AS (PARTITION BY clocked ${order.places()}))
    WHERE deletes = 1 AND halves > 1`);
  return (await countRows(engine, `(${changes})`)) > 0 ? changes : undefined;
}

/** SQL: the rows of two relations have the same time of the source, and place. */
export function samePlace({ order }: EventsDerivation, one: string, other: string): string {
  const sideOf = (relation: string) => (place: string) => `${relation}.${place}`;
  return `${one}.clocked = ${other}.clocked AND ${order.equal(sideOf(one), sideOf(other))}`;
}

/** `k*, clocked`: the key changes that these keys have gone through, under whatever key. */
export async function chainsOf(work: EventsDerivation, changes: string, keyed: string): Promise<string> {
  const { engine, keep, columns } = work;
  const ofKeys = (keys: string): string => `SELECT * FROM (${changes}) SEMI JOIN (${keys}) USING (${columns.keys})`;
  let found = await keep(ofKeys(keyed));
  for (let before = 0; ; ) {
    const count = await countRows(engine, `(${found})`);
    if (count === before) return found;
    before = count;
    found = await keep(
      ofKeys(`SELECT * FROM (${changes}) AS half SEMI JOIN (${found}) AS other ON ${samePlace(work, "half", "other")}`),
    );
  }
}
