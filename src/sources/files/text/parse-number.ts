import { quoteText } from "../../../engine/sql.ts";
import { decimalOf, sqlType } from "../../../engine/types.ts";
import type { PrimitiveType } from "../../../iceberg/types.ts";
import {
  bind,
  matches,
  NOT_FINITE,
  NUMBER,
  padded,
  SHORTENED,
  SPACES,
  type Style,
  speltOnly,
  trimmed,
} from "./forms.ts";

/** Any decimal of so many digits comes back from the type as it went in. */
const SURE_DIGITS: Readonly<Record<string, number>> = { float: 6, double: 15 };

/** With a point, and without spaces or groups. NULL for what is no number. */
function bareNumber(text: string, { mark, storesFractions }: Style): string {
  const layout = `[\\t${SPACES}'’${mark === "point" ? "," : "."}]`;
  const bare = `replace(replace(regexp_replace(${text}, ${quoteText(layout)}, '', 'g'), ',', '.'), '−', '-')`;
  // Beside numbers that are stored as such, the text 1,234 is as likely a fraction.
  const doubtful = storesFractions ? ` AND NOT ${matches(text, "[^,.]*,[^,.]*")}` : "";
  return `CASE WHEN ${matches(text, padded(NUMBER[mark]))}${doubtful} THEN lower(${bare}) END`;
}

/** Moves the point by the exponent, digit for digit. */
function withoutExponent(number: string): string {
  const parts = `regexp_extract(${number}, '^([-+]?)(\\d*)\\.?(\\d*)e(.*)$', ['sign', 'whole', 'fraction', 'power'])`;
  const digits = "(parts.whole || parts.fraction)";
  const point = "CAST(length(parts.whole) + CAST(parts.power AS INTEGER) AS INTEGER)";
  const moved = `parts.sign || CASE WHEN ${point} <= 0 THEN '0.' || repeat('0', -${point}) || ${digits}
    ELSE rpad(${digits}, ${point}, '0') || '.' || substr(${digits}, ${point} + 1) END`;
  return `CASE WHEN contains(${number}, 'e') THEN ${bind("parts", parts, moved)} ELSE ${number} END`;
}

function exactNumber(text: string, type: PrimitiveType, style: Style): string {
  const scale = decimalOf(type)?.scale ?? 0;
  const kept = scale > 0 ? `^([-+]?\\d*(?:\\.\\d{1,${scale}})?)\\.?0*$` : "^([-+]?\\d+)(?:\\.0*)?$";
  const number = bind("number", bareNumber(text, style), withoutExponent("number"));
  const value = `TRY_CAST(regexp_extract(${number}, '${kept}', 1) AS ${sqlType(type)})`;
  return style.fromJson ? value : `CASE WHEN NOT ${matches(text, padded(SHORTENED))} THEN ${value} END`;
}

/** The nearest value of the type, if it prints as the same digits. */
function floatingNumber(text: string, type: PrimitiveType, style: Style): string {
  const digitsOf = (number: string): string => `trim(regexp_replace(${number}, 'e.*|\\D', '', 'g'), '0')`;
  const [value, digits] = [`TRY_CAST(number AS ${sqlType(type)})`, digitsOf("number")];
  const printed = `printf('%.' || CAST(least(length(${digits}), 60) - 1 AS VARCHAR) || 'e', CAST(${value} AS DOUBLE))`;
  const exact = `CASE WHEN ${digits} = '' THEN ${value}
    WHEN ${value} = 0 OR NOT isfinite(${value}) THEN NULL
    WHEN length(${digits}) <= ${SURE_DIGITS[type]} THEN ${value}
    WHEN ${digitsOf(`CAST(${value} AS VARCHAR)`)} = ${digits} THEN ${value}
    WHEN ${digitsOf(printed)} = ${digits} THEN ${value} END`;
  return `CASE WHEN ${matches(text, padded(`${NOT_FINITE}|${SHORTENED}`))}
    THEN TRY_CAST(replace(${trimmed(text)}, ',', '.') AS ${sqlType(type)})
    ELSE ${bind("number", bareNumber(text, style), exact)} END`;
}

/** Whether the engine's own cast reads every value of the column exactly. */
export function castsExactly(type: PrimitiveType, style: Style): boolean {
  const fraction = style.mark === "point" ? "plainPoint" : "plainComma";
  const unsure = style.mark === "point" ? "unsurePoint" : "unsureComma";
  if (!style.tallies || !speltOnly(style, "integer", fraction, unsure)) return false;
  const { precision, scale } = decimalOf(type) ?? { precision: type === "long" ? 18 : 9, scale: 0 };
  return style.tallies.every(({ form, bare, longest, minScale, maxScale }) => {
    if (!bare) return false;
    if (form === "empty" || (form === "integer" && type === "long")) return true;
    if (type in SURE_DIGITS) return longest <= (SURE_DIGITS[type] ?? 0);
    return maxScale <= scale && longest - minScale <= precision - scale;
  });
}

/** SQL: a text as a number of this type, or NULL if it is not exactly one. */
export function parseNumber(text: string, type: PrimitiveType, style: Style): string {
  if (castsExactly(type, style)) {
    return `TRY_CAST(${style.mark === "point" ? text : `replace(${text}, ',', '.')`} AS ${sqlType(type)})`;
  }
  return type in SURE_DIGITS ? floatingNumber(text, type, style) : exactNumber(text, type, style);
}
