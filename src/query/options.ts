import type { GroupOptions, OptionsOf, ValueOf } from "../options/derived.ts";
import type { CommonOptions } from "../run/options.ts";

export type RowFormat = ValueOf<"format">;

/** How a command that prints rows prints them. */
export interface PrintOptions extends GroupOptions<"print">, CommonOptions {
  /** Takes the text, in whole rows. No more is produced until a promise that it returns has settled. */
  readonly write: (text: string) => unknown;
  /** Set when the text goes to a terminal: control characters are escaped, and a `table` is fitted to the width. */
  readonly terminal?: { readonly width: number; readonly color: boolean };
}

/** Which of a table's versions to read. */
export interface SelectOptions extends OptionsOf<"read_table">, CommonOptions {}
