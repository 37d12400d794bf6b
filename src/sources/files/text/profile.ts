// What a column's values say about how they are to be read.
import { groupBy, mapInPool, sumOf } from "../../../collections.ts";
import type { Session } from "../../../engine/session.ts";
import { decimalOf, isNumber, MAX_PRECISION } from "../../../engine/types.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import { holdsTimes, type SourceHints, wantedType } from "../../hints.ts";
import type { Cells } from "./cells.ts";
import {
  COMMA_FORMS,
  type Form,
  MOMENT_FORMS,
  NUMBER_FORMS,
  POINT_FORMS,
  type Style,
  type Tally,
  tallyForms,
} from "./forms.ts";
import { isNested, MAX_INFERRED_SCALE, typeOfShape } from "./json-shape.ts";
import { SAMPLE_ROWS } from "./limits.ts";
import type { TextColumn, TextFile } from "./text-file.ts";

// The types to try for a column, best first. The first that holds every value exactly is taken.

/** The widest decimal that the engine computes with in one machine word. */
const QUICK_PRECISION = 18;
/** A spreadsheet drops trailing zeros, so 12.5 beside 7 is likely money whose next value has cents. */
const MONEY_SCALE = 2;

type Family = "number" | "moment" | "boolean" | "time";

export const FAMILIES: Readonly<Record<Family, readonly Form[]>> = {
  number: NUMBER_FORMS,
  moment: MOMENT_FORMS,
  boolean: ["boolean"],
  time: ["time"],
};

/** The values that say something about a type. */
export function telling(column: TextColumn, tallies: readonly Tally[]): Tally[] {
  const onlyNumbers = column.json?.numbers && !column.json.strings;
  return tallies
    .filter(({ form }) => form !== "blank" && (form !== "empty" || column.emptyIsText))
    .map((tally) => (tally.form === "code" && onlyNumbers ? { ...tally, form: "whole" } : tally));
}

