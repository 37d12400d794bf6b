import { findTable, type Table } from "../catalog/table.ts";
import { MICROS_PER_DAY } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import { currentState, type LoadState, STATE_KEY, stateAt, withoutUndoneState } from "../history/state.ts";
import { ancestors } from "../iceberg/metadata.ts";
import { type Axis, formatPoint, parsePoint, pointsIn } from "../sources/databases/axis.ts";
import type { Relation } from "../sources/databases/relation.ts";
import type { Job } from "./job.ts";
import { type Policies, policiesIn } from "./row-security.ts";

/** The `hwm` column of an open relation. Conditions are in the database's SQL. */
export interface Hwm {
  readonly column: string;
  readonly axis: Axis;
  readonly offset: bigint;
  readonly isNull: string;
  /** Above `after`, and at most `upTo`. An end that is undefined is open. NULL is in no range. */
  between(after: bigint | undefined, upTo: bigint | undefined): string;
  /** The least and the greatest value in such a range. */
  extent(after: bigint | undefined, upTo: bigint | undefined): Promise<{ min: bigint; max: bigint } | undefined>;
  /** By the database's clock. Undefined for a number. */
  now(): Promise<bigint | undefined>;
  /** The last point of a window that starts at `first`. */
  windowEnd(first: bigint, ceiling: bigint): bigint;
}

export function hwmOf(job: Job, relation: Relation): Hwm {
  const { section } = job.settings;
  const column = required(job.hwm, "hwm");
  const { name, type } = relation.column(column);
  const { axis } = type;
  if (!axis) {
    throw new Scd2Error(
      "usage",
      `${section} hwm is ${type.name}. Give a column or an expression that is an exact number, a date or a timestamp.`,
    );
  }
  const step = job.strategy.endsWith("_batch") && job.step ? pointsIn(axis, job.step, `${section} step`) : undefined;
  if (step === 0n) throw new Scd2Error("usage", `${section} step is 0. Give the width of a window.`);
  const value = relation.dialect.quoteName(name);
  const { literal } = relation.dialect;
  const compared = (operator: ">" | "<=", point: bigint | undefined): string[] => {
    if (point === undefined) return [];
    if (axis.type === "number" || !axis.cutsDigits) return [`${value} ${operator} ${literal(axis, point)}`];
    return [`${value} ${operator === ">" ? ">=" : "<"} ${literal(axis, point + 1n)}`];
  };
  const between: Hwm["between"] = (after, upTo) =>
    [...compared(">", after), ...compared("<=", upTo)].join(" AND ") || `${value} IS NOT NULL`;

  return {
    column,
    axis,
    offset: job.offset ? pointsIn(axis, job.offset, `${section} offset`) : 0n,
    isNull: `${value} IS NULL`,
    between,
    extent: (after, upTo) => relation.extent(column, between(after, upTo)),
    now: () => relation.now(column),
    windowEnd: (first, ceiling) => (step !== undefined && first + step <= ceiling ? first + step - 1n : ceiling),
  };
}

export type Mark = NonNullable<LoadState["marks"]>[string];

/** Where a read starts from. */
export interface Position {
  /** Undefined before the first run. */
  readonly table: Table | undefined;
  readonly mark: Mark | undefined;
  /** Undefined if no run has recorded any, not even that there are none. */
  readonly policies: Policies | undefined;
}

export function sameMark(a: Mark | undefined, b: Mark | undefined): boolean {
  return a?.column === b?.column && a?.type === b?.type && a?.value === b?.value;
}

function markIn(state: LoadState | undefined, name: string): Mark | undefined {
  return state?.marks && Object.hasOwn(state.marks, name) ? state.marks[name] : undefined;
}

export async function positionOf({ run, name, table: tableName }: Job): Promise<Position> {
  const found = await findTable(run, tableName);
  const table = found && (await withoutUndoneState(run.storage, found));
  const state = table && currentState(table.metadata);
  return { table, mark: markIn(state, name), policies: policiesIn(state, name) };
}

/** The rows were read from a mark that is no longer the table's: committing them could skip others, or undo newer ones. */
export class MarkMovedError extends Scd2Error {
  constructor({ settings }: Job) {
    super(
      "service",
      `Another pull or a rollback kept moving the mark of ${settings.section}. Nothing is lost. Run the command again.`,
    );
  }
}

/** Moves the job's mark from one value to another, in the state that a load is about to commit. */
export function movingMark(job: Job, from: Mark | undefined, to: Mark | undefined): (state: LoadState) => LoadState {
  return (state) => {
    if (!sameMark(markIn(state, job.name), from)) throw new MarkMovedError(job);
    if (sameMark(from, to)) return state;
    const { [job.name]: _, ...others } = state.marks ?? {};
    return { ...state, marks: to ? { ...others, [job.name]: to } : others };
  };
}

export function markAt({ column, axis }: Hwm, point: bigint): Mark {
  return { column, type: axis.type, value: formatPoint(axis, point) };
}

export function pointOf({ settings }: Job, { column, axis }: Hwm, mark: Mark): bigint {
  const comparable = mark.column.toLowerCase() === column.toLowerCase() && mark.type === axis.type;
  const point = comparable ? parsePoint(axis, mark.value) : undefined;
  if (point !== undefined) return point;
  throw new Scd2Error(
    "usage",
    `The saved mark of ${settings.section} is ${mark.value}, a ${mark.type} of ${mark.column}, but hwm is now ` +
      `${column}, a ${axis.type}. Restore hwm, or add --reset-mark, which reads the relation from the start.`,
  );
}

/**
 * Where to go on from when the saved mark lies in the future, and so has passed changes by: the newest mark that did
 * not when it was committed. Undefined, for the start, if the table's snapshots have none.
 */
export function lastSoundPoint({ name }: Job, hwm: Hwm, { table, mark }: Position, now: bigint): bigint | undefined {
  if (!table) return undefined;
  const { metadata } = table;
  const day = hwm.axis.type === "date" ? 1n : MICROS_PER_DAY;
  for (const snapshot of ancestors(metadata, metadata["current-snapshot-id"])) {
    if (!(STATE_KEY in snapshot.summary)) continue;
    const earlier = markIn(stateAt(metadata, snapshot), name);
    if (!earlier || earlier.column !== mark?.column || earlier.type !== mark.type) return undefined;
    const ageMicros = BigInt(Math.max(0, Date.now() - snapshot["timestamp-ms"])) * 1000n;
    const then = now - (ageMicros * day) / MICROS_PER_DAY;
    const point = parsePoint(hwm.axis, earlier.value);
    if (point === undefined || point <= then) return point;
    // No further ahead than a zone can be. The read began before the commit, so go back by a margin.
    if (point <= then + day) return then - 2n * day;
  }
  return undefined;
}
