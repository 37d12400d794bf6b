import { Scd2Error } from "../../../errors.ts";
import type { SourceHints } from "../../options.ts";

/** A record of a CSV file, or a row of a sheet. An unquoted empty cell is null. */
export interface GridRow {
  /** The line on which it starts, or the row's number. */
  readonly place: number;
  readonly cells: (string | null)[];
  /** How many of its cells stand in quotes. */
  readonly quoted?: number;
}

/** How many rows that are not blank are searched for the header. */
export const HEAD_ROWS = 100;

/** DOS programs end a file with Ctrl-Z. */
const isFilled = (cell: string | null): cell is string => cell !== null && cell !== "\x1a" && cell.trim() !== "";

export function isBlankRow({ cells }: GridRow): boolean {
  return !cells.some(isFilled);
}

export function filledCells({ cells }: GridRow): string[] {
  return cells.filter(isFilled);
}

/** Without the padding and the line breaks that fit it into its cell. */
export function columnName(cell: string | null): string {
  return (cell ?? "")
    .replace(/\s*[\r\n]\s*|\u00a0/g, " ")
    .replaceAll("\u200b", "")
    .trim()
    .normalize("NFC");
}

const isWord = (cell: string): boolean => /^\s*[\p{L}_№#]/u.test(cell);

/** The first row that names over half as many columns as the table has, unless it only groups the names below it. */
function headerByShape(rows: readonly GridRow[]): GridRow | undefined {
  const counts = rows.map((row) => filledCells(row).length);
  const most = Math.max(...counts);
  const header = rows.find((row, index) => {
    if (!filledCells(row).some(isWord)) return false;
    const count = counts[index] ?? 0;
    if (count === most) return true;
    const next = rows[index + 1];
    const isComment = row.cells[0]?.startsWith("# ");
    const namesFollow = next && counts[index + 1] === most && filledCells(next).every(isWord);
    // pandas leaves the name of its row numbers empty.
    const isIndexed = row.cells[0] === null && row.cells.length === most && count === most - 1;
    return (count > most / 2 || isIndexed) && !isComment && !namesFollow;
  });
  return header ?? rows[0];
}

/** The row that names the columns, among the first that are not blank. */
export function findHeader(rows: readonly GridRow[], location: string, hints: SourceHints): GridRow | undefined {
  const wanted = hints.options?.headerRow;
  if (wanted !== undefined) {
    if (rows[0]?.place === wanted) return rows[0];
    throw new Scd2Error("usage", `--header-row is ${wanted}, where the file ${location} has no names. Correct it.`);
  }
  const known = new Set(hints.fields?.map((field) => field.name.toLowerCase()));
  const knownIn = (row: GridRow): number =>
    row.cells.filter((cell) => known.has(columnName(cell).toLowerCase())).length;
  return rows.find((row) => knownIn(row) >= 2) ?? headerByShape(rows);
}

const TOTAL = /^\s*(grand total|totals?|итого|всего|общий итог|итог):?\s*$/i;

/** A word for "total", and then only numbers. */
export function isTotalsRow(row: GridRow): boolean {
  const [first = "", ...others] = filledCells(row);
  return TOTAL.test(first) && others.length > 0 && others.every((cell) => /^[-+]?[\d\s.,]+$/.test(cell));
}
