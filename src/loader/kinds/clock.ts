import { orderColumns } from "../options.ts";
import { noticeAny } from "../refusal.ts";
import type { EventsDerivation } from "./derivation.ts";
import { ORIGIN } from "./implied.ts";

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
