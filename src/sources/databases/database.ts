import { MAX_PRECISION } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import type { TimeType } from "../../history/time.ts";
import type { ReadSettings } from "../../options/pull.ts";
import type { Axis } from "./axis.ts";

/** The most statements that read one relation at once. Further partitions wait their turn. */
export const MAX_READERS = 16;
/** Lets the server's own time limit give its answer first. */
export const TIMEOUT_GRACE_MS = 2000;
/** How long a server gets to take a cancellation or a farewell. */
export const FAREWELL_MS = 2000;

/** How the values of one of a database's types travel to the engine. */
export interface ColumnType {
  /** The database's own name for it. */
  readonly name: string;
  /** Set if its values lie on a line that can be cut into ranges. */
  readonly axis?: Axis;
  /** Which values cannot be stored, and what to do about them. */
  readonly limits?: string;
  /** The database's SQL that puts a value into the form that is sent. */
  send(value: string): string;
  /** The engine's SQL that makes the stored value of it. `refuse` gives SQL that fails the read, unless given NULL. */
  receive(sent: string, refuse: (text: string) => string): string;
}

export interface Column<Type extends ColumnType = ColumnType> {
  readonly name: string;
  readonly type: Type;
  /** The numbers of the table and the column that it is, where the database tells. */
  readonly origin?: { readonly table: number; readonly column: number };
}

/** Some of the rows, as sent, in a scratch file. */
export interface Piece {
  readonly path: string;
  readonly bytes: number;
  /** The engine's SQL for a relation of the rows, with the columns `c0`, `c1` and so on. */
  readonly relation: string;
  /** Throws if this count, the engine's, shows that rows are missing. */
  expectRows(count: number): void;
}

/** The SQL that differs between databases. */
export interface DatabaseDialect {
  quoteName(name: string): string;
  literal(axis: Axis, value: bigint): string;
  /** The least and the greatest value, or NULLs if there is none. */
  ends(value: string): string[];
  /** A whole number that is the same for equal values of any type. */
  hash(value: string): string;
  /** The point that a sent value stands for. Undefined for NaN, infinity and the like. */
  pointOf(axis: Axis, sent: string): bigint | undefined;
  /** The server's clock. A date, or a timestamp without a zone, is in the session's zone. */
  now(type: TimeType): string;
}

/** What an earlier attempt at a read has taught. */
export interface Caution {
  /** Quoted names of tables that a writer replaces, to lock before the snapshot is taken. */
  readonly lockFirst?: readonly string[];
  readonly oneReader?: boolean;
}

/** A writer in the source got in the way. The read can start again. */
export class DisturbedError extends Scd2Error {
  readonly reason: string;
  readonly caution: Caution;

  constructor(reason: string, caution: Caution) {
    super("service", `${reason}, time after time. Run the command again when the source is quieter.`);
    this.reason = reason;
    this.caution = caution;
  }
}

/** One database, as one consistent state if it can offer that. Every failure is an `Scd2Error`. */
export interface Database<Type extends ColumnType = ColumnType> {
  readonly dialect: DatabaseDialect;
  /** The columns of a query, which is not run. */
  describe(select: string): Promise<Column<Type>[]>;
  /** The first row of a query, as text. */
  firstRow(select: string): Promise<(string | null)[] | undefined>;
  /**
   * The columns of `source`, which is a FROM and WHERE clause, in at least one piece. A stream that does not reach its
   * end throws. Several calls may run at once.
   */
  fetch(columns: readonly Column<Type>[], source: string): AsyncIterable<Piece>;
  /** Whether rows are written to what is read, and not yet committed. Absent where that cannot be seen. */
  hasOpenWriter?(): Promise<boolean>;
  /** The rules by which the server hid rows from the fetches so far: their text, by what they are set on. */
  rowPolicies(): ReadonlyMap<string, string>;
  /** Cancels whatever is under way. */
  close(): Promise<void>;
}

/** A statement that meets a value which cannot be stored fails with this, the column's number, a colon and the value. */
export const MISFIT = "scd2-misfit";

/** The refusal that a failed statement's message stands for, if any. */
export function misfitIn(message: string, columns: readonly Column[], settings: ReadSettings): Scd2Error | undefined {
  const [, index, value] = new RegExp(`^(?:Invalid Input Error: )?${MISFIT} (\\d+): ?(.*)`).exec(message) ?? [];
  const column = columns[Number(index)];
  if (!column) return undefined;
  return new Scd2Error(
    "refused",
    `The column "${column.name}" (${column.type.name}) of ${settings.section} has ` +
      `${value ? `the value ${value}, which` : "a value that"} cannot be stored exactly. ${column.type.limits}.`,
  );
}

/** For a number with no scale of its own, or one too great to keep. It leaves 20 digits before the point. */
const WIDE_SCALE = 18;

/** The engine's SQL that casts text, and refuses what the cast rejects or `inexact` is true for. */
export function castOrRefuse(text: string, type: string, refuse: (text: string) => string, inexact?: string): string {
  const cast = `TRY_CAST(${text} AS ${type})`;
  return `coalesce(${inexact === undefined ? cast : `CASE WHEN NOT (${inexact}) THEN ${cast} END`}, ${refuse(text)})`;
}

/** A decimal that is sent as text. One that is wider than Iceberg's is checked value by value. */
export function decimalFromText(precision: number, scale: number): Pick<ColumnType, "axis" | "limits" | "receive"> {
  const wide = precision > MAX_PRECISION;
  const [digits, decimals] = wide ? [MAX_PRECISION, scale < MAX_PRECISION ? scale : WIDE_SCALE] : [precision, scale];
  // The engine's cast would round.
  const rounds = (text: string): string => `length(rtrim(split_part(${text}, '.', 2), '0')) > ${decimals}`;
  return {
    axis: { type: "number", scale: decimals },
    limits:
      `It is stored as decimal(${digits}, ${decimals}), which has no NaN, infinity or further digits. ` +
      "Cast, round or replace it in columns",
    receive: (text, refuse) =>
      castOrRefuse(text, `DECIMAL(${digits},${decimals})`, refuse, decimals < scale ? rounds(text) : undefined),
  };
}