/** The family of at least half of a column's values, and whether all are of it. */
function familyOf(column: TextColumn, all: readonly Tally[]): { family: Family; whole: boolean } | undefined {
  const tallies = telling(column, all);
  const total = sumOf(tallies, ({ count }) => count);
  for (const family of Object.keys(FAMILIES) as Family[]) {
    const own = tallies.filter(({ form }) => FAMILIES[family].includes(form));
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

/** A source whose cells are stored. */
export interface Stored {
  readonly session: Session;
  readonly cells: Cells;
  readonly files: readonly TextFile[];
  readonly hints: SourceHints;
  /** Set where the first rows cannot change: their tallies, by the names of the columns that were counted. */
  readonly sampled?: Map<string, Tally[]>;
  /** By column, a condition on `text` that none of its values meets. */
  readonly cleared?: ReadonlyMap<TextColumn, string>;
}

export interface Profile {
  readonly column: TextColumn;
  /** Undefined where the type needs no count. */
  readonly tallies?: readonly Tally[];
  /** What it is read as. */
  readonly family?: Family;
  /** What most, but not all, of its values are. */
  readonly mostly?: Family;
  /** Its first rows make it text, and `tallies` are of those alone. */
  readonly isText?: boolean;
}

function knownFamily({ name }: TextColumn, hints: SourceHints): Family | undefined {
  const wanted = wantedType(name, hints);
  return holdsTimes(name, hints) ? "moment" : wanted && isNumber(wanted) ? "number" : undefined;
}

export async function profileColumns(
  stored: Stored,
  columns: readonly TextColumn[] = stored.cells.columns,
): Promise<Profile[]> {
  const { session, cells, hints } = stored;
  const counted = columns.filter(
    (column) => knownFamily(column, hints) || !(wantedType(column.name, hints) || isNested(column.json)),
  );
  const tally = async (select: string | undefined, sample: readonly Tally[] = []): Promise<Tally[]> => {
    const likely = sample.map(({ form }) => form);
    return select ? tallyForms(session, select, likely) : [];
  };
  const names = counted.map(({ sql }) => sql).join();
  const first = stored.sampled?.get(names) ?? (await tally(cells.ofColumns(counted, SAMPLE_ROWS)));
  stored.sampled?.set(names, first);
  const samples = groupBy(first, ({ source }) => source);
  const sampleOf = ({ sql }: TextColumn): Tally[] => samples.get(sql) ?? [];
  const isText = (column: TextColumn): boolean =>
    !knownFamily(column, hints) &&
    sampleOf(column).some(({ form }) => form === "text" || form === "code") &&
    !familyOf(column, sampleOf(column));
  const open = cells.rows <= SAMPLE_ROWS ? [] : counted.filter((column) => !isText(column));
  const sets = cells.setsOf(
    open,
    (column) =>
      `${sampleOf(column)
        .map(({ form }) => form)
        .sort()}`,
  );
  const found = await mapInPool(sets, 1, (set) => tally(cells.ofColumns(set), set.slice(0, 1).flatMap(sampleOf)));
  const totals = groupBy(found.flat(), ({ source }) => source);

  return columns.map((column) => {
    if (!counted.includes(column)) return { column };
    const tallies = totals.get(column.sql) ?? sampleOf(column);
    const known = knownFamily(column, hints);
    if (known) return { column, tallies, family: known };
    const { family, whole } = familyOf(column, tallies) ?? {};
    return whole ? { column, tallies, family } : { column, tallies, mostly: family, isText: isText(column) };
  });
}

export function countOf({ tallies = [] }: Profile, forms: readonly Form[]): number {
  return sumOf(tallies, ({ form, count }) => (forms.includes(form) ? count : 0));
}

type Evidence<T> = readonly (readonly [choice: T, forms: readonly Form[]])[];

const MARKS: Evidence<Style["mark"]> = [
  ["point", POINT_FORMS],
  ["comma", COMMA_FORMS],
];
const ORDERS: Evidence<Style["order"]> = [
  ["dmy", ["dayFirst"]],
  ["mdy", ["monthFirst"]],
];

/** The spelling that most of a column shows. The rest then does not fit. */
function shownBy<T>(own: Profile, evidence: Evidence<T>): T | undefined {
  const shown = evidence.filter(([, forms]) => countOf(own, forms) > 0);
  return shown.sort(([, a], [, b]) => countOf(own, b) - countOf(own, a))[0]?.[0];
}

/** The spelling of the columns of this family, if they show only one. */
function shownAround<T>(all: readonly Profile[], family: Family, evidence: Evidence<T>): T | undefined {
  const alike = all.filter((each) => each.family === family);
  const shown = evidence.filter(([, forms]) => alike.some((each) => countOf(each, forms) > 0));
  return shown.length === 1 ? shown[0]?.[0] : undefined;
}

/** Undefined where it would be a guess that could make a value a thousand times larger or smaller. */
function markOf({ files }: Stored, own: Profile, all: readonly Profile[]): Style["mark"] | undefined {
  const holders = files.filter((file) => file.columns.includes(own.column));
  const usesPoint = holders.every((file) => file.usesPoint);
  const [points, commas] = [countOf(own, ["unsurePoint"]) > 0, countOf(own, ["unsureComma"]) > 0];
  const mark = shownBy(own, MARKS) ?? (usesPoint && !commas ? "point" : shownAround(all, "number", MARKS));
  // People mix marks, so 2,5 alone does not prove that 1.250 is thousands.
  const grouped = own.tallies?.some((tally) => tally.grouped);
  if (mark === "comma" && points) return grouped && !holders.some((file) => file.usesPoint) ? mark : undefined;
  return mark === "point" && commas && !grouped && !usesPoint ? undefined : mark;
}

/** The column's style, and the forms in it that nothing settles. */
export function styleOf(stored: Stored, own: Profile, all: readonly Profile[]): { style: Style; unsure: Form[] } {
  const { column, tallies, family } = own;
  const { decimal, dateOrder } = stored.hints.options ?? {};
  const storesFractions = column.storesFractions || column.json?.numbers !== undefined;
  const mark = storesFractions ? "point" : (decimal ?? markOf(stored, own, all));
  const order = dateOrder ?? shownBy(own, ORDERS) ?? shownAround(all, "moment", ORDERS);
  const open: Form[] = [];
  if (family === "number" && !mark) open.push("unsurePoint", "unsureComma");
  if (family === "moment" && !order) open.push("unsureDate");
  const style: Style = {
    mark: mark ?? "point",
    order: order ?? "dmy",
    dottedOrder: dateOrder ?? "dmy",
    timeZone: stored.hints.timeZone ?? "UTC",
    fromJson: column.json !== undefined,
    storesFractions,
    tallies,
  };
  return { style, unsure: open.filter((form) => countOf(own, [form]) > 0) };
}
