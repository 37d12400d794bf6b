import { Scd2Error } from "../errors.ts";
import type { Field } from "../iceberg/types.ts";

/** How text files and workbooks are read. Each is needed only where a file leaves it open. */
export interface FileOptions {
  /** Iceberg type names by column name, in place of the inferred types. */
  readonly types?: Readonly<Record<string, string>>;
  /** The code page of text that is not Unicode, such as `cp1251`. */
  readonly encoding?: string;
  /** One character, or `tab`. */
  readonly delimiter?: string;
  /** Which comes first in a date such as 03/04/2024. */
  readonly dateOrder?: "dmy" | "mdy";
  /** What stands before the fraction of a number. */
  readonly decimal?: "point" | "comma";
  /** The line or row that names the columns, from 1. */
  readonly headerRow?: number;
  /** The name of a workbook's sheet. */
  readonly sheet?: string;
}

/** What the reader of a text file or workbook may know beforehand. */
export interface SourceHints {
  readonly options?: FileOptions & {
    readonly drop?: readonly string[];
    /** A column that holds dates or times. */
    readonly time?: string;
    /** These do too. Default: a table's usual names. */
    readonly validFrom?: string;
    readonly validTo?: string;
  };
  /** The table's columns, whose types the source's columns of the same names are parsed by. */
  readonly fields?: readonly Field[];
  /** Where a time without an offset is, in a column that also has times with one. Default: UTC. */
  readonly timeZone?: string;
  /** Whether a column is going to be read. Default: all are. */
  uses?(column: string): boolean;
}

/** The options that are set, for an input's fingerprint. Undefined if none is. */
export function fileOptionsOf(options: FileOptions): FileOptions | undefined {
  const { types, encoding, delimiter, dateOrder, decimal, headerRow, sheet } = options;
  const picked = { types, encoding, delimiter, dateOrder, decimal, headerRow, sheet };
  return Object.values(picked).some((value) => value !== undefined) ? picked : undefined;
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
