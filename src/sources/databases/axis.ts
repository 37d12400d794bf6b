import { decimalText } from "../../engine/types.ts";
import { MICROS_PER_DAY, parseValue } from "../../engine/value-text.ts";
import { Scd2Error } from "../../errors.ts";
import { formatTime, type TimeType } from "../../history/time.ts";
import type { Span } from "../../options/pull.ts";

/** A column's values as whole numbers, called points: a number's unscaled digits, days, or microseconds. */
export type Axis =
  | { readonly type: "number"; readonly scale: number }
  /** `cutsDigits`: values can lie between two points, and count as the lower one. */
  | { readonly type: TimeType; readonly cutsDigits?: boolean };

/** More than any database's widest number. */
const DIGITS = 160;

/** Undefined unless the text is exactly a point. An instant without an offset is in UTC. */
export function parsePoint(axis: Axis, text: string): bigint | undefined {
  const value = parseValue(axis.type === "number" ? `decimal(${DIGITS}, ${axis.scale})` : axis.type, text);
  return typeof value === "number" || typeof value === "bigint" ? BigInt(value) : undefined;
}

export function formatPoint(axis: Axis, point: bigint): string {
  if (axis.type !== "number") return formatTime(point, axis.type);
  return decimalText(point, axis.scale).replace(/\.?0*$/, "");
}

/** How many points a span covers. `setting` names it in the error. */
export function pointsIn(axis: Axis, span: Span, setting: string): bigint {
  const refuse = (remedy: string): never => {
    throw new Scd2Error("usage", `${setting} does not suit hwm, which is a ${axis.type}. Give ${remedy}.`);
  };
  if (axis.type === "number") {
    const points = "number" in span ? parsePoint(axis, span.number) : undefined;
    return points ?? refuse(axis.scale === 0 ? "a whole number" : `a number of at most ${axis.scale} decimals`);
  }
  if ("number" in span) return Number(span.number) === 0 ? 0n : refuse("a duration, such as 1d");
  if (axis.type !== "date") return span.micros;
  return span.micros % MICROS_PER_DAY === 0n ? span.micros / MICROS_PER_DAY : refuse("whole days, such as 1d");
}
