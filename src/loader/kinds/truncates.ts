// A truncate is stored once, with no key, and counts as a delete of every key.

import { countRows } from "../../engine/session.ts";
import { quoteName, unionAll } from "../../engine/sql.ts";
import { literal, sqlType } from "../../engine/types.ts";
import { endBefore, endTimeBefore, isOpen, periodFilters } from "../../history/conditions.ts";
import type { SeenEvents } from "../../history/events-table.ts";
import type { Time } from "../../history/time.ts";
import { OPERATIONS } from "../../sources/feeds/changes.ts";
import type { Source } from "../../sources/open.ts";
import { deleteCondition, type Reading, selectSource } from "../../sources/typed.ts";
import { blaming, listItems } from "../../sources/user-sql.ts";
import { storedTable } from "../context.ts";
import { noticeAny } from "../refusal.ts";
import type { Derivation, EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";
import { IS_TRUNCATE } from "./marks.ts";
import { asEvents } from "./reach.ts";

/** A `selectSource` in which truncates delete and need no key. A file of nothing else needs only their time and order. */
export async function selectWithTruncates(work: Derivation, source: Source): Promise<Derivation["select"]> {
  const { engine, history, options } = work;
  if (options.truncateWhen === undefined) return work.select;
  listItems(options.truncateWhen, "--truncate-when");
  const truncates = deleteCondition(options.truncateWhen);
  const holdsOthers: boolean[] = [];
  for (const { select, location } of source.relations) {
    const others = `SELECT 1 AS other FROM (${select}) WHERE NOT ${truncates}`;
    const blame = blaming("--truncate-when", "a SQL condition", location);
    await engine.verify(others).catch(blame);
    holdsOthers.push(
      (await engine.namingDamage(source.files, () => countRows(engine, `(${others})`)).catch(blame)) > 0,
    );
  }
  const isKey = (field: Reading["fields"][number]): boolean => history.key.some(({ id }) => id === field.id);
  return (reading) => {
    const fields = reading.fields.map((field) => (isKey(field) ? { ...field, required: false } : field));
    const deleteWhen = `${deleteCondition(reading.deleteWhen)} OR ${truncates}`;
    const timing = reading.identity?.filter((field) => !isKey(field));
    const selects = source.relations.map((relation, index) => {
      const lenient = !holdsOthers[index] && { nullIfMissing: true, identity: timing };
      return selectSource({ ...source, relations: [relation] }, { ...reading, fields, deleteWhen, ...lenient });
    });
    return unionAll(selects);
  };
}

/** All truncates so far, each once, as `moment, happened, place*, txn, origin`. */
export async function allTruncates(
  work: EventsDerivation,
  arrivals: string,
  seen: SeenEvents | undefined,
): Promise<string> {
  const { engine, fields, order, state } = work;
  const timing = `moment, happened ${order.places()}`;
  const among = (events: string, origin: number): string =>
    `SELECT ${timing}, txn, ${origin} AS origin FROM (${events}) WHERE ${IS_TRUNCATE}`;
  const selects = [among(arrivals, ORIGIN.fresh)];
  if (seen && fields.marks && state.events?.holds?.truncates) {
    const { select } = await engine.readTable({
      ...seen,
      fields: fields.all,
      filters: [{ fieldId: fields.marks.operation.id, min: OPERATIONS.truncate, max: OPERATIONS.truncate }],
      reduce: (rows) => among(asEvents(work, rows), ORIGIN.seen),
    });
    selects.push(select);
  }
  return work.keep(`SELECT ${timing}, min(txn) AS txn, min(origin) AS origin, max(origin) = ${ORIGIN.fresh} AS arrived
    FROM (${unionAll(selects)}) GROUP BY ${timing}`);
}

/** Truncates as events, with `origin`: of each key that `truncates` has beside them, or else of none. */
export function asDeletes({ columns, order, history }: EventsDerivation, truncates: string, hasKeys: boolean): string {
  const noKeys = history.key.map(({ type }, index) => `CAST(NULL AS ${sqlType(type)}) AS k${index}`).join(", ");
  return `SELECT ${hasKeys ? columns.keys : noKeys} ${columns.noValues()}, moment, happened ${order.places()},
      true AS gone, CAST(NULL AS VARCHAR) AS keeps, '${OPERATIONS.truncate}' AS operation, txn, origin
    FROM (${truncates})`;
}

/** `k*, moment`: the keys with a version that a truncate of this moment may close. */
export async function keysReaching(work: EventsDerivation, moment: Time): Promise<string> {
  const { engine, columns, history } = work;
  const at = literal(history.timeType, moment);
  const { select } = await engine.readTable({
    ...storedTable(work),
    fields: [...history.key, history.validTo],
    filters: periodFilters(history, endTimeBefore(history, moment), undefined),
    reduce: (rows) => `SELECT ${columns.renamedKey()}, ${at} AS moment FROM (${rows})
      WHERE ${isOpen(history)} OR ${quoteName(history.validTo.name)} >= ${endBefore(history, at)}`,
  });
  return select;
}

/** Names the keys that are written at the very time and order of a truncate. */
export async function noticeTies(work: EventsDerivation, events: string): Promise<void> {
  const { columns, order } = work;
  await noticeAny(
    work,
    "Some events have the time and order of a truncate, and count as after it. If they came before it, " +
      "undo this load with rollback or copy_init --replace, and name a column that orders them with --order-by.",
    `SELECT ${columns.namedKey()} FROM (${events}) GROUP BY ${columns.keys}, happened ${order.places()}
      HAVING bool_or(${IS_TRUNCATE}) AND bool_or(NOT gone) AND max(origin) = ${ORIGIN.fresh}`,
  );
}
