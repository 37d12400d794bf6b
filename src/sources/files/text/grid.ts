import { isDropped, tableType } from "../../hints.ts";
import type { Reader, TextColumn } from "./cells.ts";
import type { GridRow } from "./header.ts";
import { columnName, filledCells, findHeader, HEAD_ROWS, isBlankRow, isTotalsRow } from "./header.ts";
import { faultAt, MAX_COLUMNS, shown, TOO_WIDE } from "./limits.ts";

export interface Grid<Row extends GridRow> {
  readonly batches: AsyncIterable<Row[]>;
  /** Sees each data row first, and may change its cells. `columns` are by position. */
  inspect(row: Row, columns: readonly (TextColumn | undefined)[]): void;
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
    if (name === "" && hints.fields && !tableType(column.name, hints) && !isDropped(column.name, hints.options?.drop)) {
      throw fault(`has no name for the values in cell ${index + 1}. Name that column, or give --drop ${column.name}.`);
    }
    if (seen.has(column)) {
      throw fault(`names two columns ${shown(name)}, in any letter case. Rename one, or give the right --header-row.`);
    }
    seen.add(column);
    // A program that quotes everything, the names too, may write "" for a missing value.
    if ((header.quoted ?? 0) < filledCells(header).length) column.emptyIsText = true;
    return column;
  });
}

/** Finds the header, and returns what stores the rows below it. */
async function begin<Row extends GridRow>(
  reader: Reader,
  grid: Grid<Row>,
  head: readonly Row[],
): Promise<((row: Row) => void) | undefined> {
  const { notice, hints, cells, file } = reader;
  const header = findHeader(head.slice(0, HEAD_ROWS), file.location, hints);
  if (!header) return undefined;
  const below = head.filter((row) => row.place > header.place);
  const columns = columnsOf(reader, header, below);
  if (header !== head[0]) {
    notice(`The header of ${file.location} is ${file.unit} ${header.place}. What stands above it is skipped.`);
  }
  file.columns = columns.filter((column) => column !== undefined);
  await cells.begin(file);
  const unnamed = [...columns.keys()].filter((index) => !columns[index]);

  function store(row: Row): void {
    let stray = unnamed.find((index) => holds(row, index));
    for (let index = columns.length; index < row.cells.length; index++) if (holds(row, index)) stray ??= index;
    if (stray !== undefined) {
      const quoting = file.unit === "line" ? ", or quote the value that holds a delimiter" : "";
      const problem = `has ${shown(row.cells[stray] ?? "")} in cell ${stray + 1}, which has no name in the header`;
      throw faultAt(file.location, file.unit, row.place, `${problem}. Name that column${quoting}.`);
    }
    grid.inspect(row, columns);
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
