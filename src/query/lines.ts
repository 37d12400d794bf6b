// The formats that print every row exactly, one line a row.
import type { DuckDBType } from "@duckdb/node-api";
import { quoteText } from "../engine/sql.ts";
import type { RowFormat } from "./options.ts";
import { familyOf, jsonObject, jsonOf, textOf } from "./value-sql.ts";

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

export function lineFormat(format: Exclude<RowFormat, "table">, columns: readonly Column[]): LineFormat {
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
