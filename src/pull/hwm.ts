import { required, Scd2Error } from "../errors.ts";
import { type Axis, pointsIn } from "../sources/databases/axis.ts";
import type { Relation } from "../sources/databases/relation.ts";
import type { Job } from "./job.ts";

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
