/** A record of a CSV file, or a row of a sheet. An unquoted empty cell is null. */
export interface GridRow {
  /** The line on which it starts, or the row's number. */
  readonly place: number;
  readonly cells: (string | null)[];
  /** How many of its cells stand in quotes. */
  readonly quoted?: number;
  /** Why its last cell, which holds the rest of the line, could not be read. */
  readonly fault?: string;
  /** Set if it is known to be filled and to have every cell: its text, for the engine to cut. `cells` is then slow. */
  readonly line?: string;
}
