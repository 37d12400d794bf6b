// Which version of a history a fact meets.
import type { Dialect } from "../engine/dialect.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { literal } from "../engine/types.ts";
import { MICROS_PER_DAY } from "../engine/value-text.ts";
import { isOpen, periodFilters, reaches } from "../history/conditions.ts";
import type { History } from "../history/settings.ts";
import { parseTime, type Time, type TimeType } from "../history/time.ts";
import type { RangeFilter } from "../iceberg/types.ts";
import type { Mart } from "./definition.ts";
import { type Days, startOfDay, timeAt } from "./periods.ts";

/** A version's start and end in a prepared lookup. The end is never NULL, so plain comparisons join on it. */
export const VALID_FROM = `${RESERVED_PREFIX}from`;
export const VALID_TO = `${RESERVED_PREFIX}to`;

/** No two zones' clocks are further apart. */
const ZONE_MARGIN_DAYS = 2;

/** Those that may be valid on one of the days, in any zone. */
export function versionsDuring(history: History, days: Days): { filters: RangeFilter[]; condition: string } {
  const type = history.timeType;
  const timeOf = (day: number): Time => (type === "date" ? day : BigInt(day) * MICROS_PER_DAY);
  const [first, last] = [timeOf(days.first - ZONE_MARGIN_DAYS), timeOf(days.last + 1 + ZONE_MARGIN_DAYS)];
  const lasts = `${isOpen(history)} OR ${reaches(history, quoteName(history.validTo.name), literal(type, first))}`;
  return {
    filters: periodFilters(history, first, last),
    condition: `${quoteName(history.validFrom.name)} <= ${literal(type, last)} AND (${lasts})`,
  };
}

export function validityColumns(history: History): string[] {
  const end = quoteName(history.validTo.name);
  const never = literal(history.timeType, parseTime("9999-12-31", history.timeType, "UTC", "The end"));
  return [
    `${quoteName(history.validFrom.name)} AS ${VALID_FROM}`,
    `CASE WHEN ${isOpen(history)} OR ${end} IS NULL THEN ${never} ELSE ${end} END AS ${VALID_TO}`,
  ];
}

/** SQL: a prepared version has not ended before `time`. */
export function lastsUntil(history: History, time: string): string {
  return `${VALID_TO} ${history.endBound === "inclusive" ? ">=" : ">"} ${time}`;
}

export function validWhen(history: History, time: string): string {
  return `${VALID_FROM} <= ${time} AND ${lastsUntil(history, time)}`;
}

/** A timestamp with no zone is on the history's own clock, unless `facts_time_zone` names another. */
function isInstant(mart: Mart, type: TimeType): boolean {
  return type === "timestamptz" || (type === "timestamp" && mart.factsTimeZone !== undefined);
}

/** SQL: a fact's time in the history's terms. A date stands for its first moment. */
export function eventTime(dialect: Dialect, mart: Mart, type: TimeType, history: History): string {
  const time = quoteName(mart.time);
  const clock = `CAST(${time} AS TIMESTAMP)`;
  const instant = type === "timestamptz" ? time : dialect.instant(clock, mart.factsTimeZone ?? mart.timeZone);
  if (history.timeType === "timestamptz") return instant;
  const local = isInstant(mart, type) ? dialect.localTime(instant, history.timeZone) : clock;
  return history.timeType === "date" ? `CAST(${local} AS DATE)` : local;
}

/** SQL: a period's last day, or its last microsecond, in the history's terms. */
export function periodEnd(mart: Mart, type: TimeType, history: History, period: Days): string {
  if (history.timeType === "date") return literal("date", period.last);
  const zone = isInstant(mart, type) ? history.timeZone : mart.timeZone;
  return literal(history.timeType, timeAt(startOfDay(period.last + 1, mart.timeZone) - 1n, history.timeType, zone));
}
