// Debezium's decimals. Each function gives SQL that is NULL for a value that would not survive.

import { quoteText } from "../../../engine/sql.ts";
import { decimalText, MAX_PRECISION } from "../../../engine/types.ts";
import type { DecimalEncoding } from "./encoding.ts";

export const NUMERAL = String.raw`-?\d+(\.\d+)?([eE][+-]?\d+)?`;
const HUGEINT_BYTES = 16;

/** Big-endian two's complement, of up to 16 bytes. */
function unscaled(base64: string): string {
  const bytes = `from_base64(${base64})`;
  const length = `octet_length(${bytes})`;
  // From "g" on, the first character of base64 has its highest bit set.
  const isNegative = `(ascii(${base64}) >= ascii('g') OR ascii(${base64}) <= ascii('9'))`;
  const borrowed = `if(${isNegative} AND ${length} < ${HUGEINT_BYTES}, CAST(1 AS HUGEINT) << (8 * ${length}), 0)`;
  return `TRY(CAST(CAST(${bytes} AS BIT) AS HUGEINT) - ${borrowed})`;
}

/** The same as text, of any length. The engine's integers of any size can only be added. */
function unscaledText(base64: string): string {
  const bits = `string_split(CAST(CAST(from_base64(${base64}) AS BIT) AS VARCHAR), '')`;
  const signed = `list_transform(${bits}, lambda digit, place: CAST(if(place = 1, -1, 1) * CAST(digit AS INTEGER) AS BIGNUM))`;
  const long = `TRY(CAST(list_reduce(${signed}, lambda total, digit: total + total + digit) AS VARCHAR))`;
  return `coalesce(CAST(${unscaled(base64)} AS VARCHAR), ${long})`;
}

function base64AsText(base64: string, scale: string): string {
  const digits = "ltrim(whole, '-')";
  const padded = `(repeat('0', ${scale} + 1 - length(${digits})) || ${digits})`;
  const pointed = `if(whole = '0' AND ${scale} <= 0, whole, if(${scale} <= 0, whole || repeat('0', -(${scale})),
    if(prefix(whole, '-'), '-', '') || left(${padded}, -(${scale})) || '.' || right(${padded}, ${scale})))`;
  return `list_transform([${unscaledText(base64)}], lambda whole: ${pointed})[1]`;
}

/** Chooses by the value's form: an object with its own scale, a numeral, or base64. */
function byForm(text: string, { digitsAre }: DecimalEncoding, object: string, numeral: string, base64: string): string {
  const mayBeBase64 = `length(${text}) % 4 = 0 AND NOT contains(${text}, '.') AND NOT contains(${text}, '-')`;
  const either = digitsAre === "base64" ? base64 : digitsAre === "text" ? numeral : "NULL";
  return `CASE WHEN prefix(${text}, '{') THEN ${object}
    WHEN ascii(${text}) > ascii('9') OR NOT regexp_full_match(${text}, '${NUMERAL}') THEN ${base64}
    WHEN ${mayBeBase64} THEN ${either} ELSE ${numeral} END`;
}

function objectAsText(text: string): string {
  return base64AsText(`TRY(${text} ->> 'value')`, `TRY(CAST(${text} ->> 'scale' AS SMALLINT))`);
}

export function decimalAsText(text: string, encoding: DecimalEncoding): string {
  return byForm(text, encoding, objectAsText(text), text, base64AsText(text, `(${encoding.scale})`));
}

/** The engine's cast would round. */
function parsed(numeral: string, precision: number, scale: number): string {
  const mantissa = `split_part(lower(${numeral}), 'e', 1)`;
  const exponent = `coalesce(TRY_CAST(split_part(lower(${numeral}), 'e', 2) AS INTEGER), 0)`;
  const zeros = `length(${mantissa}) - length(rtrim(${mantissa}, '0'))`;
  const fraction = `if(contains(${mantissa}, '.'), length(split_part(${mantissa}, '.', 2)), 0) - (${zeros}) - ${exponent}`;
  return `if(${fraction} <= ${scale}, TRY_CAST(${numeral} AS DECIMAL(${precision},${scale})), NULL)`;
}

export function decimalAs(text: string, encoding: DecimalEncoding, precision: number, scale: number): string {
  const viaText = (numeral: string): string =>
    `list_transform([${numeral}], lambda numeral: ${parsed("numeral", precision, scale)})[1]`;
  const step = `CAST(${quoteText(decimalText(1n, scale))} AS DECIMAL(${Math.min(MAX_PRECISION, scale + 1)},${scale}))`;
  const base64 =
    encoding.scale === scale
      ? `CAST(TRY_CAST(${unscaled(text)} AS DECIMAL(${precision},0)) * ${step} AS DECIMAL(${precision},${scale}))`
      : viaText(base64AsText(text, `(${encoding.scale})`));
  return byForm(text, encoding, viaText(objectAsText(text)), parsed(text, precision, scale), base64);
}
