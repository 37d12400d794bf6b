// In a feed's key change, the new key may keep values of the old one. Those are its own, but the events table has them
// only under the old key, and a later load would work them out anew as NULL.
import type { TableAt } from "../../engine/engine.ts";
import { countRows } from "../../engine/session.ts";
import { nameList, quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { required } from "../../errors.ts";
import { isOpen, reaches } from "../../history/conditions.ts";
import { type EventFields, eventFields, type SeenEvents } from "../../history/events-table.ts";
import type { History } from "../../history/settings.ts";
import type { EventsState } from "../../history/state.ts";
import { currentSchema } from "../../iceberg/metadata.ts";
import type { Field } from "../../iceberg/types.ts";
import type { Run } from "../../run/run.ts";
import type { Keys } from "./keys.ts";

/** How many key changes of one moment are followed to a key that has a version. */
const LONGEST_CHAIN = 16;

/** SQL: these columns as one value, whose members are `c0`, `c1` and so on. */
function packed(fields: readonly Field[]): string {
  return `struct_pack(${fields.map(({ name }, index) => `c${index} := ${quoteName(name)}`).join(", ")})`;
}

/** `leaver, heir, moment`: the key changes that keep a value, at the moments when an erased key was deleted. */
async function keyChanges(
  { engine }: Run,
  keys: Keys,
  seen: SeenEvents,
  own: EventFields,
): Promise<string | undefined> {
  const { kept } = required(own.marks, "the marks");
  const place = [own.time, ...own.order.map(({ field }) => field)];
  const [moment, gone] = [own.moment, own.deletes].map(({ name }) => quoteName(name));
  const left = await engine.readTable({
    ...seen,
    fields: [...keys.fields, own.moment, own.deletes],
    filters: keys.filters,
    reduce: (rows) =>
      `SELECT ${moment} FROM (${rows}) SEMI JOIN (${keys.select}) USING (${nameList(keys.fields)}) WHERE ${gone}`,
  });
  if ((await countRows(engine, `(${left.select})`)) === 0) return undefined;
  const { select } = await engine.readTable({
    ...seen,
    fields: [...keys.fields, own.moment, own.deletes, kept, ...place],
    reduce: (
      rows,
    ) => `SELECT ${packed(keys.fields)} AS "key", ${moment} AS moment, ${gone} AS gone, ${packed(place)} AS place
      FROM (${rows}) SEMI JOIN (${left.select}) USING (${moment})
      WHERE ${quoteName(own.time.name)} IS NOT NULL AND ${quoteName(required(keys.fields[0], "a key").name)} IS NOT NULL
        AND (${gone} OR ${quoteName(kept.name)} IS NOT NULL)`,
  });
  return `SELECT leaver, "key" AS heir, moment FROM (${select})
    JOIN (SELECT place, first("key") AS leaver FROM (${select}) WHERE gone GROUP BY place HAVING count(DISTINCT "key") = 1)
    USING (place) WHERE NOT gone`;
}

/**
 * A SELECT of rows for the events table: for each key that took over from an erased one, its version of that moment.
 * Such a row has no time, as one of another kind of load. Undefined if there is no such key.
 */
export async function inheritances(
  run: Run,
  keys: Keys,
  history: History,
  versions: TableAt,
  seen: SeenEvents,
  { holds, log, orderType, laterOrderTypes = [] }: EventsState,
): Promise<string | undefined> {
  if (!holds?.kept || !log) return undefined;
  const { engine } = run;
  const own = eventFields(history, [], [orderType ?? null, ...laterOrderTypes], true);
  const changes = await keyChanges(run, keys, seen, own);
  if (!changes) return undefined;
  const erased = `SELECT ${packed(keys.fields)} FROM (${keys.select})`;
  const { name: lines } = await engine.keep(`WITH RECURSIVE changes AS (${changes}), lines AS (
      SELECT heir, heir AS bearer, moment, 0 AS steps FROM changes WHERE leaver IN (${erased}) AND heir NOT IN (${erased})
      UNION SELECT lines.heir, changes.heir, moment, steps + 1 FROM lines JOIN changes USING (moment)
      WHERE leaver = bearer AND steps < ${LONGEST_CHAIN} AND changes.heir NOT IN (${erased}))
    SELECT * FROM lines`);
  if ((await countRows(engine, lines)) === 0) return undefined;

  const { fields } = currentSchema(seen.metadata);
  const carried = fields.filter(({ id }) => !own.all.some((field) => field.id === id));
  const alias = (field: Field): Field => ({ ...field, name: `f${field.id}` });
  const [start, end] = [history.validFrom, history.validTo].map((field) => alias(field).name) as [string, string];
  const key = packed(keys.fields.map(alias));
  const stored = await engine.readTable({
    ...versions,
    fields: [...carried, history.validFrom, history.validTo].map(alias),
    reduce: (rows) => `SELECT * FROM (${rows}) WHERE ${key} IN (SELECT bearer FROM ${lines})`,
  });
  const given = new Map([
    ...carried.map((field) => [field.id, alias(field).name] as const),
    ...keys.fields.map(({ id }, index) => [id, `heir.c${index}`] as const),
    [own.moment.id, `greatest(moment, ${start})`],
    [own.deletes.id, "false"],
    [own.lastColumn.id, String(Math.max(...carried.map(({ id }) => id)))],
  ]);
  const values = fields.map(
    ({ id, name, type }) => `${given.get(id) ?? literal(String(type), null)} AS ${quoteName(name)}`,
  );
  // A version that starts after the change does so because its time was raised.
  const { name } =
    await engine.keep(`SELECT ${values.join(", ")} FROM ${lines} JOIN (${stored.select}) ON ${key} = bearer
    WHERE (${isOpen(history, end)} OR ${reaches(history, end, "moment")}) AND (steps = 0 OR ${start} <= moment)
    QUALIFY row_number() OVER (PARTITION BY heir, moment ORDER BY ${start} > moment, steps, ${start}) = 1`);
  return (await countRows(engine, name)) > 0 ? `SELECT * FROM ${name}` : undefined;
}
