// What other kinds loaded counts as events too, which have no time of their own.
import { literal } from "../../engine/types.ts";
import { isOpen, stopsAfter, timeAfter } from "../../history/conditions.ts";
import { formatTime, type Time } from "../../history/time.ts";
import { noticeAny } from "../refusal.ts";
import type { EventsDerivation } from "./derivation.ts";
import { type Taken, takenSnapshots } from "./snapshots/time.ts";

/** Of the events that tie in all else, the last in this order counts. */
export const ORIGIN = { storedEnd: 0, storedStart: 1, seen: 2, fresh: 3 };

/** A FROM clause that gives each `event` the stored version that holds at its moment, if any, as `shown`. */
export function withShownVersion({ columns, history }: EventsDerivation, events: string, stored: string): string {
  const stops = `CASE WHEN NOT ${isOpen(history, "shown.ends")} THEN ${timeAfter(history, "shown.ends")} END`;
  return `(${events}) AS event LEFT JOIN (${stored}) AS shown ON ${columns.sameKey("event", "shown")}
    AND shown.starts <= event.moment AND ${stopsAfter(history, stops, "event.moment")}`;
}

/** A version is an event at its start and a delete at its end: `k*, v*, moment, gone, origin, implied`. */
export function versionEdges({ columns, history }: EventsDerivation, stored: string): string {
  const { keys } = columns;
  const after = timeAfter(history, "ends");
  const closed = `NOT ${isOpen(history, "ends")}`;
  // An earlier start stays as it is, unless its untracked values are written over.
  return `SELECT ${keys} ${columns.values()}, starts AS moment, false AS gone, ${ORIGIN.storedStart} AS origin,
      ${columns.hasUntracked ? "true" : "starts >= since"} AS implied
    FROM (${stored}) WHERE NOT (${closed} AND ${after} = starts)
    UNION ALL SELECT ${keys} ${columns.noValues()}, ${after}, true, ${ORIGIN.storedEnd}, true
    FROM (${stored}) WHERE ${closed}`;
}

/** Later events may have written over the untracked values that a snapshot held. The last recorded row has them. */
function asFirstLoaded({ columns }: EventsDerivation, held: string, seen: string): string {
  const values = columns.values(
    (value) => `CASE WHEN recorded.moment IS NULL THEN held.${value} ELSE recorded.${value} END AS ${value}`,
  );
  return `SELECT ${columns.keys} ${columns.values()}, moment, gone, origin, implied FROM (
      SELECT ${columns.keysOf("held")} ${values}, held.moment, held.gone, held.origin, held.implied,
        row_number() OVER (PARTITION BY ${columns.keysOf("held")}, held.moment ORDER BY recorded.moment DESC) AS recency
      FROM (${held}) AS held LEFT JOIN (SELECT * FROM (${seen}) WHERE happened IS NULL AND NOT gone) AS recorded
      ON ${columns.sameKey("held", "recorded")} AND recorded.moment <= held.moment AND NOT held.gone
        AND ${columns.same("tracked", "held", "recorded")})
    WHERE recency = 1`;
}

/** The snapshots that the events of one load may precede. */
export class Snapshots {
  readonly #work: EventsDerivation;
  readonly #whole: readonly Taken[];
  readonly #partial: readonly Taken[];
  readonly #oldestKept: Taken | undefined;

  /** `first` is the earliest moment of the events that the load reads. */
  constructor(work: EventsDerivation, first: Time) {
    const { whole, partial, isCut } = takenSnapshots(work.state, work.history, work.fields.time.type);
    const matters = ({ moment }: Taken): boolean => moment >= first;
    this.#work = work;
    this.#whole = whole.filter(matters);
    this.#partial = partial.filter(matters);
    this.#oldestKept = isCut ? whole.slice(0, 1).find(matters) : undefined;
  }

