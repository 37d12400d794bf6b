import { groupBy } from "../collections.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { QUOTED_NAME, unquoteName } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";
import { columnNamed, findColumn } from "../history/settings.ts";
import { partitionFieldsOf, type Selection } from "../query/selection.ts";
import { type Column, castColumn, monthColumns, plainColumn } from "./columns.ts";
import type { ExportOptions } from "./options.ts";

/** How rows are laid out in the export's folders and files. */
export interface Layout {
  /** The columns inside the files. */
  readonly stored: readonly Column[];
  /** The columns that folder names hold, outermost first. Hive wants their names in lower case. */
  readonly folders: readonly Column[];
  /** Terms of an ORDER BY over the stored columns. */
  readonly order: readonly string[];
}

/** Every reader spells these alike. */
const FOLDER_TYPE = /^(BOOLEAN|TINYINT|SMALLINT|INT|BIGINT|DECIMAL|STRING|VARCHAR|DATE)\b/;

export function layoutOf(selection: Selection, options: ExportOptions, openDt: string): Layout {
  const columns = pickColumns(selection, options.select);
  const folders = folderColumns(selection, columns, options.partitionBy, openDt);
  const stored = columns.filter((column) => !findColumn(folders, column.name));
  if (stored.length === 0) {
    throw new Scd2Error("usage", "Every column is a partition column, which leaves none for the files. Keep one out.");
  }
  return { stored, folders, order: orderOf(selection, stored, folders, options.sortBy) };
}

export function pickColumns({ schema, timeZone }: Selection, select: ExportOptions["select"]): Column[] {
  if (select === undefined) return schema.fields.map(plainColumn);
  const columns = parseSelectList(select.join(",")).map(({ column, type, alias }) => {
    const source = columnNamed(schema.fields, column, "--select");
    const picked = type === undefined ? plainColumn(source) : castColumn(source, type, timeZone);
    return { ...picked, name: alias ?? source.name };
  });
  const reserved = columns.find(({ name }) => name.toLowerCase().startsWith(RESERVED_PREFIX));
  if (reserved) {
    throw new Scd2Error("usage", `Names that start with ${RESERVED_PREFIX} are reserved. Rename "${reserved.name}".`);
  }
  return refuseTwins(columns, "--select");
}

function folderColumns(
  selection: Selection,
  columns: readonly Column[],
  partitionBy: ExportOptions["partitionBy"],
  openDt: string,
): Column[] {
  const { table, schema, history } = selection;
  const months = history ? monthColumns(history, openDt) : [];
  const unpicked = [...schema.fields.map(plainColumn), ...months].filter(({ name }) => !findColumn(columns, name));
  const named = (name: string): Column => columnNamed([...columns, ...unpicked], name, "--partition-by");
  const usual = history
    ? months.map(({ name }) => named(name))
    : partitionFieldsOf(table.metadata, schema)
        .map((field) => columns.find(({ source }) => source === field) ?? named(field.name))
        .filter(({ hiveType }) => FOLDER_TYPE.test(hiveType));

  return refuseTwins(partitionBy?.map(named) ?? usual, "--partition-by").map((column) => {
    if (FOLDER_TYPE.test(column.hiveType)) return { ...column, name: column.name.toLowerCase() };
    throw new Scd2Error(
      "usage",
      `The column "${column.name}" is ${column.hiveType}, which makes no reliable folder name. ` +
        "Give --partition-by integer, decimal, boolean, text or date columns, or cast this one with --select.",
    );
  });
}

function orderOf(
  { order }: Selection,
  stored: readonly Column[],
  folders: readonly Column[],
  sortBy: ExportOptions["sortBy"],
): string[] {
  const term = (column: Column | undefined, descending = false): string[] =>
    column ? [`${quoteName(column.name)} ${descending ? "DESC NULLS LAST" : "NULLS FIRST"}`] : [];
  if (sortBy === undefined) return order.flatMap((field) => term(stored.find(({ source }) => source === field)));
  return sortBy.flatMap((text) => {
    const [, name = text, direction = ""] = findColumn(stored, text)
      ? []
      : (/^(.*\S)\s+(asc|desc)$/is.exec(text) ?? []);
    // A partition column has one value in each file.
    return findColumn(folders, name) ? [] : term(columnNamed(stored, name, "--sort-by"), /desc/i.test(direction));
  });
}

function refuseTwins(columns: Column[], flag: string): Column[] {
  for (const [, twin] of groupBy(columns, ({ name }) => name.toLowerCase()).values()) {
    if (twin) throw new Scd2Error("usage", `${flag} has two columns named "${twin.name}". Give each name once.`);
  }
  return columns;
}

/** A bare name may hold what SQL would take for an operator or a text, as in `net-amount`. */
const NAME = `${QUOTED_NAME}|[^\\s,():"\`]+`;
const TYPE = String.raw`\w+(?:\s*\([\d\s,]*\))?`;
const CAST = String.raw`cast\s*\(\s*(${NAME})\s+as\s+(${TYPE})\s*\)`;
const PLAIN = String.raw`(${NAME})(?:\s*::\s*(${TYPE}))?`;
const ITEM = new RegExp(String.raw`^\s*(?:${CAST}|${PLAIN})(?:\s+as\s+(${NAME}))?\s*(,|$)`, "i");

/** Only names and casts: the engine would round inside an expression, and nothing could tell. */
export function parseSelectList(text: string): { column: string; type?: string; alias?: string }[] {
  const match = ITEM.exec(text);
  if (!match) {
    throw new Scd2Error(
      "usage",
      `Cannot read --select at ${JSON.stringify(text.trim())}. Give columns with commas between them, each as name, ` +
        'name::type or CAST(name AS type), with an optional AS new_name. Put a name with spaces in "double quotes".',
    );
  }
  const [whole, castColumn, castType, column = "", type, alias, comma] = match;
  const picked = {
    column: unquoteName(castColumn ?? column),
    type: castType ?? type,
    alias: alias && unquoteName(alias),
  };
  return [picked, ...(comma ? parseSelectList(text.slice(whole.length)) : [])];
}
