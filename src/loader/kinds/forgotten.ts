// --reset-state forgets the events, but not how far they reached: an older one may have been overtaken among them.
import { literal } from "../../engine/types.ts";
import {
  eventTimeType,
  type LatestEvent,
  laterEvent,
  latestEventIn,
  parseLatestEvent,
} from "../../history/events-table.ts";
import type { History } from "../../history/settings.ts";
import type { LoadState } from "../../history/state.ts";
import { formatTime, parseTime, type Time } from "../../history/time.ts";
import type { Run } from "../../run/run.ts";
import { noticeAny, refuseAny } from "../refusal.ts";
import type { EventsDerivation } from "./derivation.ts";
import { ORIGIN, versionEdges, withShownVersion } from "./implied.ts";
import { withPastSnapshots } from "./snapshots/time.ts";

function forgottenIn({ forgottenUntil, forgottenOrder }: LoadState, history: History): LatestEvent | undefined {
  return forgottenUntil === undefined ? undefined : parseLatestEvent(history, forgottenUntil, forgottenOrder);
}

/** The state after --reset-state. */
export async function forgetting(run: Run, history: History, state: LoadState): Promise<LoadState> {
  const { events, ...rest } = withPastSnapshots(state);
  const latest = events && (await latestEventIn(run, history, events));
  if (latest === undefined) return rest;
  // An event from the future was wrong, and must not put the real ones in doubt.
  const now = parseLatestEvent(history, new Date().toISOString());
  const { time, order } = laterEvent(latest.time < now.time ? latest : now, forgottenIn(state, history));
  return { ...rest, forgottenUntil: formatTime(time, eventTimeType(history)), forgottenOrder: order?.toString() };
}

/**
 * Judges the fresh events that are as old as forgotten ones, and change what the table shows. One that may be a replay
 * is refused where it would undo the start or end of a version, or a record's present.
 */
export async function judgeOldEvents(
  work: EventsDerivation,
  decisive: string,
  stored: string,
  first: Time,
): Promise<void> {
  const { state, options, history, columns, order, fields, keep } = work;
  const { forgottenUntil } = state;
  if (forgottenUntil === undefined || options.resetState) return;
  if (first > parseTime(forgottenUntil, history.timeType, history.timeZone, "The time of an event")) return;

  const latest = parseLatestEvent(history, forgottenUntil, state.forgottenOrder);
  const until = literal(fields.time.type, latest.time);
  const tiesEarlier = `${order.isPlaced} AND NOT coalesce(${order.counter} > ${literal("long", latest.order ?? null)}, false)`;
  const edges = `SELECT DISTINCT ${columns.keys}, moment, true AS on_edge FROM (${versionEdges(work, stored)})`;
  // Without an order, only a later time within the same day can have overtaken an event.
  const mayBeOvertaken = history.timeType === "date" ? "true" : order.isPlaced;
  const old = `SELECT *, ${mayBeOvertaken} AS may_be_replay
    FROM (${decisive}) LEFT JOIN (${edges}) USING (${columns.keys}, moment)
    WHERE origin = ${ORIGIN.fresh} AND (happened < ${until} OR (happened = ${until} AND ${tiesEarlier}))`;
  const differs = (which: "tracked" | "all"): string =>
    `(gone <> (shown.starts IS NULL) OR (NOT gone AND NOT ${columns.same(which, "event", "shown")}))`;
  const changing = await keep(`SELECT event.*, (on_edge IS NOT NULL AND ${differs("tracked")})
      OR (may_be_replay AND next_moment IS NULL AND shown.starts IS NOT NULL) AS undoes
    FROM ${withShownVersion(work, old, stored)} WHERE ${differs("all")}`);

  const rows = `SELECT ${columns.named()}, happened AS "(time)", gone AS "(delete)" FROM (${changing})`;
  const forgotten = `those that --reset-state forgot, which reached ${forgottenUntil}`;
  await refuseAny(
    work,
    {
      broken: `an event would undo a stored version, and is no later than ${forgotten}`,
      remedy:
        "If it was loaded before, take it out of the source. " +
        "If it is new, send the later events of its key with it, and add --reset-state.",
    },
    `${rows} WHERE undoes`,
  );
  await noticeAny(
    work,
    `Some events change the history, and are no later than ${forgotten}. ` +
      "If they were loaded before, or are of an erased record, undo this load with rollback.",
    rows,
  );
}
