// `--where` on cells, before the columns get their types: a row that does not count has no say in them.

import { mapInPool } from "../../../collections.ts";
import { countWhere } from "../../../engine/session.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { nameIn, tokenize } from "../../../engine/sql-tokens.ts";
import { sqlType } from "../../../engine/types.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { findColumn } from "../../../history/settings.ts";
import { sameName, wantedType } from "../../hints.ts";
import type { Filtered } from "../../source.ts";
import { blaming, columnsIn, conjuncts, isColumnAt } from "../../user-sql.ts";
import { tally, whereTokens } from "../../where.ts";
import { shown } from "./limits.ts";
import { type LoosePlan, planLoosely, typeName } from "./plan.ts";
import type { Stored } from "./profile.ts";
import type { TextColumn, TextFile } from "./text-file.ts";

/** A file's columns from folder names, as SQL constants. */
export type FolderValues = readonly { readonly name: string; readonly sql: string }[];

type Read = LoosePlan & { readonly name: string; readonly column: TextColumn };

const textOf = ({ column }: Read): string => `${RESERVED_PREFIX}text_${column.sql}`;
const misfitOf = ({ column }: Read): string => `${RESERVED_PREFIX}misfit_${column.sql}`;
const [FILE, PLACE] = [`${RESERVED_PREFIX}number`, `${RESERVED_PREFIX}place`];

/** Whether the word at `at` is matched against text that its type has no value for, or is cast by the user. */
async function isMeantAsText(
  { session }: Stored,
  { type }: Read,
  words: readonly string[],
  at: number,
): Promise<boolean> {
  if (/^TRY_CAST$/i.test(words[at - 2] ?? "") && /^AS$/i.test(words[at + 1] ?? "")) return true;
  const rest = words.slice(at + (/^NOT$/i.test(words[at + 1] ?? "") ? 2 : 1));
  if (/^I?LIKE$/i.test(rest[0] ?? "")) return true;
  const operator = /^(=|!=|<>)'/.exec(rest.join(""))?.[1];
  const isList = /^IN$/i.test(rest[0] ?? "");
  const operands = isList ? rest.slice(0, rest.indexOf(")")) : operator ? rest.slice(0, operator === "<>" ? 3 : 2) : [];
  const misfits = operands
    .filter((word) => word.startsWith("'"))
    .map((text) => `TRY_CAST(${text} AS ${sqlType(type)}) IS NULL`);
  return misfits.length > 0 && (await session.one<{ odd: boolean }>(`SELECT ${misfits.join(" OR ")} AS odd`)).odd;
}

/** One part of the condition, and SQL that says that it met a value which it cannot judge. */
async function judged(
  stored: Stored,
  reads: readonly Read[],
  tokens: readonly string[],
): Promise<{ sql: string; blind: Read[] }> {
  const places = [...tokens.keys()].filter((index) => tokens[index]?.trim());
  const words = places.map((index) => tokens[index] ?? "");
  const [parts, blind] = [[...tokens], new Set<Read>()];
  for (const [at, index] of places.entries()) {
    const read = isColumnAt(words, at) ? findColumn(reads, nameIn(words[at]) ?? "") : undefined;
    if (!read || read.type === "string") continue;
    if (await isMeantAsText(stored, read, words, at)) parts[index] = textOf(read);
    else blind.add(read);
  }
  return { sql: `(${parts.join("")})`, blind: [...blind] };
}

/** The select list that the condition sees. A marker is there in a text column, and NULL in any other. */
function scope({ cells, hints, files }: Stored, reads: readonly Read[], folders: readonly FolderValues[]): string[] {
  const marker = hints.options?.unchangedMarker;
  const own = reads.flatMap((read) => {
    const { column, type, value, misfit = "false" } = read;
    const text =
      marker === undefined ? column.sql : `if(${cells.isMarked(column)}, ${quoteText(marker)}, ${column.sql})`;
    const typed =
      type === "string" ? text : `CAST(CASE WHEN (${misfit}) IS NOT TRUE THEN ${value} END AS ${sqlType(type)})`;
    return [
      `${typed} AS ${quoteName(read.name)}`,
      `${text} AS ${textOf(read)}`,
      `(${misfit}) IS TRUE AS ${misfitOf(read)}`,
    ];
  });
  const names = new Set(folders.flat().map(({ name }) => name.toLowerCase()));
  const fromFolders = [...names]
    .filter((name) => !findColumn(cells.columns, name))
    .map(
      (name) =>
        `[${files.map(({ number }) => findColumn(folders[number] ?? [], name)?.sql ?? "NULL")}][file + 1] AS ${quoteName(name)}`,
    );
  return [...own, ...fromFolders, `file AS ${FILE}`, `place AS ${PLACE}`];
}

