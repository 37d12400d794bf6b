import type { Session } from "../engine/engine.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import type { History } from "../history/settings.ts";
import type { Run } from "../run/run.ts";

export interface Rule {
  /** Completes "Refused: ...". */
  readonly broken: string;
  readonly remedy: string;
}

const ROWS_SAVED = 1_000_000;
const KEYS_SHOWN = 5;
const KEY_CHARACTERS = 80;

/** Refuses the load if `offenders` selects any row. It must have the key columns, under their own names. */
export async function refuseAny(
  run: Run,
  session: Session,
  history: History,
  rule: Rule,
  offenders: string,
): Promise<void> {
  const { total } = await session.one<{ total: bigint }>(`SELECT count(*) AS total FROM (${offenders})`);
  if (total === 0n) return;
  const names = history.key.map((field) => quoteName(field.name));
  const parts = names.map((name) => `coalesce(left(CAST(${name} AS VARCHAR), ${KEY_CHARACTERS}), 'NULL')`);
  const keys = await session.all<{ parts: string[] }>(`SELECT [${parts.join(", ")}] AS parts
    FROM (SELECT DISTINCT ${names.join(", ")} FROM (${offenders}) ORDER BY ALL LIMIT ${KEYS_SHOWN + 1})`);
  const shown = keys
    .slice(0, KEYS_SHOWN)
    .map((key) => key.parts.map((value, index) => `${history.key[index]?.name}=${value}`).join(", "));
  const path = run.reportPath("-refused.jsonl");
  await session.run(`COPY (FROM (${offenders}) LIMIT ${ROWS_SAVED}) TO ${quoteText(path)} (FORMAT json)`);
  throw new Scd2Error(
    "refused",
    `The load is refused, and the table is unchanged: ${rule.broken} (${total} ${total === 1n ? "row" : "rows"}).\n` +
      `Keys: ${shown.join("; ")}${keys.length > KEYS_SHOWN ? "; and more" : ""}.\n${rule.remedy}\nThe ${total > ROWS_SAVED ? `first ${ROWS_SAVED} ` : ""}rows are in ${path}`,
  );
}
