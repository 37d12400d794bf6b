import { required, Scd2Error } from "../../errors.ts";
import type { History } from "../../history/settings.ts";
import type { LoadState } from "../../history/state.ts";
import { formatTime, parseTime, type Time, type TimeType } from "../../history/time.ts";
import type { LoadOptions } from "../options.ts";

/** Of each sort. Every commit carries them. */
const TIMES_KEPT = 100;

export const LATE_SNAPSHOT_REMEDY =
  "Check --at. If it is right, undo the later loads with rollback, load this snapshot, and then load them again.";

export interface Taken {
  /** As a validity value. */
  readonly moment: Time;
  readonly time: Time;
}

/** Format 2 has the last time alone, and does not say whether that snapshot was whole. */
export function timesIn({ snapshots, snapshotAt }: LoadState): NonNullable<LoadState["snapshots"]> {
  return snapshots ?? { whole: [], partial: snapshotAt === undefined ? [] : [snapshotAt] };
}

/** The snapshots that the state remembers, oldest first, with their times in a type. `isCut` if there may be older ones. */
export function takenSnapshots(
  state: LoadState,
  { timeType, timeZone }: History,
  type: TimeType,
): { whole: Taken[]; partial: Taken[]; isCut: boolean } {
  const taken = (text: string): Taken => ({
    moment: parseTime(text, timeType, timeZone, "A snapshot's time"),
    time: parseTime(text, type, timeZone, "A snapshot's time"),
  });
  const { whole, partial } = timesIn(state);
  return { whole: whole.map(taken), partial: partial.map(taken), isCut: whole.length === TIMES_KEPT };
}

/** The validity type of a table that starts from a snapshot at this time. */
export function typeOfTime(at: string): TimeType {
  if (!at.includes(":")) return "date";
  return /:.*(z|[+-]\d\d(:?\d\d)?)$/i.test(at.trim()) ? "timestamptz" : "timestamp";
}

/** The snapshot's time as a validity value, and the state that remembers it. Refuses one before the last load's. */
export function snapshotTime(options: LoadOptions, history: History, state: LoadState): { at: Time; state: LoadState } {
  const text = required(options.at, "a time");
  const { timeType, timeZone } = history;
  const read = (time: string, type: TimeType): Time => parseTime(time, type, timeZone, "--at");
  const at = read(text, timeType);
  if (at >= read("2901-01-01", timeType)) {
    throw new Scd2Error("usage", `--at ${text} would pass for an open end. Give the time of the snapshot.`);
  }
  const last = state.snapshotAt;
  const instant = read(text, "timestamptz");
  const isBefore = last !== undefined && instant < read(last, "timestamptz");
  // In a date table, a bare date corrects any load of that day.
  if (isBefore && (typeOfTime(text) !== "date" || at < read(last, timeType))) {
    throw new Scd2Error(
      "refused",
      `The load is refused, and the table is unchanged: its time, ${text}, is before the last snapshot's, ${last}.\n` +
        LATE_SNAPSHOT_REMEDY,
    );
  }
  const snapshotAt = isBefore ? last : formatTime(instant, "timestamptz");
  // A whole snapshot corrects those of the same moment. Later ones can only be from before a reset.
  const stands = (time: string): boolean =>
    read(time, timeType) < at || (read(time, timeType) === at && !!options.keepMissing);
  const withThis = (times: readonly string[]): string[] => [...new Set([...times, snapshotAt])].slice(-TIMES_KEPT);
  const [whole, partial] = [timesIn(state).whole.filter(stands), timesIn(state).partial.filter(stands)];
  const snapshots = options.keepMissing ? { whole, partial: withThis(partial) } : { whole: withThis(whole), partial };
  return { at, state: { ...state, snapshotAt, snapshots } };
}
