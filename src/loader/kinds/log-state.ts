// The state says how far a log was read, so that a load which only continues it reads no earlier events.

import { countRows } from "../../engine/session.ts";
import { unionAll } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { required } from "../../errors.ts";
import { parseLatestEvent } from "../../history/events-table.ts";
import type { LogState } from "../../history/state.ts";
import { formatTime, type Time } from "../../history/time.ts";
import { momentOf } from "./arrivals.ts";
import type { EventsDerivation } from "./derivation.ts";
import { IS_COPY } from "./marks.ts";
import { timeOf } from "./reach.ts";

/** How the arrivals stand to the events before them. */
export interface LogSurvey {
  readonly feed: string;
  /** All are changes after those, by position and by moment. */
  readonly isAppended: boolean;
  /** The time of the earliest row of a copy, among both. */
  readonly firstCopy: Time | undefined;
  /** That row has only just arrived, so a stored copy may prove to be a later one. */
  readonly hasEarlierCopy: boolean;
}

/** Stands for NULL, which sorts first. */
const LOWEST = -(2n ** 63n) + 1n;

/** SQL for each part of an event's position, and for that of the highest so far. Empty unless they are integers. */
function positionParts({ fields, state }: EventsDerivation): { own: string; highest: string; position: number }[] {
  if (fields.order.some(({ field }) => field.type !== "int" && field.type !== "long")) return [];
  return fields.order.map(({ position }) => ({
    own: `coalesce(place${position}, ${literal("long", LOWEST)})`,
    highest: literal("long", BigInt(state.events?.log?.position?.[position] ?? LOWEST)),
    position,
  }));
}

function isBeyond(work: EventsDerivation): string {
  return positionParts(work).reduceRight(
    (rest, { own, highest }) => `(${own} > ${highest} OR (${own} = ${highest} AND ${rest}))`,
    "false",
  );
}

export async function surveyLog(work: EventsDerivation, feed: string, arrivals: string): Promise<LogSurvey> {
  const { engine, fields, history, state } = work;
  const before = state.events?.log;
  const parse = (time: string): Time => parseLatestEvent(history, time).time;
  const stored = before?.firstCopy === undefined ? undefined : parse(before.firstCopy);
  const arrived = await timeOf(work, fields.time.type, `min(CASE WHEN ${IS_COPY} THEN happened END)`, arrivals);
  const hasEarlierCopy = arrived !== undefined && stored !== undefined && arrived < stored;
  const survey = { feed, firstCopy: hasEarlierCopy ? arrived : (stored ?? arrived), hasEarlierCopy };
  if (!before || arrived !== undefined) return { ...survey, isAppended: false };
  const until = momentOf(work, literal(fields.time.type, parse(before.until)));
  const behind = `SELECT 1 AS behind FROM (${arrivals}) WHERE NOT (moment > ${until} AND ${isBeyond(work)}) LIMIT 1`;
  return { ...survey, isAppended: (await countRows(engine, `(${behind})`)) === 0 };
}

async function highestPosition(work: EventsDerivation, fresh: string): Promise<LogState["position"]> {
  const parts = positionParts(work);
  if (parts.length === 0) return undefined;
  const [highest] = await work.engine.all<Record<string, bigint | number | null>>(`
    SELECT ${work.order.places().slice(1)} FROM (${fresh}) WHERE ${isBeyond(work)}
    ORDER BY ${parts.map(({ own }) => `${own} DESC`).join(", ")} LIMIT 1`);
  if (!highest) return work.state.events?.log?.position;
  const length = Math.max(...parts.map(({ position }) => position + 1));
  return Array.from({ length }, (_, position) => highest[`place${position}`]?.toString() ?? null);
}

/** `raised` has the events whose times moved. */
export async function logStateAfter(
  work: EventsDerivation,
  { feed, firstCopy }: LogSurvey,
  fresh: string,
  raised: string | undefined,
): Promise<LogState> {
  const { type } = work.fields.time;
  const before = work.state.events?.log;
  const times = [fresh, raised].flatMap((events) => (events ? `SELECT happened FROM (${events})` : []));
  if (before) times.push(`SELECT ${literal(type, parseLatestEvent(work.history, before.until).time)}`);
  return {
    feed,
    until: formatTime(required(await timeOf(work, type, "max(happened)", unionAll(times)), "a time"), type),
    position: await highestPosition(work, fresh),
    firstCopy: firstCopy === undefined ? undefined : formatTime(firstCopy, type),
  };
}
