// The columns that follow from a version's key, start and end. No source fills them, and they open no version.
import type { Dialect } from "../engine/dialect.ts";
import { quoteName } from "../engine/sql.ts";
import { decimalOf } from "../engine/types.ts";
import type { Field } from "../iceberg/types.ts";
import { isOpen } from "./conditions.ts";
import { type History, isTimeType } from "./settings.ts";

/** SQL: a decimal's digits, with no zeros at the end of a fraction, so that neither precision nor scale shows. */
function decimalDigits(value: string, { precision, scale }: { precision: number; scale: number }): string {
  const printed = `CAST(${value} AS VARCHAR)`;
  if (scale === 0) return printed;
  // DuckDB prints no zero before the point where the type has no whole digits.
  const text = precision > scale ? printed : `if(${value} < 0, '-0.', '0.') || right(${printed}, ${scale})`;
  return `regexp_replace(${text}, '[.]?0*$', '')`;
}

/** SQL: one part of a surrogate's text. It holds no `|`. */
function partOf(dialect: Dialect, value: string, { type }: Field): string {
  const decimal = decimalOf(String(type));
  if (decimal) return decimalDigits(value, decimal);
  if (type === "string") return `replace(replace(${value}, '%', '%25'), '|', '%7C')`;
  if (type === "time" || isTimeType(type)) return `CAST(${dialect.micros(value)} AS VARCHAR)`;
  if (/^(binary|fixed)/.test(String(type))) return `lower(hex(${value}))`;
  return `CAST(${value} AS VARCHAR)`;
}

/** Tables store these, and fact tables refer to them: the formula may never change. */
export function surrogateOf(
  dialect: Dialect,
  { key, validFrom }: History,
  sqlOf = ({ name }: Field): string => quoteName(name),
): string {
  const text = [...key, validFrom].map((field) => partOf(dialect, sqlOf(field), field)).join(" || '|' || ");
  return `left(${dialect.sha256(text)}, 32)`;
}

interface ComputedColumn {
  readonly field: Field;
  /** SQL over the key and validity columns, under the table's names. */
  readonly value: string;
}

export function computedColumns(dialect: Dialect, history: History): ComputedColumn[] {
  const { surrogateKey, currentFlag } = history;
  return [
    ...(surrogateKey ? [{ field: surrogateKey, value: surrogateOf(dialect, history) }] : []),
    ...(currentFlag ? [{ field: currentFlag, value: isOpen(history) }] : []),
  ];
}
