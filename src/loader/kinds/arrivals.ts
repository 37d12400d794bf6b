import { IS_DELETE } from "../../engine/merge.ts";
import { quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { required } from "../../errors.ts";
import { looksOpen } from "../../history/conditions.ts";
import type { Field } from "../../iceberg/types.ts";
import { orderColumns } from "../options.ts";
import { nullKeyRule, type RowRule } from "../refusal.ts";
import { checkedSource, type EventsDerivation } from "./derivation.ts";

/**
 * `moment` is an event's time as a validity value, `happened` its full value, `place*` what orders those of one time,
 * and `gone` marks a delete.
 */
export function timing({ order }: EventsDerivation): string {
  return `moment, happened ${order.places()}, gone`;
}

/** Events are relations of these columns. */
export function eventColumns(work: EventsDerivation): string {
  return `${work.columns.keys} ${work.columns.values()}, ${timing(work)}`;
}

/** The source's events, checked row by row. */
export async function readArrivals(work: EventsDerivation): Promise<{ select: string; rows: number }> {
  const { engine, keep, columns, fields, history, options } = work;
  const timeName = required(options.time, "a time column");
  const time = { ...fields.time, name: `(${timeName})` };
  const orderNames = orderColumns(options);
  const given = fields.order.filter(({ position }) => position < orderNames.length);
  const order = given.map(({ field }) => field);
  const happened = quoteName(time.name);
  const rules: RowRule[] = [
    nullKeyRule(history),
    {
      condition: `${happened} < '0001-01-02' OR ${looksOpen({ validTo: time, timeType: time.type })}`,
      broken: `an event's time, ${timeName}, is NULL or outside the years 1 to 2900`,
      remedy: "Give every event the time when it happened.",
    },
  ];
  const times: Field[] = [time];
  if (time.type === "timestamp" && history.timeZone !== "UTC") {
    times.push({ ...time, id: -time.id, name: "(instant)", type: "timestamptz" });
    rules.push({
      condition: `"(instant)" <> ${engine.dialect.instant(happened, history.timeZone)}`,
      broken: `an event falls in an hour that the clocks of ${history.timeZone} repeat, which the table cannot order`,
      remedy: "Keep this history in UTC, or in timestamptz columns.",
    });
  }
  const sourceNames = new Map(times.map(({ id }) => [id, timeName]));
  for (const { field, position } of given) sourceNames.set(field.id, required(orderNames[position], "an order column"));
  const source = await checkedSource(
    work,
    { fields: [...columns.carried, ...times, ...order], identity: [...history.key, ...times, ...order], sourceNames },
    rules,
  );
  const moment =
    history.timeType === "date" ? `CAST(${engine.dialect.localTime(happened, history.timeZone)} AS DATE)` : happened;
  const places = work.order.places(
    (place, { field }) => `${order.includes(field) ? quoteName(field.name) : literal(field.type, null)} AS ${place}`,
  );
  const select = await keep(`SELECT ${columns.renamed(IS_DELETE)}, ${moment} AS moment, ${happened} AS happened
    ${places}, ${IS_DELETE} AS gone FROM (${source.select})`);
  return { select, rows: source.rows };
}
