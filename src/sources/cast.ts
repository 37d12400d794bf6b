import { anyOf, type Conversion } from "../engine/convert.ts";
import { type Dialect, DUCKDB } from "../engine/dialect.ts";
import type { LeafShape } from "../engine/footers.ts";
import { decimalOf, sqlType } from "../engine/types.ts";
import type { PrimitiveType } from "../iceberg/types.ts";

// The engine's own casts round, and drop a time of day or an offset. These say when a value would not survive.

const INSTANT = "TIMESTAMP WITH TIME ZONE";

/** The digits that each integer type may need. */
const INTEGER_DIGITS: Readonly<Record<string, number>> = {
  TINYINT: 3,
  UTINYINT: 3,
  SMALLINT: 5,
  USMALLINT: 5,
  INTEGER: 10,
  UINTEGER: 10,
  BIGINT: 19,
  UBIGINT: 20,
};

const ISO_DATE = String.raw`\d{4}-\d\d-\d\d`;
const ISO_TIME = String.raw`([01]\d|2[0-3]):\d\d(:\d\d(\.\d{1,6}0*)?)?`;
const ISO_OFFSET = String.raw`(Z|[+-]\d\d(:?\d\d)?)`;

/** SQL: this text is an ISO time with an offset. */
export function hasOffset(text: string, dialect: Dialect = DUCKDB): string {
  return dialect.matches(text, `${ISO_DATE}[T ]${ISO_TIME}${ISO_OFFSET}`);
}

function digitsOf(type: string): { whole: number; fraction: number } | undefined {
  const decimal = decimalOf(type);
  if (decimal) return { whole: decimal.precision - decimal.scale, fraction: decimal.scale };
  const whole = INTEGER_DIGITS[type];
  return whole === undefined ? undefined : { whole, fraction: 0 };
}

/** Whether every value of one SQL type is a value of the other. */
export function widens(from: string, to: string): boolean {
  if (from === to || (from === "FLOAT" && to === "DOUBLE")) return true;
  const [narrow, wide] = [digitsOf(from), digitsOf(to)];
  if (!narrow || !wide || narrow.fraction > wide.fraction) return false;
  return decimalOf(to) ? narrow.whole <= wide.whole : narrow.whole < wide.whole;
}

const isNumber = (type: string): boolean => type === "FLOAT" || type === "DOUBLE" || digitsOf(type) !== undefined;
const isTime = (type: string): boolean => type === "DATE" || type.startsWith("TIMESTAMP");

function roundTrip(value: string, from: string, to: string): Conversion {
  const cast = `TRY_CAST(${value} AS ${to})`;
  return { value: cast, misfit: `TRY_CAST(${cast} AS ${from}) IS DISTINCT FROM ${value}` };
}

function castTime(value: string, from: string, to: string, timeZone: string, dialect: Dialect): Conversion {
  if (from === to) return { value };
  if (from === INSTANT) return castTime(dialect.localTime(value, timeZone), "TIMESTAMP", to, timeZone, dialect);
  if (to !== INSTANT) return roundTrip(value, from, to);
  const clock = castTime(value, from, "TIMESTAMP", timeZone, dialect);
  const instant = dialect.instant(clock.value, timeZone);
  // A clock time that the zone skipped in spring names no instant.
  const skipped = timeZone === "UTC" ? undefined : `${dialect.localTime(instant, timeZone)} <> ${clock.value}`;
  return { value: instant, misfit: anyOf([clock.misfit, skipped]) };
}

function parseTime(text: string, to: string, timeZone: string, dialect: Dialect): Conversion {
  const clock = castTime(`TRY_CAST(${text} AS TIMESTAMP)`, "TIMESTAMP", to, timeZone, dialect);
  // Java leaves out zero seconds, and the engines need them before an offset.
  const withSeconds = `if(substr(${text}, 17, 1) = ':', ${text}, substr(${text}, 1, 16) || ':00' || substr(${text}, 17))`;
  const instant = castTime(`TRY_CAST(${withSeconds} AS ${INSTANT})`, INSTANT, to, timeZone, dialect);
  const isClock = dialect.matches(text, `${ISO_DATE}([T ]${ISO_TIME})?`);
  const value = `(CASE WHEN ${isClock} THEN ${clock.value} WHEN ${hasOffset(text, dialect)} THEN ${instant.value} END)`;
  const inexact = `CASE WHEN ${isClock} THEN ${clock.misfit ?? "false"} ELSE ${instant.misfit ?? "false"} END`;
  return { value, misfit: `(${text} IS NOT NULL AND (${value} IS NULL OR ${inexact}))` };
}

function textPattern(to: string): string | undefined {
  const digits = digitsOf(to);
  if (digits) return String.raw`[+-]?\d+(\.\d{0,${digits.fraction}}0*)?`;
  if (to === "BOOLEAN") return "(?i)true|false";
  if (to === "TIME") return ISO_TIME;
  return to === "UUID" ? "[0-9a-fA-F-]{32,36}" : undefined;
}

function parseText(text: string, to: string, timeZone: string, dialect: Dialect): Conversion | undefined {
  if (isTime(to)) return parseTime(text, to, timeZone, dialect);
  const pattern = textPattern(to);
  if (pattern === undefined) return undefined;
  const value = `TRY_CAST(${to in INTEGER_DIGITS ? dialect.integerText(text) : text} AS ${to})`;
  return { value, misfit: `(${text} IS NOT NULL AND (${value} IS NULL OR NOT ${dialect.matches(text, pattern)}))` };
}

/** A source's value as a column's type. Undefined if the two types have nothing in common. */
export function castLeaf(
  value: string,
  shape: LeafShape,
  type: PrimitiveType,
  timeZone: string,
  dialect: Dialect = DUCKDB,
): Conversion | undefined {
  const to = sqlType(type);
  const from = shape.type;
  if (shape.int96)
    return isTime(to) ? castTime(dialect.instant(value, "UTC"), INSTANT, to, timeZone, dialect) : undefined;
  const length = /^fixed\[(\d+)\]$/.exec(type)?.[1];
  if (from === "BLOB" && length) return { value, misfit: `octet_length(${value}) <> ${length}` };
  if (from === to) return { value };
  if (widens(from, to)) return { value: `CAST(${value} AS ${to})` };
  if (isNumber(from) && isNumber(to)) return roundTrip(value, from, to);
  if (isTime(from) && isTime(to)) return castTime(value, from, to, timeZone, dialect);
  if ((from === "TIME_NS" || from === "TIME WITH TIME ZONE") && to === "TIME") return roundTrip(value, from, to);
  if (from === "VARCHAR") return parseText(value, to, timeZone, dialect);
  // These have one spelling, so the text is the value. Folder names are often read as such.
  const spelled = from in INTEGER_DIGITS || ["DATE", "UUID", "JSON"].includes(from);
  if (to === "VARCHAR" && spelled) return { value: `CAST(${value} AS VARCHAR)` };
  if (to === "VARCHAR" && from === "BLOB") {
    // Impala and old Hive store text without saying so.
    const text = dialect.utf8(value);
    return { value: text, misfit: `(${value} IS NOT NULL AND ${text} IS NULL)` };
  }
  return undefined;
}
