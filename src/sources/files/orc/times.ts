// SQL that makes dates and times of ORC's numbers.
import { quoteText } from "../../../engine/sql.ts";
import { EPOCH_SECONDS } from "./messages.ts";

/** 1582-10-15, in days since 1970. */
export const FIRST_GREGORIAN_DAY = -141_427;
/** Java's zones have no history before 1900. */
const JAVA_ZONES_START = -2_208_988_800;
const JULIAN_YEAR_ZERO = -719_470;
const DAY_SECONDS = 86_400;

export interface Clock {
  readonly calendar: "hybrid" | "proleptic" | "unknown";
  readonly zone: string;
  readonly isFromJava: boolean;
  /** SQL that refuses the column for holding this. */
  refuse(what: string, remedy: string): string;
}

const floorDiv = (value: string, by: number): string => `CAST(floor((${value}) / ${by}) AS BIGINT)`;
const REWRITE = "Write the file again with Spark 3 or Hive 4";

/** The days to add to an early day's number, so that it keeps its year, month and day in today's calendar. */
function calendarShift(day: string, { calendar, refuse }: Clock): string {
  // Years start in March here, so that a leap day comes last.
  const yearOf = (number: string): string => floorDiv(`4 * (${number} - (${JULIAN_YEAR_ZERO})) + 3`, 1461);
  const shiftOf = (number: string): string => `2 - ${floorDiv(yearOf(number), 100)} + ${floorDiv(yearOf(number), 400)}`;
  const early =
    calendar === "unknown"
      ? refuse("a day before 1582-10-15, and the file does not say in which calendar", REWRITE)
      : `CASE WHEN ${shiftOf(day)} = ${shiftOf(`${day} + 1`)} THEN ${shiftOf(day)}
        ELSE ${refuse("a 29 February that only the Julian calendar has", "Correct it")} END`;
  return `CASE WHEN ${day} < ${FIRST_GREGORIAN_DAY} THEN ${early} ELSE 0 END`;
}

export function dateOf(day: string, clock: Clock): string {
  const shifted = clock.calendar === "proleptic" ? day : `${day} + ${calendarShift(`CAST(${day} AS BIGINT)`, clock)}`;
  return `(DATE '1970-01-01' + CAST(${shifted} AS INTEGER))`;
}

/** Seconds east of UTC, for a zone that is only that. */
function fixedOffset(zone: string): number | undefined {
  if (zone === "UTC") return 0;
  const [, sign, hours, minutes] = /^(?:GMT|UTC)?([+-])(\d\d?):?(\d\d)?$/.exec(zone) ?? [];
  return sign ? Number(`${sign}1`) * (Number(hours) * 3600 + Number(minutes ?? 0) * 60) : undefined;
}

/** Between seconds since 1970 in UTC and on a zone's clock. */
function zoneRules(zone: string): Record<"toClock" | "toInstant", (seconds: string) => string> {
  const offset = fixedOffset(zone);
  if (offset !== undefined)
    return { toClock: (at) => `(${at} + ${offset})`, toInstant: (at) => `(${at} - (${offset}))` };
  const through = (make: string) => (at: string) =>
    `(epoch_us(timezone(${quoteText(zone)}, ${make}(CAST(${at} AS BIGINT) * 1000000))) // 1000000)`;
  return { toClock: through("make_timestamptz"), toInstant: through("make_timestamp") };
}

/** A stored timestamp's whole seconds since 1970: as the writer's clock showed them, and as an instant. */
export function secondsOf(stored: string, nanos: string, clock: Clock): { onClock: string; instant: string } {
  const { toClock, toInstant } = zoneRules(clock.zone);
  const sum = `(${stored} + ${toInstant(String(EPOCH_SECONDS))})`;
  // Writers round a time before 1970 towards it, unless its fraction is below a millisecond.
  const instant = `(${sum} - CAST(${sum} < 0 AND ${nanos} > 999999 AS BIGINT))`;
  const year = new Date().getUTCFullYear();
  const offsets = [0, 6].map((month) => Date.UTC(year, month) / 1000).map((at) => `${toClock(String(at))} - ${at}`);
  const isOld = `${instant} < ${JAVA_ZONES_START}`;
  const byJava = `(${instant} + least(${offsets.join(", ")}))`;
  const old =
    clock.calendar === "proleptic"
      ? byJava
      : `(${byJava} + ${DAY_SECONDS} * ${calendarShift(floorDiv(byJava, DAY_SECONDS), clock)})`;
  if (clock.calendar === "proleptic" && (!clock.isFromJava || clock.zone === "UTC"))
    return { onClock: toClock(instant), instant };
  return {
    onClock: `(CASE WHEN ${isOld} THEN ${old} ELSE ${toClock(instant)} END)`,
    instant: `(CASE WHEN ${isOld} THEN ${toInstant(old)} ELSE ${instant} END)`,
  };
}
