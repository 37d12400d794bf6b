// A stored value as another type. What would not survive is a misfit.
import { anyOf, type Conversion } from "../../engine/convert.ts";
import { DUCKDB } from "../../engine/dialect.ts";
import { decimalOf, isNumber, sqlType } from "../../engine/types.ts";
import type { PrimitiveType } from "../../iceberg/types.ts";
import { castLeaf } from "../../sources/cast.ts";
import { CODE } from "../../sources/files/text/forms.ts";

function asLoaded(value: string, from: PrimitiveType, to: PrimitiveType, timeZone: string): Conversion | undefined {
  return castLeaf(value, { kind: "leaf", name: "", type: sqlType(from) }, to, timeZone);
}

/** Times are ISO, and instants in UTC. */
function spelled(value: string, type: PrimitiveType): string {
  const text = (sql: string): string => `CAST(${sql} AS VARCHAR)`;
  if (type === "timestamp") return `replace(${text(value)}, ' ', 'T')`;
  if (type === "timestamptz") return `(${spelled(DUCKDB.localTime(value, "UTC"), "timestamp")} || '+00:00')`;
  // A decimal with no whole digits is printed without its zero.
  return decimalOf(type) ? String.raw`regexp_replace(${text(value)}, '^(-?)\.', '\10.')` : text(value);
}

/** The float's shortest spelling must be the text's number. */
function asFloat(text: string, to: PrimitiveType): Conversion {
  const value = `TRY_CAST(${text} AS ${sqlType(to)})`;
  const [back, exact] = [`CAST(${value} AS VARCHAR)`, (sql: string) => `TRY_CAST(${sql} AS DECIMAL(38, 18))`];
  const isPlain = DUCKDB.matches(text, String.raw`-?\d+(\.\d{1,18}0*)?`);
  const fits = `${back} = ${text} OR (${isPlain} AND ${exact(back)} = ${exact(text)})`;
  return { value, misfit: `(${text} IS NOT NULL AND (${fits}) IS NOT TRUE)` };
}

function parse(text: string, to: PrimitiveType, timeZone: string): Conversion | undefined {
  if (to === "binary") return { value: `encode(${text})` };
  const parsed = to === "float" || to === "double" ? asFloat(text, to) : asLoaded(text, "string", to, timeZone);
  if (!parsed || !isNumber(to)) return parsed;
  return { ...parsed, misfit: anyOf([parsed.misfit, DUCKDB.matches(text, CODE)]) };
}

/**
 * Undefined if the two types have nothing in common. Different values stay different, except that text has several
 * spellings of one value.
 */
export function convert(
  value: string,
  from: PrimitiveType,
  to: PrimitiveType,
  timeZone: string,
): Conversion | undefined {
  if (from === "string") return parse(value, to, timeZone);
  const there = asLoaded(value, from, to, timeZone);
  if (to === "string") return there ?? { value: spelled(value, from) };
  // Two instants of the hour that clocks repeat show the same time.
  const back = there && asLoaded(there.value, to, from, timeZone);
  return there && { ...there, misfit: anyOf([there.misfit, back && `${back.value} IS DISTINCT FROM ${value}`]) };
}
