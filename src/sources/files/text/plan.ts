import { groupBy, mapInPool } from "../../../collections.ts";
import type { Conversion } from "../../../engine/convert.ts";
import { quoteText } from "../../../engine/sql.ts";
import { isNumber, sqlType } from "../../../engine/types.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { isTimeType } from "../../../history/settings.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import { asDouble, holdsTimes, isNeeded, type SourceHints, tableType, wantedType } from "../../hints.ts";
import type { Rejects } from "../../rejects.ts";
import { CODE, type Form, formOf, isShortened, isSpaced, matches, padded, type Style } from "./forms.ts";
import { shown } from "./limits.ts";
import { parseCell } from "./parse.ts";
import {
  countOf,
  FAMILIES,
  inferredTypes,
  momentType,
  type Profile,
  profileColumns,
  type Stored,
  styleOf,
  telling,
  withWidenings,
} from "./profile.ts";
import type { TextColumn } from "./text-file.ts";

/** What became known about a column of CSV, JSON and xlsx files, and is lost in their Parquet copies. */
export interface TextColumnFacts {
  /** Whether its type is our choice. */
  readonly inferred: boolean;
  /** The first text such as 007 that was read as a number, and where it is. */
  readonly code?: string;
  /** Set if JSON or a workbook stores some of its values as numbers. Only JSON's fractions may be whole, as 7.0. */
  readonly storedNumbers?: "whole" | "fractions";
}

export interface ColumnPlan extends TextColumnFacts {
  readonly type: IcebergType;
  /** SQL over the column's text. */
  readonly value: string;
  /** What the user should know about it. */
  readonly remark?: string;
  readonly profile: Profile;
}

interface Cell {
  readonly file: number;
  readonly place: bigint;
  readonly text: string;
}

interface Found {
  readonly text: string;
  /** `"1,5" in FILE, line 7` */
  readonly where: string;
}

/** One search serves the usual text column, which has neither. */
const ODDLY_SPELT = `${isSpaced("text")} OR ${isShortened("text")}`;

const NOUNS = { number: "numbers", moment: "dates", boolean: "true or false", time: "times" } as const;

export const typeName = (type: IcebergType): string =>
  typeof type === "string" ? type.replace(" ", "") : sqlType(type);

async function firstWhere(stored: Stored, column: TextColumn, condition: string): Promise<Found | undefined> {
  if (stored.cleared?.get(column) === condition) return undefined;
  const select = stored.cells.ofColumn(column);
  if (!select) return undefined;
  const [first] = await stored.session.all<Cell>(
    `SELECT file, place, text FROM (${select}) WHERE ${condition} ORDER BY file, place LIMIT 1`,
  );
  if (!first) return undefined;
  return foundAt(stored, first);
}

function foundAt({ files }: Stored, { file, place, text }: Cell): Found {
  const { location, unit } = required(files[file], "a file");
  return { text, where: `${shown(text)} in ${location}, ${unit} ${place}` };
}

async function firstOfForms(stored: Stored, column: TextColumn, forms: readonly Form[]): Promise<Found> {
  const condition = `text IS NOT NULL AND ${formOf("text")} IN (${forms.map(quoteText).join(", ")})`;
  return required(await firstWhere(stored, column, condition), "a value that was counted");
}

function misfitError(hints: SourceHints, column: TextColumn, type: IcebergType, { text, where }: Found): Scd2Error {
  const isMoment = isTimeType(type);
  const meant = tableType(column.name, hints) ? "write all its digits" : `give ${asDouble(column.name)}`;
  const remedy =
    isMoment && /^\s*\d\d?[-./]\d\d?[-./]\d\d\b/.test(text)
      ? "Write years with four digits."
      : isMoment && /^\s*\d{5}([.,]\d+)?\s*$/.test(text)
        ? "If it is Excel's day number, give the column a date format there, or load the workbook itself."
        : isNumber(type) && /\dE\+\d\d\s*$/.test(text)
          ? `If Excel shortened it, export the column again as text; if it is meant, ${meant}.`
          : "Correct the source: nothing is rounded or cut.";
  const problem = `does not fit the column "${column.name}" (${typeName(type)}) exactly.`;
  return new Scd2Error("refused", `The value ${where}, ${problem} ${remedy}`);
}

async function remarkOnSpelling(stored: Stored, column: TextColumn): Promise<string | undefined> {
  const odd = await firstWhere(stored, column, ODDLY_SPELT);
  const shortened = odd && (await firstWhere(stored, column, isShortened("text")));
  if (!shortened)
    return odd && `The column "${column.name}" keeps the spaces around its values, as around ${odd.where}.`;
  return (
    `The text column "${column.name}" has ${shortened.where}. ` +
    "If Excel shortened a long number to that, its digits are lost: export the column again as text."
  );
}

