// In a feed, the log's order outranks the clock. Times are raised until the two agree, and the events table keeps
// the source's own, so that a late event can change the outcome.

import { countRows } from "../../engine/session.ts";
import { literal } from "../../engine/types.ts";
import { MICROS_PER_DAY } from "../../engine/value-text.ts";
import { Scd2Error } from "../../errors.ts";
import type { Time } from "../../history/time.ts";
import { followsLog } from "../../sources/feeds/presets.ts";
import type { LoadOptions } from "../options.ts";
import { noticeAny, refuseAny } from "../refusal.ts";
import { momentOf } from "./arrivals.ts";
import type { Derivation, EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";
import { IS_COPY, IS_TRUNCATE, STEP } from "./marks.ts";

const REPLICATION = "replication";

/** Whose log orders the events. Undefined if the clock does. */
export function feedOf(options: LoadOptions): string | undefined {
  return followsLog(options) ? (options.feed ?? REPLICATION) : undefined;
}

/** The positions of two logs, or of a log and a clock, do not compare. */
export function refuseOtherOrder({ state, options }: Derivation): void {
  const [before, given] = [state.events?.log?.feed, feedOf(options)];
  if (!state.events || before === given) return;
  const named = (feed: string | undefined): string =>
    feed === undefined
      ? "their time"
      : `the log of ${feed === REPLICATION ? "strategy = replication" : `--feed ${feed}`}`;
  throw new Scd2Error(
    "usage",
    `The table's events are ordered by ${named(before)}, and this load's by ${named(given)}. Load it as before, ` +
      "or add --reset-state, which forgets the events seen so far and keeps the versions.",
  );
}

function byPosition({ order }: EventsDerivation): string {
  return `${order.sorting}, ${STEP}, happened`.slice(1);
}

/** The keys whose events the clock would not order as the log does, or not keep apart. */
function disorderedKeys(work: EventsDerivation, events: string): string {
  const { keys } = work.columns;
  const narrow = `SELECT ${keys}, happened ${work.order.places()}, operation, txn FROM (${events})`;
  return `SELECT DISTINCT ${keys} FROM (
      SELECT ${keys}, happened, operation, txn, lag(happened) OVER line AS prior_time, lag(txn) OVER line AS prior_txn
      FROM (${work.order.ranked(narrow, keys)}) WINDOW line AS (PARTITION BY ${keys} ORDER BY ${byPosition(work)}))
    WHERE happened < prior_time OR (happened = prior_time AND (txn IS DISTINCT FROM prior_txn))
      OR (${IS_COPY} AND prior_time IS NOT NULL)`;
}

/**
 * Adds `leads`: the event is a row of the initial copy, whose position and time may both be those of its reading, and
 * so later than a change that it lacks. A row is of a later copy if a change precedes it in both, and that change is a
 * truncate, dates from the table's first copy or later, or is over a day older, or if its key was copied before.
 */
function withLeads(work: EventsDerivation, events: string, firstCopy: Time | undefined): string {
  const { columns, engine, fields, order } = work;
  const ranked = order.ranked(events, columns.keys);
  if (firstCopy === undefined) return `SELECT *, false AS leads FROM (${ranked})`;
  const micros = engine.dialect.micros("happened");
  const oldest = (condition: string): string => `min(CASE WHEN ${condition} THEN ${micros} END) OVER sofar`;
  const isRecent = `${IS_TRUNCATE} OR happened >= ${literal(fields.time.type, firstCopy)}`;
  const change = oldest(`NOT ${IS_COPY}`);
  const isLater = `${oldest(`NOT ${IS_COPY} AND (${isRecent})`)} <= ${micros}
    OR ${change} < ${micros} - ${MICROS_PER_DAY} OR (${change} <= ${micros} AND ${oldest(IS_COPY)} < ${micros})`;
  return `SELECT *, ${IS_COPY} AND NOT coalesce(${isLater}, false) AS leads FROM (${ranked})
    WINDOW sofar AS (PARTITION BY ${columns.keys} ORDER BY ${byPosition(work)} ROWS UNBOUNDED PRECEDING)`;
}

/** A second copy without a later position would go before the changes that it already holds. */
async function refuseUnplacedCopies(work: EventsDerivation, raised: string): Promise<void> {
  const { columns, order } = work;
  const copied = "CASE WHEN leads THEN clocked END";
  await refuseAny(
    work,
    {
      broken: "a key was copied a second time, and the log does not place that copy after the changes before it",
      remedy:
        "Load the first copy and the changes up to the second. " +
        "Then load the second, with the changes after it alone, and add --reset-state.",
    },
    `SELECT ${columns.namedKey()}, clocked AS "(time of a change)", last_copy AS "(time of the copy)" FROM (
        SELECT *, min(${copied}) OVER of_key AS first_copy, max(${copied}) OVER of_key AS last_copy,
          max_by(${order.counter}, ${copied}) OVER of_key > min_by(${order.counter}, ${copied}) OVER of_key AS is_placed
        FROM (${raised}) WINDOW of_key AS (PARTITION BY ${columns.keys}))
      WHERE is_placed IS NOT TRUE AND NOT leads AND clocked > first_copy AND clocked < last_copy`,
  );
}

/** `inLogOrder` for events that the clock orders. */
export function atOwnTimes(events: string): string {
  return `SELECT *, happened AS clocked, 0 AS seq FROM (${events})`;
}

/**
 * Events with `origin`, at their raised times. `clocked` is the source's time, and `seq` orders those of one time
 * ahead of their places. `raised` selects at least those that moved.
 */
export async function inLogOrder(
  work: EventsDerivation,
  events: string,
  firstCopy: Time | undefined,
): Promise<{ select: string; raised?: string }> {
  const { keep, columns, engine, fields, order } = work;
  const { keys } = columns;
  const disordered = await keep(disorderedKeys(work, events));
  if ((await countRows(engine, `(${disordered})`)) === 0) return { select: atOwnTimes(events) };
  const sofar = `OVER (PARTITION BY ${keys} ORDER BY seq ROWS UNBOUNDED PRECEDING)`;
  // Each tick is a microsecond after the one before it at least, so its time is a running maximum.
  const ticking = `SELECT *, row_number() OVER line AS seq,
      CASE WHEN happened = lag(happened) OVER line AND (txn IS NOT DISTINCT FROM lag(txn) OVER line) THEN 0 ELSE 1 END AS ticks
    FROM (${withLeads(work, `SELECT * FROM (${events}) SEMI JOIN (${disordered}) USING (${keys})`, firstCopy)})
    WINDOW line AS (PARTITION BY ${keys} ORDER BY CASE WHEN leads THEN happened END NULLS LAST, ${byPosition(work)})`;
  const micros = `max(${engine.dialect.micros("happened")} - tick) ${sofar} + tick`;
  const columnsAt = (moment: string, time: string): string =>
    `${keys} ${columns.values()}, ${moment} AS moment, ${time} AS happened ${order.places()}, gone, keeps, operation, txn, origin`;
  const raised = await keep(`SELECT ${columnsAt(momentOf(work, "lifted"), "lifted")}, clocked, seq, leads FROM (
      SELECT *, happened AS clocked, ${engine.dialect.fromMicros(micros, fields.time.type)} AS lifted
      FROM (SELECT *, CAST(sum(ticks) ${sofar} AS BIGINT) AS tick FROM (${ticking})))`);
  if (firstCopy !== undefined) await refuseUnplacedCopies(work, raised);
  await noticeAny(
    work,
    "The source's clock runs backwards while its log goes on. Such a change starts just after the one before it.",
    `SELECT ${columns.namedKey()} FROM (
        SELECT *, max(clocked) ${sofar} > clocked AS goes_back FROM (${raised}) WHERE NOT leads)
      GROUP BY ${keys} HAVING bool_or(goes_back AND origin = ${ORIGIN.fresh})`,
  );
  const same = columnsAt("moment", "happened");
  const select = `SELECT ${same}, clocked, seq FROM (${raised})
    UNION ALL SELECT ${same}, happened, 0 FROM (${events}) ANTI JOIN (${disordered}) USING (${keys})`;
  return { select, raised };
}
