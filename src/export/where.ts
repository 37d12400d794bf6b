// `--where`: which of the table's rows are exported.
import { asInvalidSetting } from "../engine/session.ts";
import { nameIn, tokenize } from "../engine/sql-tokens.ts";
import { selectNothing } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import type { Field } from "../iceberg/types.ts";
import type { Selection } from "../query/selection.ts";
import type { Run } from "../run/run.ts";
import { whereCondition } from "../sources/where.ts";
import { type Column, monthColumns, plainColumn } from "./columns.ts";
import { folderValueSql } from "./partitions.ts";

/** What the condition may name: the table's columns, and a history's two months. */
function namedColumns(run: Run, { schema, history }: Selection): { own: readonly Field[]; months: Column[] } {
  const months = history ? monthColumns(history, run.config.openDt) : [];
  return { own: schema.fields, months: months.filter(({ name }) => !findColumn(schema.fields, name)) };
}

/** The condition's tokens, each with the one of these columns that it names. */
function scan<C extends { name: string }>(where: string, columns: readonly C[]): { token: string; column?: C }[] {
  const tokens = tokenize(whereCondition(where));
  return tokens.map((token, index) => {
    const name = nameIn(token);
    const isOther = tokens[index - 1] === "." || tokens[index + 1] === "(";
    return { token, column: name === undefined || isOther ? undefined : findColumn(columns, name) };
  });
}

/** The columns that a condition names. */
export function columnsIn(run: Run, selection: Selection, where: string): string[] {
  const { own, months } = namedColumns(run, selection);
  return scan(where, [...own, ...months]).flatMap(({ column }) => column?.name ?? []);
}

/** The selection, narrowed to the rows that meet `where`. `terms` gives other SQL for some names. */
export async function narrowed(
  run: Run,
  selection: Selection,
  where: string | undefined,
  terms: readonly Pick<Column, "name" | "value">[] = [],
): Promise<Selection> {
  if (where === undefined) return selection;
  const { own, months } = namedColumns(run, selection);
  const condition = scan(where, [...terms, ...months])
    .map(({ token, column }) => (column ? `(${column.value})` : token))
    .join("");
  const session = await run.duckdb.session();
  await session
    .verify(`SELECT 1 FROM (${selectNothing(own, false)}) WHERE ${condition}`)
    .catch(asInvalidSetting("--where"));
  return { ...selection, condition: `(${selection.condition}) AND ${condition}` };
}

/**
 * A folder that is replaced by some of its rows loses the others, so here `where` must choose whole folders. It sees
 * values as their folders do: empty text is in the folder of NULLs.
 */
export function narrowedToFolders(
  run: Run,
  selection: Selection,
  where: string | undefined,
  folders: readonly Column[],
): Promise<Selection> {
  const { months } = namedColumns(run, selection);
  const terms = folders.map((folder) => {
    const month = months.find(({ value }) => value === folder.value);
    const plain = plainColumn(folder.source);
    return month ?? { name: plain.name, value: folderValueSql(plain) };
  });
  const other = where && columnsIn(run, selection, where).find((name) => !findColumn(terms, name));
  if (!other) return narrowed(run, selection, where, terms);
  throw new Scd2Error(
    "usage",
    `--where names "${other}", which is no partition column, so a replaced folder would lose its other rows. ` +
      (terms.length > 0 ? `Name only ${terms.map(({ name }) => name).join(", ")}, or choose` : "Choose") +
      " --if-exists append to add the rows, or replace_entire_table to keep only them.",
  );
}
