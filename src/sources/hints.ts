// What the options and the table say about a source's column before its values are seen.

import { decimalOf, isValidDecimal, MAX_PRECISION } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { DEFAULT_COLUMNS, isTimeType } from "../history/settings.ts";
import type { Field, IcebergType, PrimitiveType } from "../iceberg/types.ts";
import type { GroupOptions, LoadDefaults } from "../options/derived.ts";
import { shellWord } from "../text.ts";
import { CHANGE_COLUMNS } from "./feeds/changes.ts";
import type { Rejects } from "./rejects.ts";

/** How text files and workbooks are read. Each is needed only where a file leaves it open. */
export interface FileOptions extends GroupOptions<"file"> {}

/** What the reader of a text file or workbook may know beforehand. */
export interface SourceHints {
  readonly options?: LoadDefaults;
  /** The table's columns, whose types the source's columns of the same names are parsed by. */
  readonly fields?: readonly Field[];
  /** Where a time without an offset is, in a column that also has times with one. Default: UTC. */
  readonly timeZone?: string;
  /** Takes the records that cannot be read. Default: the first of them refuses the source. */
  readonly rejects?: Rejects;
  /** The names for one text file, where they are not simply `options.columns`. */
  columnsOf?(location: string, firstCells: readonly (string | null)[]): readonly string[];
  /** What earlier loads found: one of the state's `encodings`. */
  encodingOf?(field: Field): string | undefined;
  /** The names of the table's key. Default: `options.key`. */
  readonly key?: readonly string[];
  /** Whether a column's values count. Default: unless it is dropped. */
  needs?(column: string): boolean;
  /** Whether a column is going to be read. Default: all are. */
  uses?(column: string): boolean;
}

/** A program's options have met no parser, and a `dateOrder` of "DMY" must not put the month first. */
export function checkFileOptions({ dateOrder, decimal, headerRow }: FileOptions): void {
  const expect = (option: string, value: unknown, isValid: boolean, what: string): void => {
    if (value === undefined || value === null || isValid) return;
    throw new Scd2Error("usage", `${option} is ${JSON.stringify(value)}. Give ${what}.`);
  };
  expect("dateOrder", dateOrder, dateOrder === "dmy" || dateOrder === "mdy", "dmy or mdy");
  expect("decimal", decimal, decimal === "point" || decimal === "comma", "point or comma");
  expect("headerRow", headerRow, Number.isInteger(headerRow) && Number(headerRow) > 0, "a whole number above 0");
}

/** The old job's partition columns, which the table derives itself. */
const DERIVED_COLUMNS = ["eff_from_month", "eff_to_month"];

const PLAIN_TYPES: readonly PrimitiveType[] = [
  ...(["string", "boolean", "int", "long", "float", "double"] as const),
  ...(["date", "time", "timestamp", "timestamptz", "uuid", "binary"] as const),
];

export const sameName = (a: string, b: string | undefined): boolean => a.toLowerCase() === b?.toLowerCase();

export function isDropped(name: string, drop: readonly string[] = []): boolean {
  return [...drop, ...DERIVED_COLUMNS, ...CHANGE_COLUMNS].some((each) => sameName(each, name));
}

export function isNeeded(name: string, hints: SourceHints): boolean {
  return hints.needs?.(name) ?? !isDropped(name, hints.options?.drop);
}

const WITH_UNIT = /^(time|timestamp)\(([369])\)$/;

const spelling = (type: string): string => type.replace(/\s/g, "").toLowerCase();

/** The digits in `timestamp(3)` or `time(6)`, which say what a feed's numbers count. */
export function declaredUnit(name: string, types: FileOptions["types"] = {}): 3 | 6 | 9 | undefined {
  const type = Object.entries(types).find(([each]) => sameName(each, name))?.[1];
  const digits = WITH_UNIT.exec(spelling(String(type)))?.[2];
  return digits === undefined ? undefined : (Number(digits) as 3 | 6 | 9);
}

function typeNamed(text: string): PrimitiveType | undefined {
  const name = spelling(text).replace(WITH_UNIT, "$1");
  const decimal = decimalOf(name);
  if (!decimal) return PLAIN_TYPES.find((type) => type === name);
  return isValidDecimal(name) ? `decimal(${decimal.precision}, ${decimal.scale})` : undefined;
}

/** The `types` option, by lower-case column name. */
export function declaredTypes(types: FileOptions["types"] = {}): Map<string, PrimitiveType> {
  return new Map(
    Object.entries(types).map(([name, text]) => {
      const type = typeNamed(String(text));
      if (type) return [name.toLowerCase(), type];
      throw new Scd2Error(
        "usage",
        `--types gives "${name}" the unknown type ${JSON.stringify(text)}. ` +
          `Use ${PLAIN_TYPES.join(", ")}, or decimal(P,S) with at most ${MAX_PRECISION} digits.`,
      );
    }),
  );
}

export function tableType(name: string, { fields }: SourceHints): IcebergType | undefined {
  return fields?.find((field) => sameName(name, field.name))?.type;
}

/** The table's type for a column, or else the one that the user gave it. */
export function wantedType(name: string, hints: SourceHints): IcebergType | undefined {
  // Hex digits may all be decimal ones.
  if (sameName(name, hints.options?.surrogateKey)) return "string";
  return tableType(name, hints) ?? declaredTypes(hints.options?.types).get(name.toLowerCase());
}

/** The flag that lets a new column take a rounded number. */
export function asDouble(name: string): string {
  return `--types ${shellWord(`${name}=double`)}`;
}

/** Whether a column is known, before its values are seen, to hold dates or times. */
export function holdsTimes(name: string, hints: SourceHints): boolean {
  const wanted = wantedType(name, hints);
  if (wanted) return isTimeType(wanted);
  const {
    time,
    atColumn,
    changedAt,
    validFrom = DEFAULT_COLUMNS.validFrom,
    validTo = DEFAULT_COLUMNS.validTo,
  } = hints.options ?? {};
  return [time, atColumn, changedAt, validFrom, validTo].some((each) => sameName(name, each));
}
