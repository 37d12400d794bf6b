import { Scd2Error } from "../errors.ts";
import type { Field } from "../iceberg/types.ts";
import type { GroupOptions } from "../options/derived.ts";

/** How text files and workbooks are read. Each is needed only where a file leaves it open. */
export interface FileOptions extends GroupOptions<"file"> {}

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
