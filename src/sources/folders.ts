import { findColumn } from "../history/settings.ts";
import type { LoadDefaults } from "../options/derived.ts";
import { sameName } from "./hints.ts";
import { parseSelect, sourceOf } from "./select-list.ts";
import type { Source } from "./source.ts";
import { columnsIn } from "./user-sql.ts";
import { whereTokens } from "./where.ts";

/** The values that `COL=` folders give a column, even with no rows. None if --where chooses among them. */
export function folderTexts(source: Source, options: LoadDefaults, column: string): string[] {
  const items = parseSelect(options.select);
  const folder = items ? sourceOf(items, column) : column;
  const filtered = options.where === undefined ? [] : columnsIn(whereTokens(options.where));
  if (folder === undefined || filtered.includes(folder.toLowerCase())) return [];
  const texts = source.files.flatMap((file) => {
    const text = file.folderValues.findLast(([name]) => sameName(name, folder))?.[1];
    return text && !findColumn(file.shape.fields, folder) ? text : [];
  });
  return [...new Set(texts)];
}
