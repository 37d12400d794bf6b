// Which values of a partial event stand for the previous ones.

import type { RawRelation } from "../engine/files.ts";
import { quoteText } from "../engine/sql.ts";
import { findColumn } from "../history/settings.ts";
import type { LoadDefaults } from "../options/derived.ts";
import { KEPT } from "./feeds/changes.ts";
import type { Source } from "./open.ts";

/** Whether any of the source's rows may keep a value. */
export function keepsValues({ relations }: Source, { keepPrevious }: Pick<LoadDefaults, "keepPrevious">): boolean {
  return keepPrevious !== undefined || relations.some(({ columns }) => findColumn(columns, KEPT));
}

/** SQL: the relation's `KEPT` names this column. */
export function isKept({ columns, dialect }: RawRelation, name: string): string {
  if (!findColumn(columns, KEPT)) return "false";
  return `(${dialect.listHas(KEPT, quoteText(name.toLowerCase()))} IS TRUE)`;
}

/** SQL: a value for `KEPT`, of the names whose conditions hold. */
export function keptList({ dialect }: RawRelation, conditions: readonly (readonly [string, string])[]): string {
  const names = conditions
    .filter(([, condition]) => condition !== "false")
    .map(([name, condition]) => `CASE WHEN ${condition} THEN ${quoteText(name.toLowerCase())} END`);
  return dialect.withoutNulls(dialect.list([...names, "CAST(NULL AS VARCHAR)"]));
}
