import { SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import { countRows } from "../engine/session.ts";
import { nameList, quoteName } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import type { Field } from "../iceberg/types.ts";
import { MISFIT, refuseMisfits } from "../sources/typed.ts";
import type { Load } from "./context.ts";

export interface Rule {
  /** Completes "Refused: ...". */
  readonly broken: string;
  readonly remedy: string;
}

/** A rule that a row breaks all by itself. */
export interface RowRule extends Rule {
  readonly condition: string;
}

type Scope = Pick<Load, "run" | "history">;

export function nullKeyRule(history: Load["history"]): RowRule {
  return {
    condition: history.key.map((field) => `${quoteName(field.name)} IS NULL`).join(" OR "),
    broken: "a key is NULL",
    remedy: "Fill in the key, or filter such rows out of the source.",
  };
}

const KEYS_SHOWN = 5;
const KEY_CHARACTERS = 80;

/** The first few keys of these rows, for a message. Empty if there are none. */
async function someKeys({ run: { engine }, history }: Scope, offenders: string): Promise<string> {
  const names = history.key.map((field) => quoteName(field.name));
  const parts = names.map((name) => `coalesce(left(CAST(${name} AS VARCHAR), ${KEY_CHARACTERS}), 'NULL')`);
  const keys = await engine.all<{ parts: string[] }>(`SELECT ${engine.dialect.list(parts)} AS parts
    FROM (SELECT DISTINCT ${names.join(", ")} FROM (${offenders})) AS offending
    ORDER BY ${names.map((name) => `offending.${name} NULLS LAST`).join(", ")} LIMIT ${KEYS_SHOWN + 1}`);
  const shown = keys
    .slice(0, KEYS_SHOWN)
    .map((key) => key.parts.map((value, index) => `${history.key[index]?.name}=${value}`).join(", "));
  return `${shown.join("; ")}${keys.length > KEYS_SHOWN ? "; and more" : ""}`;
}

/** Gives a notice if `rows` selects any. It must have the key columns, under their own names. */
export async function noticeAny(scope: Scope, text: string, rows: string): Promise<void> {
  const keys = await someKeys(scope, rows);
  if (keys !== "") scope.run.notice(`${text} Keys: ${keys}.`);
}

/** Refuses the load if `offenders` selects any row. It must have the key columns, under their own names. */
export async function refuseAny({ run, history }: Scope, rule: Rule, offenders: string): Promise<void> {
  const total = await countRows(run.engine, `(${offenders})`);
  if (total === 0) return;
  const keys = await someKeys({ run, history }, offenders);
  const path = run.reportPath("-refused.jsonl");
  const cap = await run.engine.saveRows(offenders, path);
  throw new Scd2Error(
    "refused",
    `The load is refused, and the table is unchanged: ${rule.broken} (${total} ${total === 1 ? "row" : "rows"}).\n` +
      `Keys: ${keys}.\n${rule.remedy}\n` +
      `The ${total > cap ? `first ${cap} ` : ""}rows are in ${path}`,
  );
}

/** SQL: a row of a `selectSource` has a value that does not fit, or breaks one of the rules. */
export function isSuspect(rules: readonly RowRule[]): string {
  return [`${MISFIT} IS NOT NULL`, ...rules.map((rule) => `(${rule.condition})`)].join(" OR ");
}

/** Refuses a `selectSource` of `fields` for the first reason that makes any row suspect. */
export async function refuseSuspects(
  scope: Scope,
  select: string,
  fields: readonly Field[],
  rules: readonly RowRule[],
): Promise<void> {
  await refuseMisfits(scope.run.engine, select);
  for (const rule of rules) {
    const offenders = `SELECT ${nameList(fields)}, ${SOURCE_FILE} AS "(file)", ${SOURCE_ROW} AS "(row)"
      FROM (${select}) WHERE ${rule.condition}`;
    await refuseAny(scope, rule, offenders);
  }
}
