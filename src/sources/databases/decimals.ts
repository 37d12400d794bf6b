import { MAX_PRECISION } from "../../engine/types.ts";
import type { ColumnType } from "./database.ts";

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