/** A number that a file stores as such has a point, so the texts beside it are read with one too. */
function remarkOnMark({ hints }: Stored, { column, family }: Profile, { mark }: Style): string | undefined {
  const isOverruled = family === "number" && (hints.options?.decimal ?? mark) !== mark;
  if (!isOverruled || (column.json && !column.json.strings)) return undefined;
  return `--decimal comma does not apply to the column "${column.name}", where the source stores numbers as numbers.`;
}

async function remarkOnText(stored: Stored, { column, tallies = [], mostly }: Profile): Promise<string | undefined> {
  const others = telling(column, tallies).filter(({ form }) => mostly && !FAMILIES[mostly].includes(form));
  if (!mostly || others.every(({ form }) => form === "code")) {
    return column.json ? undefined : remarkOnSpelling(stored, column);
  }
  const forms = others.map(({ form }) => form);
  const { where } = await firstOfForms(stored, column, forms);
  return `The column "${column.name}" is text, though most of it is ${NOUNS[mostly]}, because of ${where}.`;
}

/** The first text that loses a code's spelling as a number. Every value is known to fit the type. */
async function firstCode(stored: Stored, own: Profile, type: IcebergType, style: Style): Promise<Found | undefined> {
  const { column } = own;
  if (typeof type !== "string") {
    const { misfit } = parseCell("text", type, { ...style, codesMisfit: true });
    return firstWhere(stored, column, `CASE WHEN regexp_matches(text, '"\\s*[-+−]?[+0]') THEN ${misfit} END`);
  }
  if (!isNumber(type) || countOf(own, ["code"]) === 0) return undefined;
  // 12E3 is a number where JSON writes it as one.
  const pattern = column.json && !column.json.strings ? CODE : String.raw`${CODE}|\d+[eE]\d+`;
  return firstWhere(stored, column, matches("text", padded(pattern)));
}

function storedNumbers({ json, storesNumbers }: TextColumn): TextColumnFacts["storedNumbers"] {
  return json?.numbers?.scale ? "fractions" : json?.numbers || storesNumbers ? "whole" : undefined;
}

/** The first of the types that holds the most values. The records of the other values are rejected. */
async function rejectMisfits(
  stored: Stored,
  column: TextColumn,
  types: readonly IcebergType[],
  style: Style,
  rejects: Rejects,
): Promise<IcebergType> {
  const { session, cells, files, hints } = stored;
  const tries = await mapInPool(types, 1, async (type) => ({
    type,
    misfits: await session.all<Cell>(`SELECT file, place, text FROM (${cells.ofColumn(column)})
      WHERE ${parseCell("text", type, style).misfit} ORDER BY file, place LIMIT ${rejects.max + 1}`),
  }));
  const { type, misfits } = tries.reduce((best, next) => (next.misfits.length < best.misfits.length ? next : best));
  for (const [number, inFile] of groupBy(misfits, ({ file }) => file)) {
    const file = required(files[number], "a file");
    const rows = await session.all<Record<string, unknown>>(
      `FROM (${cells.ofFiles([file], file.columns)}) WHERE place IN (${inFile.map(({ place }) => place).join(", ")}) ORDER BY place`,
    );
    for (const [index, cell] of inFile.entries()) {
      rejects.add({
        location: file.location,
        place: Number(cell.place),
        error: misfitError(hints, column, type, foundAt(stored, cell)),
        record: Object.fromEntries(file.columns.map(({ name, sql }) => [name, rows[index]?.[sql]])),
      });
    }
  }
  return type;
}

async function unsureError(stored: Stored, { column, family }: Profile, unsure: readonly Form[]): Promise<Scd2Error> {
  const { where } = await firstOfForms(stored, column, unsure);
  const question =
    family === "moment"
      ? "could have the day or the month first, and no other date says which. Give --date-order dmy or mdy."
      : "could be a fraction or thousands, and its column does not settle which. Give --decimal comma or point.";
  return new Scd2Error("refused", `The value ${where}, column "${column.name}", ${question}`);
}

/** The types to try, best first. */
function candidates(hints: SourceHints, { column, family, tallies = [] }: Profile, style: Style): IcebergType[] {
  const wanted = wantedType(column.name, hints);
  if (wanted) return tableType(column.name, hints) ? withWidenings(wanted) : [wanted];
  return holdsTimes(column.name, hints) ? [momentType(tallies)] : inferredTypes(column, family, style);
}

