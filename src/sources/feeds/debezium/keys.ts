// Debezium splits an update into a delete and a create when the source's own key changes. The table's key may be another.

import type { Session } from "../../../engine/session.ts";
import { quoteText, unionAll } from "../../../engine/sql.ts";
import type { SourceHints } from "../../hints.ts";
import type { Column } from "./columns.ts";
import { membersOf } from "./forms.ts";

/** What a staged change has beside its row. */
export const ENVELOPE = `file, place, op, micros, position1, position2, "transaction"`;

/** The changes as `ENVELOPE` and `image`, with a delete exactly where the table's key changes. */
export async function byOwnKey(
  session: Session,
  changes: string,
  columns: readonly Column[],
  hints: SourceHints,
): Promise<string> {
  const all = `SELECT ${ENVELOPE}, image FROM (${changes})`;
  const names = columns.filter(({ isKey }) => isKey).map(({ name }) => name);
  if (names.length === 0 || names.length < (hints.key ?? hints.options?.key ?? []).length) return all;
  const keyOf = (image: string): string => membersOf(image, names, "VARCHAR");

  const splits = `FROM (${all} WHERE op = 'd') AS gone JOIN (${all} WHERE op = 'c') AS made USING (position1, position2)`;
  const hasSplits = (await session.all(`SELECT 1 ${splits} LIMIT 1`)).length > 0;
  const idle = `SELECT gone.place ${splits} WHERE ${keyOf("gone.image")} = ${keyOf("made.image")}`;

  const isWhole = names.map((name) => `old_key[${quoteText(name)}] IS NOT NULL`).join(" AND ");
  const moved = `SELECT * EXCLUDE (old_key, new_key) REPLACE ('d' AS op) FROM (
      SELECT ${ENVELOPE}, old_image, ${keyOf("old_image")} AS old_key, ${keyOf("image")} AS new_key
      FROM (${changes}) WHERE old_image IS NOT NULL
    ) WHERE ${isWhole} AND old_key <> new_key`;
  return unionAll([hasSplits ? `${all} WHERE place NOT IN (${idle})` : all, moved]);
}
