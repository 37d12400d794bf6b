import { hasWriteDefault } from "../engine/stored-values.ts";
import { findColumn } from "../history/settings.ts";
import type { Source } from "../sources/open.ts";
import type { Load } from "./context.ts";

/** A column that a source has lost would otherwise change every key in silence. */
export function noticeDefaults({ run, target, options }: Load, { relations }: Source): void {
  if (options.keepPrevious !== undefined) return;
  for (const { name } of target.schema.fields.filter(hasWriteDefault)) {
    const lacking = relations.find(({ columns }) => !findColumn(columns, name));
    if (lacking) run.notice(`${lacking.location} lacks "${name}", so its rows get that column's default.`);
  }
}