function refuseLacking(file: TextFile, names: readonly string[], folders: FolderValues): void {
  const lacking = names.find((name) => !findColumn([...file.columns, ...folders], name));
  if (lacking === undefined || file.columns.length === 0) return;
  throw new Scd2Error("usage", `--where names "${lacking}", which ${file.location} lacks. Load that file by itself.`);
}

/** JSON may mix kinds of records. A name that only the others had is no column, unless the table or an option has it. */
async function forgetStrayNames({ session, cells, files, hints }: Stored): Promise<void> {
  const { where, select, deleteWhen, truncateWhen, time, orderBy, key, drop } = hints.options ?? {};
  const inSql = [where, select, deleteWhen, truncateWhen].flat().flatMap((sql) => columnsIn(tokenize(sql ?? "")));
  const named = [inSql, time, orderBy, key, drop].flat();
  const doubtful = cells.columns.filter(
    (column) =>
      files.every((file) => file.isSparse || !file.columns.includes(column)) &&
      !wantedType(column.name, hints) &&
      !named.some((name) => sameName(column.name, name)),
  );
  if (doubtful.length === 0 || (cells.rows === 0 && !hints.fields)) return;
  const tests = Object.fromEntries(doubtful.map((column) => [column.sql, cells.isNamed(column)]));
  const counts = await countWhere(session, cells.ofAll(), tests);
  for (const column of doubtful.filter(({ sql }) => counts[sql] === 0)) {
    cells.forget(column);
    for (const file of files) file.columns = file.columns.filter((each) => each !== column);
  }
}

/** Leaves only the rows that meet the condition among the cells. `folders` are by file. */
export async function filterCells(stored: Stored, where: string, folders: readonly FolderValues[]): Promise<Filtered> {
  const { session, cells, files, hints } = stored;
  const tokens = whereTokens(where);
  if (cells.rows === 0) return { rows: 0, met: 0, unknown: 0 };
  const named = columnsIn(tokens).filter((name) => findColumn([...cells.columns, ...folders.flat()], name));
  for (const file of files) refuseLacking(file, named, folders[file.number] ?? []);
  const columns = cells.columns.filter(({ name }) =>
    findColumn(
      named.map((each) => ({ name: each })),
      name,
    ),
  );
  const reads = [...(await planLoosely(stored, columns))].map(([column, plan]) => ({
    ...plan,
    column,
    name: column.name,
  }));
  const parts = await mapInPool(conjuncts(tokens), 1, (part) => judged(stored, reads, part));
  // A row stays in doubt unless a part that can read its values rules it out.
  const met = parts.map(({ sql, blind }) => `(${[...blind.map(misfitOf), sql].join(" OR ")})`).join(" AND ");
  // What is left of a rejected record cannot be judged, and its key must not pass for missing.
  const rejected = (hints.rejects?.records ?? []).map(
    ({ location, place }) =>
      `(${FILE} = ${files.findIndex((file) => file.location === location)} AND ${PLACE} = ${place})`,
  );
  const condition = `(${[met, ...rejected].join(" OR ")})`;
  const list = scope(stored, reads, folders).join(", ");
  const rows = `SELECT ${list} FROM (${cells.ofAll()})`;
  const blame = blaming("--where", "a SQL condition", required(files[0], "a file").location, cells.columns);
  const counts = await tally(session, rows, condition).catch(blame);
  for (const read of new Set(parts.flatMap(({ blind }) => blind))) {
    const [first] = await session.all<{ file: number; place: bigint; text: string }>(`
      SELECT ${FILE} AS file, ${PLACE} AS place, ${textOf(read)} AS text
      FROM (SELECT * FROM (${rows}) WHERE ${misfitOf(read)} AND ${condition}) ORDER BY 1, 2 LIMIT 1`);
    if (!first) continue;
    const { location, unit } = required(files[first.file], "a file");
    throw new Scd2Error(
      "refused",
      `The value ${shown(first.text)} in ${location}, ${unit} ${first.place}, does not fit the column "${read.name}" ` +
        `(${typeName(read.type)}), so --where cannot judge it. Correct the source, or rule such rows out by adding ` +
        `AND ${quoteName(read.name)} <> ${quoteText(first.text.slice(0, 40))} to the whole condition.`,
    );
  }
  if (counts.met === counts.rows) return counts;
  await cells.retain(list, condition, counts.met);
  await forgetStrayNames(stored);
  return counts;
}