  /** Whether a moment holds many times, so that a snapshot's own matters. */
  get #sharesDays(): boolean {
    return this.#work.history.timeType === "date" && this.#whole.length + this.#partial.length > 0;
  }

  #moment({ moment }: Taken): string {
    return literal(this.#work.history.timeType, moment);
  }

  #time({ time }: Taken): string {
    return literal(this.#work.fields.time.type, time);
  }

  /** SQL: when an event happened. One without a time is as late in its day as that day's whole or first snapshot. */
  get happened(): string {
    if (!this.#sharesDays) return "happened";
    const cases = [...this.#whole, ...this.#partial].map(
      (each) => `WHEN ${this.#moment(each)} THEN ${this.#time(each)}`,
    );
    return `coalesce(happened, CASE moment ${cases.join(" ")} END)`;
  }

  /** `k*, moment`: the next whole snapshot after each event. */
  #next(events: string): string {
    const cases = this.#whole.map((each) => `WHEN happened < ${this.#time(each)} THEN ${this.#moment(each)}`);
    return `SELECT DISTINCT ${this.#work.columns.keys}, CASE ${cases.join(" ")} END AS moment FROM (${events})`;
  }

  /** What the table shows at these `k*, moment`, in the columns of `versionEdges`. */
  #held(stored: string, moments: string, seen: string | undefined): string {
    const { columns } = this.#work;
    const shown = `SELECT ${columns.keysOf("event")} ${columns.values((value) => `shown.${value}`)},
        event.moment, shown.starts IS NULL AS gone, ${ORIGIN.storedStart} AS origin, true AS implied
      FROM ${withShownVersion(this.#work, moments, stored)} WHERE event.moment IS NOT NULL`;
    return seen && columns.hasUntracked ? asFirstLoaded(this.#work, shown, seen) : shown;
  }

  /** What the next whole snapshot after each event had, and one of its own moment, from which it may keep values. */
  heldAround(stored: string, events: string, seen: string | undefined): string | undefined {
    if (this.#whole.length === 0) return undefined;
    const own = `SELECT ${this.#work.columns.keys}, moment FROM (${events})
      WHERE moment IN (${this.#whole.map((each) => this.#moment(each)).join(", ")})`;
    return this.#held(stored, `${this.#next(events)} UNION ${own}`, seen);
  }

  /**
   * `versionEdges`, and what the next whole snapshot after each fresh event had for its key. The table still shows
   * that, since an event reaches no further than this snapshot.
   */
  impliedEvents(stored: string, fresh: string, seen: string | undefined): string {
    const { columns } = this.#work;
    let implied = versionEdges(this.#work, stored);
    if (this.#whole.length > 0) implied += ` UNION ALL ${this.#held(stored, this.#next(fresh), seen)}`;
    if (!seen || !this.#sharesDays) return implied;
    // On a day with events, the table shows their outcome, which must not pass for a snapshot's.
    return `SELECT * FROM (${implied}) ANTI JOIN (SELECT ${columns.keys}, moment FROM (${seen})) USING (${columns.keys}, moment)`;
  }

  /** Names the keys of the events that are older than a snapshot. */
  async noticeOlder(fresh: string): Promise<void> {
    const work = this.#work;
    const notice = async (taken: Taken | undefined, text: (time: string) => string): Promise<void> => {
      if (!taken) return;
      const older = `SELECT ${work.columns.named()} FROM (${fresh}) WHERE happened < ${this.#time(taken)}`;
      await noticeAny(work, text(formatTime(taken.time, work.fields.time.type)), older);
    };
    const check = "If a snapshot had such a key, load that row again as an event of the snapshot's time.";
    await notice(
      this.#whole.at(-1),
      (time) =>
        `Some events are older than the snapshot of ${time}. From its time on, a snapshot overrides them, ` +
        "and closes the keys that it lacked.",
    );
    await notice(
      this.#partial.at(-1),
      (time) =>
        `Some events are older than the snapshot of ${time}, which is not known to be whole, ` +
        `so it overrides them only where it changed a row, and in a date table not those after an earlier snapshot of its day. ${check}`,
    );
    await notice(
      this.#oldestKept,
      (time) =>
        `Some events are older than the snapshot of ${time}, the oldest that the table remembers. ` +
        `Earlier ones override them only where they changed a row. ${check}`,
    );
  }
}
