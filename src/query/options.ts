import type { TableSettings } from "../history/options.ts";
import type { CommonOptions } from "../run/options.ts";

export type RowFormat = "table" | "csv" | "jsonl" | "spreadsheet";

/** How a command that prints rows prints them. */
export interface PrintOptions extends CommonOptions {
  /** Takes the text, in whole rows. No more is produced until a promise that it returns has settled. */
  readonly write: (text: string) => unknown;
  /** Default: `table`. */
  readonly format?: RowFormat;
  /** The most rows to print. Default: 40 as a `table`, otherwise all. */
  readonly limit?: number;
  /** Set when the text goes to a terminal: control characters are escaped, and a `table` is fitted to the width. */
  readonly terminal?: { readonly width: number; readonly color: boolean };
}

/** Which of a table's versions to read. */
export interface SelectOptions extends TableSettings, CommonOptions {
  /** `namespace.name`, or a name in the default namespace. */
  readonly table: string;
  /** Only the open versions. */
  readonly current?: boolean;
  /** Only the versions valid at this ISO date or time. */
  readonly asOf?: string;
  /** Only this key: one value for each key column, as `show` prints it. */
  readonly id?: readonly string[];
  /** The id of an earlier snapshot. */
  readonly snapshot?: string;
}
