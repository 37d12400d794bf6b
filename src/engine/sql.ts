// Every name and value enters SQL through this file.

/** Our helper columns start so. */
export const RESERVED_PREFIX = "__scd2_";
/** Tells rows apart, in a way that each engine chooses. */
export const ADDRESS = `${RESERVED_PREFIX}at`;

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  // The parser would take a NUL for the end of the statement.
  return text.includes("\0") ? `(${quoted.replaceAll("\0", "' || chr(0) || '")})` : quoted;
}

/** A list of files for a reader. DuckDB globs every path, so `x[1]` must not match `x1`. */
export function quotePaths(paths: readonly string[]): string {
  return `[${paths.map((path) => quoteText(path.replace(/[[*?]/g, "[$&]"))).join(", ")}]`;
}

/** Reads exactly these files, with no columns from folder names. Its virtual `file_index` counts from 0. */
export function readParquet(paths: readonly string[]): string {
  return `read_parquet(${quotePaths(paths)}, hive_partitioning = false)`;
}

export function unionAll(selects: readonly string[]): string {
  return selects.join("\nUNION ALL\n");
}

/** Names a file's columns `c0`, `c1` and so on, so that none can hide `file_index` or `file_row_number`. */
export function readParquetByPosition(paths: readonly string[], columnCount: number): string {
  return `${readParquet(paths)} AS stored(${Array.from({ length: columnCount }, (_, index) => `c${index}`).join(", ")})`;
}

/** One constant for each file of a reader. */
export function perFile(constants: readonly string[]): string {
  const [first = "NULL"] = constants;
  if (constants.every((constant) => constant === first)) return first;
  return `[${constants.join(", ")}][CAST(file_index AS BIGINT) + 1]`;
}

export function nameList(columns: readonly { readonly name: string }[]): string {
  return columns.map((column) => quoteName(column.name)).join(", ");
}

/** A column, or the struct member at the end of a path that starts with a column. */
export function memberSql(path: readonly { readonly name: string }[]): string {
  return path.map(({ name }, index) => (index === 0 ? quoteName(name) : `[${quoteText(name)}]`)).join("");
}

export const REFUSAL_MARK = "scd2 refuses: ";

/** An expression for the embedded engine that, once a row reaches it, refuses the command with this message. */
export function refusal(message: string): string {
  return `error(${quoteText(REFUSAL_MARK + message)})`;
}
