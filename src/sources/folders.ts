// The `COL=` folders that date snapshots.

import { groupBy } from "../collections.ts";
import { type SqlSession, StatementError } from "../engine/session.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { findColumn } from "../history/settings.ts";
import type { LoadDefaults } from "../options/derived.ts";
import { sameName } from "./hints.ts";
import { folderValuesOf, type SourceFile, type SourceListing } from "./list.ts";
import { parseSelect, sourceOf } from "./select-list.ts";
import type { Source } from "./source.ts";
import { columnsIn, conjuncts } from "./user-sql.ts";
import { whereTokens } from "./where.ts";

function folderValue(values: SourceFile["folderValues"], folder: string): string | null | undefined {
  return values.findLast(([name]) => sameName(name, folder))?.[1];
}

/** A `COL=` folder dates its files also where the source is that folder, or lies within it. */
export function withOuterFolder(listing: SourceListing, folder: string | undefined): SourceListing {
  if (folder === undefined) return listing;
  const files = listing.files.map((file) => {
    const value = folderValue(folderValuesOf(file.location), folder);
    if (value === undefined || folderValue(file.folderValues, folder) !== undefined) return file;
    return { ...file, folderValues: [[folder, value] as const, ...file.folderValues] };
  });
  return { ...listing, files };
}

/** Those of the folder's values that --where keeps. None if a part of it tests the folder together with the rows. */
async function chosenBy(
  session: SqlSession,
  where: string | undefined,
  { folder, type }: { folder: string; type: string },
  texts: readonly string[],
): Promise<readonly string[]> {
  const parts = where === undefined ? [] : conjuncts(whereTokens(where));
  const tests = parts.filter((part) => columnsIn(part).includes(folder.toLowerCase()));
  if (tests.length === 0 || texts.length === 0) return texts;
  const name = quoteName(folder);
  const rows = texts.map((text, index) => `(${index}, TRY_CAST(${quoteText(text)} AS ${type}))`);
  const select = `SELECT __scd2_place AS place FROM (VALUES ${rows.join(", ")}) AS folders(__scd2_place, ${name})
    WHERE ${tests.map((part) => `(${part.join("")})`).join(" AND ")}`;
  try {
    await session.verify(select);
  } catch (error) {
    if (error instanceof StatementError) return [];
    throw error;
  }
  return (await session.all<{ place: number }>(select)).flatMap(({ place }) => texts[Number(place)] ?? []);
}

/** The listed files by the value that their `COL=` folder gives a column, even with no rows. */
export async function datedFolders(
  session: SqlSession,
  source: Source,
  options: LoadDefaults,
  column: string,
): Promise<Map<string, SourceFile[]>> {
  const items = parseSelect(options.select);
  const folder = items ? sourceOf(items, column) : column;
  const type = folder && source.folderTypes.get(folder.toLowerCase());
  if (folder === undefined || !type) return new Map();
  // A column inside the file wins over a folder of the same name.
  const undated = source.files.filter((file) => !findColumn(file.shape.fields, folder));
  const files: readonly SourceFile[] = undated.length < source.files.length ? undated : (source.listed ?? undated);
  const byText = groupBy(files, (file) => folderValue(file.folderValues, folder) ?? "");
  const texts = await chosenBy(session, options.where, { folder, type }, [...byText.keys()].filter(Boolean));
  return new Map([...byText].filter(([text]) => texts.includes(text)));
}
