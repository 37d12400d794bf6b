import type { DuckDBType } from "@duckdb/node-api";
import type { Session } from "../engine/session.ts";
import { countRows } from "../engine/session.ts";
import { quoteText } from "../engine/sql.ts";
import { required, Scd2Error } from "../errors.ts";
import { OPTIONS } from "../options/table.ts";
import { counted, escapeLines, formatCount, painter } from "../text.ts";
import { drawGrid } from "./grid.ts";
import type { PrintOptions, RowFormat } from "./options.ts";
import { familyOf, isNumeric, jsonObject, jsonOf, textOf } from "./value-sql.ts";

const { choices: FORMATS = [] } = OPTIONS.format.type;
const TABLE_ROWS = 40;

export interface Printed {
  readonly columns: readonly string[];
  readonly printed: number;
}

/** A query whose columns go by position, since their names may be anything. */
export interface Relation {
  readonly columns: readonly Column[];
  /** Goes after FROM. */
  readonly from: string;
}

/** Returns the most rows that will be printed, if there is a most. */
export function checkPrintOptions({ format = "table", limit }: PrintOptions): number | undefined {
  if (!FORMATS.includes(format)) {
    throw new Scd2Error("usage", `There is no format ${format}. Choose one of ${FORMATS.join(", ")}.`);
  }
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit > 0)) {
    throw new Scd2Error("usage", `The limit must be a whole number above 0, not ${limit}.`);
  }
  return limit ?? (format === "table" ? TABLE_ROWS : undefined);
}

export async function describeQuery(session: Session, query: string): Promise<Relation> {
  const empty = await session.stream(`SELECT * FROM (${query}) LIMIT 0`);
  const names = empty.columnNames();
  const columns = empty
    .columnTypes()
    .map((type, index) => ({ name: required(names[index], "a name"), type, sql: `c${index}` }));
  for await (const _ of empty.chunks());
  return { columns, from: `(${query}) AS result(${columns.map((column) => column.sql).join(", ")})` };
}

/** The first rows, each value as text. */
export async function readCells(session: Session, relation: Relation, limit: number): Promise<(string | null)[][]> {
  const cells = relation.columns.map(({ sql, type }) => textOf(sql, type));
  const select = `SELECT [${cells.join(", ")}] AS cells FROM (SELECT * FROM ${relation.from} LIMIT ${limit})`;
  return (await session.all<{ cells: (string | null)[] }>(select)).map((row) => row.cells);
}

/** Prints a query's rows in its order. `total` is the number of rows, for a query that holds only the first. */
export async function printRows(
  session: Session,
  query: string,
  options: PrintOptions,
  total?: number,
): Promise<Printed> {
  const { format = "table" } = options;
  const limit = checkPrintOptions(options);
  const relation = await describeQuery(session, query);
  const printed =
    format === "table"
      ? await printTable(session, relation, limit ?? TABLE_ROWS, options, total)
      : await printLines(session, relation, format, options);
  return { columns: relation.columns.map((column) => column.name), printed };
}

async function printTable(
  session: Session,
  relation: Relation,
  limit: number,
  { write, terminal }: PrintOptions,
  knownTotal: number | undefined,
): Promise<number> {
  const rows = await readCells(session, relation, limit);
  const total = knownTotal ?? (rows.length < limit ? rows.length : await countRows(session, relation.from));
  const paint = painter(terminal?.color ?? false);
  const columns = relation.columns.map(({ name, type }) => ({
    name,
    align: isNumeric(type) ? ("right" as const) : undefined,
  }));
  const grid = drawGrid(columns, rows, { width: terminal?.width, paint });
  await write(`${grid}${paint("dim", rowCountLine(rows.length, total))}\n`);
  return rows.length;
}

export function rowCountLine(shown: number, total: number, noun = "row"): string {
  if (total <= shown) return counted(shown, noun);
  const more = `${formatCount(total - shown)} more`;
  return `${formatCount(shown)} of ${counted(total, noun)}. See the ${more} with --limit N or --format csv.`;
}

async function printLines(
  session: Session,
  relation: Relation,
  format: Exclude<RowFormat, "table">,
  { write, terminal, limit }: PrintOptions,
): Promise<number> {
  const { prefix, header, line } = lineFormat(format, relation.columns);
  const emit = (lines: string): unknown => write(`${terminal ? escapeLines(lines) : lines}\n`);
  const headerLine = header && prefix + (await session.one<{ line: string }>(`SELECT ${header} AS line`)).line;
  const rows = `SELECT * FROM ${relation.from} ${limit === undefined ? "" : `LIMIT ${limit}`}`;
  const result = await session.stream(`SELECT ${line} FROM (${rows})`);
  if (headerLine) await emit(headerLine);
  let printed = 0;
  for await (const chunk of result.chunks()) {
    if (chunk.rowCount > 0) await emit(chunk.getColumnValues(0).join("\n"));
    printed += chunk.rowCount;
  }
  return printed;
}

// The formats that print every row exactly, one line a row.

const BYTE_ORDER_MARK = "\ufeff";
/** Also the empty string, which is how it differs from NULL, and a mark that a reader would drop. */
const NEEDS_QUOTES = `^$|[",\\r\\n${BYTE_ORDER_MARK}]`;
const STARTS_LIKE_FORMULA = "^([\\t\\r\\n]|\\s*[-=+@＝＋－＠])";

export interface Column {
  readonly name: string;
  readonly type: DuckDBType;
  /** How SQL refers to it. */
  readonly sql: string;
}

export interface LineFormat {
  /** The SQL of the first line, for a format that has one. */
  readonly header?: string;
  readonly prefix: string;
  /** The SQL of a row's line. */
  readonly line: string;
}

function lineFormat(format: Exclude<RowFormat, "table">, columns: readonly Column[]): LineFormat {
  if (format === "jsonl") {
    return { prefix: "", line: jsonObject(columns.map(({ name, type, sql }) => [name, jsonOf(sql, type)])) };
  }
  const cellOf = format === "csv" ? csvCell : spreadsheetCell;
  return {
    prefix: format === "csv" ? "" : BYTE_ORDER_MARK,
    header: joinCells(columns.map(({ name }) => cellOf(quoteText(name)))),
    line: joinCells(
      columns.map(({ type, sql }) => {
        const family = familyOf(type);
        const text = textOf(sql, type);
        if (family === "text" || family === "binary" || family === "nested") return cellOf(text);
        // -Infinity is no number to a spreadsheet.
        return family === "float" ? `if(isfinite(${sql}), ${text}, ${cellOf(text)})` : text;
      }),
    ),
  };
}

function joinCells(cells: readonly string[]): string {
  return `concat(${cells.join(", ',', ")})`;
}

function csvCell(text: string): string {
  return `if(regexp_matches(${text}, ${quoteText(NEEDS_QUOTES)}), ${quoted(text)}, ${text})`;
}

/** Some locales split cells at semicolons or tabs, where a formula could then begin. */
function spreadsheetCell(text: string): string {
  return `CASE
    WHEN regexp_matches(${text}, ${quoteText(STARTS_LIKE_FORMULA)}) THEN ${quoted(`'''' || ${text}`)}
    WHEN regexp_matches(${text}, '[;\\t]') THEN ${quoted(text)}
    ELSE ${csvCell(text)} END`;
}

function quoted(text: string): string {
  return `'"' || replace(${text}, '"', '""') || '"'`;
}
