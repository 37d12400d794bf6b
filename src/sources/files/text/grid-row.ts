import type { Lines } from "./lines.ts";

/** A record of a CSV file, or a row of a sheet. An unquoted empty cell is null. */
export interface GridRow {
  /** The line on which it starts, or the row's number. */
  readonly place: number;
  readonly cells: (string | null)[];
  /** How many of its cells stand in quotes. */
  readonly quoted?: number;
  /** Why its last cell, which holds the rest of the line, could not be read. */
  readonly fault?: string;
  /** Set if it is the last of several lines that are filled and have every cell, and which the engine is to cut. */
  readonly lines?: Lines;
}
