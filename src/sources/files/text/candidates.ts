// The types to try for a column, best first. The first that holds every value exactly is taken.
import { sumOf } from "../../../collections.ts";
import { decimalOf, MAX_PRECISION } from "../../../engine/types.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import type { TextColumn } from "./cells.ts";
import type { Style } from "./forms.ts";
import { COMMA_FORMS, type Form, MOMENT_FORMS, NUMBER_FORMS, POINT_FORMS, type Tally } from "./forms.ts";
import { isNested, MAX_INFERRED_SCALE, typeOfShape } from "./json-shape.ts";

/** The widest decimal that the engine computes with in one machine word. */
const QUICK_PRECISION = 18;
/** A spreadsheet drops trailing zeros, so 12.5 beside 7 is likely money whose next value has cents. */
const MONEY_SCALE = 2;

export type Family = "number" | "moment" | "boolean" | "time";

const FAMILIES: readonly (readonly [Family, readonly Form[]])[] = [
  ["number", NUMBER_FORMS],
  ["moment", MOMENT_FORMS],
  ["boolean", ["boolean"]],
  ["time", ["time"]],
];

export function formsOf(family: Family): readonly Form[] {
  return FAMILIES.find(([name]) => name === family)?.[1] ?? [];
}

/** The values that say something about a type. */
export function telling(column: TextColumn, tallies: readonly Tally[]): Tally[] {
  const onlyNumbers = column.json?.numbers && !column.json.strings;
  return tallies
    .filter(({ form }) => form !== "blank" && (form !== "empty" || column.emptyIsText))
    .map((tally) => (tally.form === "code" && onlyNumbers ? { ...tally, form: "whole" } : tally));
}

/** The family of at least half of a column's values, and whether all are of it. */
export function familyOf(column: TextColumn, all: readonly Tally[]): { family: Family; whole: boolean } | undefined {
  const tallies = telling(column, all);
  const total = sumOf(tallies, ({ count }) => count);
  for (const [family, forms] of FAMILIES) {
    const own = tallies.filter(({ form }) => forms.includes(form));
    const count = sumOf(own, (tally) => tally.count);
    if (count === 0 || count < total / 2 || own.every(({ form }) => form === "notFinite")) continue;
    // JSON says which values are text. Dates have no other way in, nor have decimals from `show`, with their fixed scale.
    if (column.json?.strings && !column.json.numbers && (family === "boolean" || family === "number")) {
      const scale = own[0]?.maxScale;
      const fixed = ({ form, minScale, maxScale }: Tally): boolean =>
        (form === "plainPoint" || form === "unsurePoint") && minScale === scale && maxScale === scale;
      if (!tallies.every(fixed)) continue;
    }
    return { family, whole: count === total };
  }
  return undefined;
}

function decimals(scale: number, above = 0): IcebergType[] {
  return [QUICK_PRECISION, MAX_PRECISION]
    .filter((precision) => precision > above && precision > scale)
    .map((precision) => `decimal(${precision}, ${scale})`);
}

function numberTypes(tallies: readonly Tally[], { mark }: Style): IcebergType[] {
  if (tallies.some(({ form }) => form === "notFinite")) return ["double"];
  const grouping: readonly Form[] =
    mark === "point" ? ["unsureComma", ...COMMA_FORMS] : ["unsurePoint", ...POINT_FORMS];
  const scales = tallies.flatMap(({ form, minScale, maxScale }) =>
    grouping.includes(form) ? 0 : [minScale, maxScale],
  );
  const scale = Math.max(...scales);
  if (scale === 0) return ["long", `decimal(${MAX_PRECISION}, 0)`, "double"];
  const isFixed = Math.min(...scales) === scale;
  if (scale > MAX_INFERRED_SCALE && !isFixed) return ["double", ...decimals(scale, QUICK_PRECISION)];
  return [...decimals(isFixed ? scale : Math.max(scale, MONEY_SCALE)), "double"];
}

export function momentType(tallies: readonly Tally[]): IcebergType {
  if (tallies.some(({ zoned }) => zoned)) return "timestamptz";
  return tallies.some(({ timed }) => timed) ? "timestamp" : "date";
}

/** For a column whose type nobody gave. The last is `string`, which holds anything. */
export function inferredTypes(column: TextColumn, family: Family | undefined, style: Style): IcebergType[] {
  const tallies = telling(column, style.tallies ?? []);
  if (column.json && isNested(column.json)) return [typeOfShape(column.json) ?? "string", "string"];
  if (family === undefined) return ["string"];
  if (family === "number") return [...numberTypes(tallies, style), "string"];
  return [family === "moment" ? momentType(tallies) : family, "string"];
}

/** A table's type, and then what Iceberg may widen it to. */
export function withWidenings(type: IcebergType): IcebergType[] {
  const decimal = typeof type === "string" ? decimalOf(type) : undefined;
  if (decimal) return [type, ...decimals(decimal.scale, decimal.precision)];
  return type === "int" ? [type, "long"] : type === "float" ? [type, "double"] : [type];
}
