import { Scd2Error } from "../../../errors.ts";
import { isNeeded, type SourceHints, tableType } from "../../hints.ts";
import type { Reader } from "./cells.ts";
import type { GridRow } from "./grid-row.ts";
import { noticeDataAsHeader, startsWithHeader } from "./header.ts";
import { faultAt, MAX_COLUMNS, shown, TOO_WIDE } from "./limits.ts";
import { rejectRagged } from "./ragged.ts";
import type { TextColumn } from "./text-file.ts";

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
function columnName(cell: string | null): string {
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
function findHeader(rows: readonly GridRow[], location: string, hints: SourceHints): GridRow | undefined {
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
function isTotalsRow(row: GridRow): boolean {
  const [first = "", ...others] = filledCells(row);
  return TOTAL.test(first) && others.length > 0 && others.every((cell) => /^[-+]?[\d\s.,]+$/.test(cell));
}

interface Grid<Row extends GridRow> {
  readonly batches: AsyncIterable<Row[]>;
  /** Set for text, whose every line must have all its cells. */
  readonly delimiter?: string;
  /** The columns of a file with no header, given its first cells. */
  namesFor?(cells: GridRow["cells"]): readonly string[];
  /** Hears that rows of so many cells may come as `lines`. */
  expect?(width: number): void;
  /** Sees each data row first, and may change its cells. `columns` are by position. */
  inspect?(row: Row, columns: readonly (TextColumn | undefined)[]): void;
}

const holds = (row: GridRow, index: number): boolean => (row.cells[index] ?? "").trim() !== "";

/** By position. A column with no name and no values, as around a table in a sheet, is none. */
function columnsOf(
  { hints, cells, file }: Reader,
  header: GridRow,
  below: readonly GridRow[],
): (TextColumn | undefined)[] {
  const fault = (problem: string): Error => faultAt(file.location, file.unit, header.place, problem);
  // A table's own names may have the spaces that a header loses.
  const spaced = hints.fields?.filter(({ name }) => columnName(name) !== name);
  const asInTable = new Map(spaced?.map(({ name }) => [columnName(name).toLowerCase(), name]));
  const names = header.cells.map(columnName).map((name) => asInTable.get(name.toLowerCase()) ?? name);
  names.length = names.findLastIndex(Boolean) + 1;
  if (names.length > MAX_COLUMNS) throw fault(`${TOO_WIDE} Leave some out of it.`);
  if (/^\s*(<[?!a-z]|```)/i.test(names[0] ?? "")) {
    throw fault("starts like HTML, XML or Markdown, not like a table. Save it as .xlsx or CSV.");
  }
  const seen = new Set<TextColumn>();
  return names.map((name, index) => {
    if (name === "" && !below.some((row) => holds(row, index))) return undefined;
    if (name.includes("\0")) throw fault(`has a NUL in the name ${shown(name)}. Remove it.`);
    const column = cells.column(name || `column_${index + 1}`, file);
    // Row numbers, most likely, which must not join a table by themselves.
    if (name === "" && hints.fields && !tableType(column.name, hints) && isNeeded(column.name, hints)) {
      throw fault(`has no name for the values in cell ${index + 1}. Name that column, or give --drop ${column.name}.`);
    }
    if (seen.has(column)) {
      throw fault(`names two columns ${shown(name)}, in any letter case. Rename one, or give the right --header-row.`);
    }
    seen.add(column);
    // A program that quotes everything, the names too, may write "" for a missing value.
    // Beside --null, an empty cell among numbers is still a missing one.
    if ((header.quoted ?? 0) < filledCells(header).length && !hints.options?.null) column.emptyIsText = true;
    return column;
  });
}

/** The header, and the rows of `head` that are below it. */
function splitHead<Row extends GridRow>(
  reader: Reader,
  grid: Grid<Row>,
  head: readonly Row[],
): { header: GridRow; below: readonly Row[] } | undefined {
  const { notice, hints, file } = reader;
  const header = findHeader(head.slice(0, HEAD_ROWS), file.location, hints);
  const [first] = head;
  const names = grid.namesFor?.(first?.cells ?? []);
  if (!header || !first) return names && { header: { place: 0, cells: [...names], quoted: names.length }, below: [] };
  if (names) {
    const quoted = (first.quoted ?? 0) < filledCells(first).length ? 0 : names.length;
    const below = head.slice(startsWithHeader(reader, head, names) ? 1 : 0);
    return { header: { place: first.place, cells: [...names], quoted }, below };
  }
  if (header.fault !== undefined) throw faultAt(file.location, file.unit, header.place, header.fault);
  if (header !== first) {
    notice(`The header of ${file.location} is ${file.unit} ${header.place}. What stands above it is skipped.`);
  }
  if (grid.delimiter !== undefined) noticeDataAsHeader(reader, header);
  return { header, below: head.filter((row) => row.place > header.place) };
}

/** Finds the header, and returns what stores the rows below it. */
async function begin<Row extends GridRow>(
  reader: Reader,
  grid: Grid<Row>,
  head: readonly Row[],
): Promise<((row: Row) => void) | undefined> {
  const { cells, file } = reader;
  const { delimiter, namesFor } = grid;
  const split = splitHead(reader, grid, head);
  if (!split) return undefined;
  const { header, below } = split;
  const columns = columnsOf(reader, header, below);
  file.columns = columns.filter((column) => column !== undefined);
  await cells.begin(file);
  const unnamed = [...columns.keys()].filter((index) => !columns[index]);
  if (columns.length > 0 && unnamed.length === 0 && file.delimiter && cells.takesLines) grid.expect?.(columns.length);

  function problemOf(row: Row): string | undefined {
    if (row.fault !== undefined) return row.fault;
    let stray = unnamed.find((index) => holds(row, index));
    for (let index = columns.length; index < row.cells.length; index++) if (holds(row, index)) stray ??= index;
    const isShort = delimiter !== undefined && row.cells.length < columns.length;
    if (stray === undefined && !isShort) return undefined;
    if (namesFor) {
      const counts = `has ${row.cells.length} cells, and its columns are ${columns.length}: ${header.cells.join(", ")}`;
      return `${counts}. Correct the line, or --columns.`;
    }
    if (stray !== undefined) {
      const quoting = file.unit === "line" ? ", or quote the value that holds a delimiter" : "";
      const problem = `has ${shown(row.cells[stray] ?? "")} in cell ${stray + 1}, which has no name in the header`;
      return `${problem}. Name that column${quoting}.`;
    }
    const counts = `has ${row.cells.length} of the header's ${columns.length} cells`;
    return `${counts}. Complete or delete it, or give --header-row or --delimiter.`;
  }

  function store(row: Row): void {
    if (row.lines) {
      cells.addLines(file, row.lines);
      return;
    }
    const problem = problemOf(row);
    if (problem !== undefined) {
      const rest = reader.hints.rejects ? "" : " A load with --max-rejects leaves such records out.";
      const error = faultAt(file.location, file.unit, row.place, problem + rest);
      rejectRagged(reader, row, columns, { error, delimiter });
      return;
    }
    grid.inspect?.(row, columns);
    cells.add(file, row.place, unnamed.length > 0 ? row.cells.filter((_, index) => columns[index]) : row.cells);
  }
  below.forEach(store);
  return store;
}

/** Stores the table of a CSV file or a sheet. `file.columns` stays empty if it has no header. */
export async function readGrid<Row extends GridRow>(reader: Reader, grid: Grid<Row>): Promise<void> {
  const { hints, cells, file } = reader;
  const from = hints.options?.headerRow ?? 1;
  const head: Row[] = [];
  let store: ((row: Row) => void) | undefined;
  let last: Row | undefined;
  for await (const batch of grid.batches) {
    for (const row of batch) {
      if (row.place < from || isBlankRow(row)) continue;
      last = row;
      if (store) store(row);
      else head.push(row);
    }
    if (head.length >= HEAD_ROWS) store = await begin(reader, grid, head.splice(0));
    await cells.flush(file);
  }
  if (!store) await begin(reader, grid, head);
  if (last && last.place === file.lastPlace && isTotalsRow(last)) {
    throw faultAt(file.location, file.unit, last.place, "holds totals, not a record. Delete it.");
  }
}
