import { IS_DELETE } from "../../engine/merge.ts";
import { countWhere } from "../../engine/session.ts";
import { quoteName } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { required } from "../../errors.ts";
import { firstIdOf } from "../../history/alterations.ts";
import { looksOpen } from "../../history/conditions.ts";
import { findColumn } from "../../history/settings.ts";
import type { Field } from "../../iceberg/types.ts";
import { followsLog } from "../../sources/feeds/presets.ts";
import { orderColumns } from "../options.ts";
import { nullKeyRule, type RowRule, refuseAny } from "../refusal.ts";
import { checkedSource, type EventsDerivation } from "./derivation.ts";
import { marks, marksAgainstSeen, sourceMarks, TRUNCATES } from "./marks.ts";

/**
 * `moment` is an event's time as a validity value, `happened` its full value, `place*` what orders those of one time,
 * and `gone` marks a delete. Any marks follow.
 */
function timing(work: EventsDerivation): string {
  return `moment, happened ${work.order.places()}, gone ${marks(work)}`;
}

/** Events are relations of these columns. */
export function eventColumns(work: EventsDerivation): string {
  return `${work.columns.keys} ${work.columns.values()}, ${timing(work)}`;
}

/** SQL: an event's time as a validity value. */
export function momentOf({ engine, history }: EventsDerivation, time: string): string {
  return history.timeType === "date" ? `CAST(${engine.dialect.localTime(time, history.timeZone)} AS DATE)` : time;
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
  const keyRule = nullKeyRule(history);
  const rules: RowRule[] = [
    fields.marks ? { ...keyRule, condition: `(${keyRule.condition}) AND NOT ${TRUNCATES}` } : keyRule,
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
  const marked = fields.marks && sourceMarks(work);
  const source = await checkedSource(
    work,
    {
      fields: [...columns.carried, ...times, ...order],
      identity: [...history.key, ...times, ...order],
      sourceNames,
      ...marked?.reading,
    },
    rules,
  );
  const moment = momentOf(work, happened);
  const places = work.order.places(
    (place, { field }) => `${order.includes(field) ? quoteName(field.name) : literal(field.type, null)} AS ${place}`,
  );
  const select = await keep(`SELECT ${columns.renamed(IS_DELETE)}, ${moment} AS moment, ${happened} AS happened
    ${places}, ${IS_DELETE} AS gone ${marked?.select ?? ""} FROM (${source.select})`);
  return { select, rows: source.rows };
}

/** What two events share if they are one, or rivals. */
function tieOf({ columns, order }: EventsDerivation): string {
  return `${columns.keys}, happened ${order.places()}`;
}

/** Of an event that was sent again with values for later columns, only that form. */
export function fullestForms(work: EventsDerivation, seen: string): string {
  return `SELECT * FROM (
    SELECT *, max(last_column) OVER (PARTITION BY ${tieOf(work)}) AS most FROM (${seen})) WHERE last_column = most`;
}

/**
 * The arrivals, each compared with the event that it ties with. A column that the source lacks says nothing, and so has
 * that event's value. `completes` marks those that agree with it in every column that the table had then.
 */
function againstSeen(work: EventsDerivation, arrivals: string, seen: string): string {
  const { columns, order } = work;
  const [sent, earlier] = [(name: string) => `sent.${name}`, (name: string) => `earlier.${name}`];
  const given = (value: string, name: string): string =>
    findColumn(work.sourceColumns, name) ? sent(value) : earlier(value);
  const asItWas = columns.equal(
    "all",
    (value, field) => `(CASE WHEN last_column >= ${firstIdOf(work.state, field)} THEN ${given(value, field.name)} END)`,
    earlier,
  );
  const values = columns.values((value, { name }) => `${given(value, name)} AS ${value}`);
  const marked = work.fields.marks && marksAgainstSeen(work);
  return `SELECT ${columns.keysOf("sent")} ${values}, sent.moment, sent.happened ${order.places(sent)}, sent.gone
      ${marked?.select ?? ""},
      coalesce(sent.gone = earlier.gone AND ${asItWas} ${marked ? `AND ${marked.agree}` : ""}, false) AS completes
    FROM (${arrivals}) AS sent LEFT JOIN (${fullestForms(work, seen)}) AS earlier
    ON ${columns.sameKey("sent", "earlier")} AND sent.happened = earlier.happened AND ${order.equal(sent, earlier)}`;
}

async function refuseRivals(work: EventsDerivation, distinct: string): Promise<void> {
  const { columns, order, options } = work;
  const named = orderColumns(options);
  const orderRemedy = followsLog(options)
    ? "A log has one change at each position: see that the source holds the changes of one table alone."
    : named.length === 0
      ? "Name a column that orders them with --order-by."
      : `Give each its own value of ${named.join(", ")}.`;
  const places = order.places((place, { position }) => `${place} AS "(order${position ? ` ${position + 1}` : ""})"`);
  await refuseAny(
    work,
    {
      broken: "different events of one key have the same time and order",
      remedy:
        `${orderRemedy} If they are to replace events loaded before, ` +
        "send the later events of those keys with them, and add --reset-state.",
    },
    `SELECT ${columns.named()}, happened AS "(time)" ${places}, gone AS "(delete)", known AS "(loaded before)"
      FROM (
        SELECT *, count(CASE WHEN NOT known THEN 1 END) OVER tie AS newcomers, bool_or(known) OVER tie AS any_known,
          bool_or(NOT known AND NOT completes) OVER tie AS any_unrelated
        FROM (${distinct}) WINDOW tie AS (PARTITION BY ${tieOf(work)}))
      WHERE newcomers > 1 OR (any_known AND any_unrelated)`,
  );
}

/**
 * The arrivals that are new, each once, and how many were seen before. One that brings values for columns which the
 * table has gained since is new. Refuses events that tie and differ otherwise.
 */
export async function freshEvents(
  work: EventsDerivation,
  arrivals: { readonly select: string; readonly rows: number },
  seenRows: string | undefined,
): Promise<{ select: string; fresh: number; known: number }> {
  const { engine, keep, columns } = work;
  const names = eventColumns(work);
  const seen = seenRows && `SELECT * FROM (${seenRows}) WHERE happened IS NOT NULL`;
  const withSeen = (arrived: string): string => `SELECT ${names}, completes, true AS arrived FROM (${arrived})
    ${seen ? `UNION ALL SELECT ${names}, false, false FROM (${seen})` : ""}`;
  const alone = `SELECT *, false AS completes FROM (${arrivals.select})`;
  const ties = await engine.all(
    `SELECT 1 AS tie FROM (${withSeen(alone)}) GROUP BY ${tieOf(work)} HAVING count(*) > 1 LIMIT 1`,
  );
  if (ties.length === 0) return { select: arrivals.select, fresh: arrivals.rows, known: 0 };

  const alike = columns.grouping(timing(work));
  const distinct = await keep(`SELECT ${alike.select},
      bool_or(arrived) AS arrived, bool_or(NOT arrived) AS known, bool_or(completes) AS completes
    FROM (${withSeen(seen ? againstSeen(work, arrivals.select, seen) : alone)}) GROUP BY ${alike.by}`);
  await refuseRivals(work, distinct);
  const counts = await countWhere(engine, distinct, { fresh: "NOT known", known: "known AND arrived" });
  return { select: `SELECT ${names} FROM (${distinct}) WHERE NOT known`, ...counts };
}