async function planColumn(stored: Stored, own: Profile, all: readonly Profile[]): Promise<Omit<ColumnPlan, "profile">> {
  const { hints } = stored;
  const { column, family } = own;
  const wanted = wantedType(column.name, hints);
  const isMoment = !wanted && holdsTimes(column.name, hints);
  const matters = wanted !== undefined || isMoment || isNeeded(column.name, hints);
  const { style, unsure } = styleOf(stored, own, all);
  if (unsure.length > 0) {
    if (!matters) return { type: "string", value: column.sql, inferred: false };
    throw await unsureError(stored, own, unsure);
  }

  const types = candidates(hints, own, style);
  const first = required(types[0], "a type");
  // Its digits are lost already, and as a double or a text it would pass unseen.
  if (matters && !wanted && family === "number" && !style.fromJson && countOf(own, ["shortened"]) > 0) {
    throw misfitError(hints, column, first, await firstOfForms(stored, column, ["shortened"]));
  }
  let found: Found | undefined;
  for (const type of types) {
    const { misfit } = parseCell("text", type, style);
    const next = misfit === undefined ? undefined : await firstWhere(stored, column, misfit);
    if (next) {
      found = next;
      continue;
    }
    const fallback = found && `The column "${column.name}" is text, because of ${found.where}.`;
    const remark =
      matters && type === "string" ? (fallback ?? (await remarkOnText(stored, own))) : remarkOnMark(stored, own, style);
    const code = wanted && (await firstCode(stored, own, type, style))?.where;
    const { value } = parseCell(column.sql, type, style);
    return { type, value, inferred: matters && !wanted, remark, code, storedNumbers: storedNumbers(column) };
  }
  if (!hints.rejects) throw misfitError(hints, column, first, required(found, "a misfit"));
  const type = await rejectMisfits(stored, column, types, style, hints.rejects);
  const code = wanted && (await firstCode(stored, own, type, style))?.where;
  const { value, misfit } = parseCell(column.sql, type, style);
  const fitting = `CASE WHEN (${misfit}) IS NOT TRUE THEN ${value} END`;
  return { type, value: fitting, inferred: matters && !wanted, code, storedNumbers: storedNumbers(column) };
}

/** Makes the first search of many columns at once. Most find nothing, and a statement for each would cost more. */
async function clearedOf(stored: Stored, profiles: readonly Profile[]): Promise<Stored["cleared"]> {
  const { session, cells, hints } = stored;
  const searches = profiles.flatMap((own) => {
    const { style } = styleOf(stored, own, profiles);
    const [type = "string"] = candidates(hints, own, style);
    const condition = type === "string" ? ODDLY_SPELT : parseCell("text", type, style).misfit;
    return condition === undefined ? [] : [{ column: own.column, condition }];
  });
  const cleared = new Map<TextColumn, string>();
  for (const set of cells.setsOf(searches, ({ condition }) => condition)) {
    const [first, second] = set;
    const select = second && cells.ofColumns(set.map(({ column }) => column));
    if (!first || !select) continue;
    const rows = await session.all<{ source: string }>(
      `SELECT DISTINCT source FROM (${select}) WHERE ${first.condition}`,
    );
    const met = new Set(rows.map(({ source }) => source));
    for (const { column, condition } of set) if (!met.has(column.sql)) cleared.set(column, condition);
  }
  return cleared;
}

/** Chooses each column's type and style from the whole source, and refuses a value that would not survive. */
export async function planColumns(stored: Stored): Promise<Map<TextColumn, ColumnPlan>> {
  const profiles = await profileColumns(stored);
  const plans = new Map<TextColumn, ColumnPlan>();
  const searched = { ...stored, cleared: await clearedOf(stored, profiles) };
  for (const profile of profiles)
    plans.set(profile.column, { ...(await planColumn(searched, profile, profiles)), profile });
  return plans;
}

export type LoosePlan = Conversion & { readonly type: IcebergType };

/**
 * Types for columns in which some values may not fit. Dates with a few other values among them stay dates: as text they
 * would compare wrongly.
 */
export async function planLoosely(stored: Stored, columns: readonly TextColumn[]): Promise<Map<TextColumn, LoosePlan>> {
  const plans = new Map<TextColumn, LoosePlan>();
  for (const found of await profileColumns(stored, columns)) {
    const own: Profile = found.mostly === "moment" ? { ...found, family: "moment" } : found;
    const alone = styleOf(stored, own, [own]);
    const { style, unsure } = alone.unsure.length === 0 ? alone : styleOf(stored, own, await profileColumns(stored));
    if (unsure.length > 0) throw await unsureError(stored, own, unsure);
    const types = candidates(stored.hints, own, style).slice(0, own === found ? undefined : 1);
    for (const type of types) {
      plans.set(own.column, { type, ...parseCell(own.column.sql, type, style) });
      const { misfit } = parseCell("text", type, style);
      if (misfit === undefined || !(await firstWhere(stored, own.column, misfit))) break;
    }
  }
  return plans;
}
