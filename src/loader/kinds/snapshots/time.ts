import { required, Scd2Error } from "../../../errors.ts";
import type { History } from "../../../history/settings.ts";
import {
  ascending,
  formatInstant,
  parseInstant,
  RECENT_KEPT,
  type SnapshotLog,
  snapshotLog,
  withSnapshotLog,
} from "../../../history/snapshot-log.ts";
import type { LoadState } from "../../../history/state.ts";
import { parseTime, type Time, type TimeType } from "../../../history/time.ts";
import type { LoadOptions } from "../../options.ts";
import type { Derivation } from "../derivation.ts";

export const IN_ORDER_REMEDY = "undo the later loads with rollback, load this snapshot, and then load them again.";
export const LATE_SNAPSHOT_REMEDY = `Check --at. If it is right, ${IN_ORDER_REMEDY}`;

export interface Taken {
  /** As a validity value. */
  readonly moment: Time;
  readonly time: Time;
}

/** When a snapshot of this load was taken. */
export interface SnapshotTime {
  readonly text: string;
  readonly instant: bigint;
  /** As a validity value. */
  readonly moment: Time;
  /** A bare date in a date table, which corrects any load of that day. */
  readonly isWholeDay: boolean;
}

export function momentOf({ timeType, timeZone }: History, instant: bigint): Time {
  return parseTime(formatInstant(instant), timeType, timeZone, "A snapshot's time");
}

/** The latest snapshots, oldest first, with their times in a type. `isCut` if there may be older ones. */
export function takenSnapshots(
  state: LoadState,
  history: History,
  type: TimeType,
): { whole: Taken[]; partial: Taken[]; isCut: boolean } {
  const taken = (instant: bigint): Taken => ({
    moment: momentOf(history, instant),
    time: momentOf({ ...history, timeType: type }, instant),
  });
  const { whole, partial } = snapshotLog(state);
  return {
    whole: whole.slice(-RECENT_KEPT).map(taken),
    partial: partial.map(taken),
    isCut: whole.length >= RECENT_KEPT,
  };
}

/** The validity type of a table that starts from a snapshot at this time. */
export function typeOfTime(at: string): TimeType {
  if (!at.includes(":")) return "date";
  return /:.*(z|[+-]\d\d(:?\d\d)?)$/i.test(at.trim()) ? "timestamptz" : "timestamp";
}

/** `what` names the time's origin, for an error. */
export function snapshotTime({ timeType, timeZone }: History, text: string, what: string): SnapshotTime {
  const read = (time: string, type: TimeType): Time => parseTime(time, type, timeZone, what);
  const moment = read(text, timeType);
  if (moment >= read("2901-01-01", timeType)) {
    throw new Scd2Error("usage", `${what} ${text} would pass for an open end. Give the time of the snapshot.`);
  }
  const isWholeDay = timeType === "date" && typeOfTime(text) === "date";
  return { text, instant: BigInt(read(text, "timestamptz")), moment, isWholeDay };
}

export function lastSnapshot({ snapshotAt }: LoadState): bigint | undefined {
  return snapshotAt === undefined ? undefined : parseInstant(snapshotAt);
}

export function isBefore(history: History, time: SnapshotTime, instant: bigint | undefined): boolean {
  if (instant === undefined || time.instant >= instant) return false;
  return !time.isWholeDay || time.moment < momentOf(history, instant);
}

/** No two instants of one moment are further apart. */
const MOMENT_MICROS = 2n * 86_400_000_000n;

/** Those of the instants that may be of this time's moment or later, with their moments. A zone makes each costly. */
export function takenSince(history: History, instants: readonly bigint[], time: SnapshotTime): Taken[] {
  return instants
    .filter((instant) => instant > time.instant - MOMENT_MICROS)
    .map((instant) => ({ moment: momentOf(history, instant), time: instant }))
    .filter(({ moment }) => moment >= time.moment);
}

export function isPartial({ keepMissing, scope }: LoadOptions): boolean {
  return !!keepMissing || !!scope?.length;
}

/** The option, if any, by which the history will not show what this load's snapshots held. */
export function opaqueFlag({ options, columns }: Derivation): string | undefined {
  if (options.keepMissing) return "--keep-missing";
  if (options.scope?.length) return "--scope";
  if (options.changedAt !== undefined) return "--changed-at";
  return columns.hasUntracked ? "--untracked" : undefined;
}

/** The state that remembers these snapshots, which ascend. Unless `isLate`, later ones are from before a reset, and go. */
export function withSnapshots(
  work: Derivation,
  times: readonly SnapshotTime[],
  { isLate = false, scopes }: { isLate?: boolean; scopes?: SnapshotLog["scopes"] } = {},
): LoadState {
  const { history, state, options } = work;
  const log = snapshotLog(state);
  const first = required(times[0], "a time");
  const moments = new Set(times.map(({ moment }) => moment));
  const near = takenSince(history, ascending([...log.whole, ...log.partial]), first);
  const last = lastSnapshot(state);
  const standing = new Map(near.flatMap(({ moment, time }) => (isLate || time === last ? [[moment, time]] : [])));
  const instantOf = ({ instant, moment, isWholeDay }: SnapshotTime): bigint =>
    BigInt((isWholeDay ? standing.get(moment) : undefined) ?? instant);

  // A whole snapshot corrects those of the same moment.
  const isWhole = !isPartial(options);
  const goes = ({ moment }: Taken): boolean => (!isLate && moment > first.moment) || (isWhole && moments.has(moment));
  const gone = new Set(near.filter(goes).map(({ time }) => time));
  const added = times.filter(({ moment }, index) => !isWhole || times[index + 1]?.moment !== moment).map(instantOf);
  const listed = (instants: readonly bigint[], gains: boolean): bigint[] =>
    ascending([...instants.filter((instant) => !gone.has(instant)), ...(gains ? added : [])]);
  const latest = (also: bigint | undefined): string =>
    formatInstant(required(ascending(also === undefined ? added : [...added, also]).at(-1), "a time"));

  const flag = opaqueFlag(work);
  return withSnapshotLog(
    { ...state, snapshotAt: latest(isLate ? (last ?? log.whole.at(-1)) : last) },
    {
      whole: listed(log.whole, isWhole),
      partial: listed(log.partial, !isWhole),
      cut: log.cut,
      opaque: flag ? { time: latest(log.opaque && parseInstant(log.opaque.time)), flag } : log.opaque,
      scopes,
    },
  );
}

/** The state after a reset. The snapshots still outrank older events, unless their time is in the future, and so was wrong. */
export function withPastSnapshots({ snapshotAt, ...state }: LoadState): LoadState {
  const log = snapshotLog({ ...state, snapshotAt });
  if (log.whole.length + log.partial.length === 0) return state;
  const now = BigInt(Date.now()) * 1000n;
  const past = (instants: readonly bigint[]): bigint[] => instants.filter((instant) => instant <= now);
  const opaque =
    log.opaque && parseInstant(log.opaque.time) > now ? { ...log.opaque, time: formatInstant(now) } : log.opaque;
  return withSnapshotLog(state, { whole: past(log.whole), partial: past(log.partial), cut: log.cut, opaque });
}
