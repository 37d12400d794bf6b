// An update has its new key alone, unless the task's rule add-before-image-columns adds the old one.

import type { Engine } from "../../../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../../../engine/files.ts";
import { countRows } from "../../../engine/session.ts";
import { quoteName, unionAll } from "../../../engine/sql.ts";
import { DEFAULT_COLUMNS, findColumn } from "../../../history/settings.ts";
import { type SourceHints, wantedType } from "../../hints.ts";
import { OPERATION, OPERATIONS } from "../changes.ts";

/** The rule's default. */
const PREFIX = "BI_";

export const keyOf = (hints: SourceHints): readonly string[] => hints.key ?? hints.options?.key ?? DEFAULT_COLUMNS.key;

/** In a text file, the old key is read as the new one is, and not by the few values that it has. */
export function beforeImagesAsText(hints: SourceHints): Record<string, string> {
  return Object.fromEntries(keyOf(hints).map((name) => [PREFIX + name, "string"]));
}

/** One that the table stores, or that is given a type, is the source's own. */
export function beforeImages({ columns }: RawRelation, hints: SourceHints): string[] {
  return columns
    .map(({ name }) => PREFIX + name)
    .filter((name) => findColumn(columns, name) && !wantedType(name, hints));
}

/** Adds a delete of the old key at the place of each update that changed it. */
export async function withOldKeys(
  engine: Engine,
  events: RawRelation,
  hints: SourceHints,
): Promise<{ relation: RawRelation; deletes: number }> {
  const images = beforeImages(events, hints);
  const old = new Map(
    keyOf(hints).flatMap((key) => {
      const column = findColumn(events.columns, key);
      if (column?.kind !== "leaf" || !images.includes(PREFIX + column.name)) return [];
      return [[column.name, `CAST(${quoteName(PREFIX + column.name)} AS ${column.type})`] as const];
    }),
  );
  if (old.size === 0) return { relation: events, deletes: 0 };
  const differs = [...old].map(([name, sql]) => `${sql} <> ${quoteName(name)}`).join(" OR ");
  const moved = `SELECT * FROM (${events.select}) WHERE ${OPERATION} = '${OPERATIONS.write}' AND (${differs})`;
  const deletes = await countRows(engine, `(${moved})`);
  if (deletes === 0) return { relation: events, deletes };

  const names = [...events.columns.map(({ name }) => name), SOURCE_FILE, SOURCE_ROW];
  const closing = names.map((name) => {
    if (name === OPERATION) return `'${OPERATIONS.delete}'`;
    return old.has(name) ? `coalesce(${old.get(name)}, ${quoteName(name)})` : quoteName(name);
  });
  const select = unionAll([
    `SELECT ${names.map(quoteName).join(", ")} FROM (${events.select})`,
    `SELECT ${closing.join(", ")} FROM (${moved})`,
  ]);
  return { relation: { ...events, select }, deletes };
}
