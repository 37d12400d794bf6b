import { quoteName } from "../engine/sql.ts";
import { literal } from "../engine/types.ts";
import { mayMatch } from "../iceberg/scan.ts";
import type { DataFile, RangeFilter, TableMetadata } from "../iceberg/types.ts";
import type { History } from "./settings.ts";
import { parseTime, type Time } from "./time.ts";

/** SQL, never NULL. `end` is the validity column unless given. */
export function isOpen(history: History, end: string = quoteName(history.validTo.name)): string {
  return `(${end} IS NOT DISTINCT FROM ${literal(history.timeType, history.openEnd)})`;
}

/** SQL: the end is NULL or past the year 2900, as only a mark for "open" is. */
export function looksOpen(history: Pick<History, "validTo" | "timeType">): string {
  const end = quoteName(history.validTo.name);
  const limit = parseTime("2901-01-01", history.timeType, "UTC", "The limit");
  return `(${end} IS NULL OR ${end} >= ${literal(history.timeType, limit)})`;
}

/** SQL: the version runs on past the open end. A mark such as 1900-01-01, before every start, is no limit. */
export function passesOpenEnd(history: History): string {
  const mark = literal(history.timeType, history.openEnd);
  return `(${quoteName(history.validTo.name)} > ${mark} AND ${quoteName(history.validFrom.name)} <= ${mark})`;
}

/** SQL: a version with this end is still valid at `time`. */
export function reaches(history: History, end: string, time: string): string {
  return `(${end} IS NULL OR ${end} ${history.endBound === "inclusive" ? ">=" : ">"} ${time})`;
}

function shifted({ endBound, timeType }: History, time: string, sign: "+" | "-"): string {
  if (endBound === "exclusive") return time;
  return `(${time} ${sign} ${timeType === "date" ? "1" : "INTERVAL 1 MICROSECOND"})`;
}

/** SQL: the end of a version that gives way at `time`. */
export function endBefore(history: History, time: string): string {
  return shifted(history, time, "-");
}

/** `endBefore` for a known time. */
export function endTimeBefore({ endBound }: History, time: Time): Time {
  if (endBound === "exclusive") return time;
  return typeof time === "bigint" ? time - 1n : time - 1;
}

/** SQL: the first time at which a version with this closed end no longer holds. */
export function timeAfter(history: History, end: string): string {
  return shifted(history, end, "+");
}

/**
 * SQL: a version that `stops`, or NULL for never, holds at a snapshot's or an event's moment. With an OR, an outer or
 * anti join would compare every pair of rows.
 */
export function stopsAfter({ timeType }: History, stops: string, moment: string): string {
  return `coalesce(${stops}, ${literal(timeType, parseTime("9999-01-01", timeType, "UTC", "The limit"))}) > ${moment}`;
}

export function validAt(history: History, time: Time): string {
  const at = literal(history.timeType, time);
  const stillValid = `(${isOpen(history)} OR ${reaches(history, quoteName(history.validTo.name), at)})`;
  return `(${quoteName(history.validFrom.name)} <= ${at} AND ${stillValid})`;
}

/** Selects the files that may hold open versions. */
export function openFilter(history: History): RangeFilter {
  const pastEveryEnd = history.timeType === "date" ? 3_000_000 : 3_000_000n * 86_400_000_000n;
  const end = history.openEnd ?? pastEveryEnd;
  return { fieldId: history.validTo.id, min: end, max: end, orNull: true };
}

/** Selects the files that may hold versions valid at some time from `first` to `last`. */
export function periodFilters(history: History, first: Time, last: Time | undefined): RangeFilter[] {
  const min = history.openEnd !== null && history.openEnd < first ? history.openEnd : first;
  const ending: RangeFilter = { fieldId: history.validTo.id, min, orNull: true };
  return last === undefined ? [ending] : [ending, { fieldId: history.validFrom.id, max: last }];
}

/** Open and closed files go in separate manifests: the open end would stretch every manifest's range of ends. */
export function openOrClosed(metadata: TableMetadata, history: History): (file: DataFile) => string {
  const filters = [openFilter(history)];
  return (file) => (mayMatch(metadata, file, filters) ? "open" : "closed");
}
