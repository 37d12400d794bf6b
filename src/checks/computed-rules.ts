// Works out the surrogate key and the current flag from their definitions, with none of the loader's SQL.
import type { Dialect } from "../engine/dialect.ts";
import { identityColumns } from "../engine/narrow.ts";
import { decimalOf, literal } from "../engine/types.ts";
import type { OpenHistory } from "../history/open.ts";
import { computedFields, withoutComputed } from "../history/settings.ts";
import type { Field } from "../iceberg/types.ts";
import { type Columns, ownName, shown } from "./columns.ts";
import type { HistoryRule } from "./types.ts";

function spelt(dialect: Dialect, { name, type }: Field): string {
  const text = `CAST(${name} AS VARCHAR)`;
  if (type === "string") return `replace(replace(${name}, '%', '%25'), '|', '%7C')`;
  if (/^(date|time)/.test(String(type))) return `CAST(${dialect.micros(name)} AS VARCHAR)`;
  if (/^(binary|fixed)/.test(String(type))) return `lower(hex(${name}))`;
  if (!decimalOf(String(type))) return `lower(${text})`;
  const whole = `coalesce(nullif(regexp_extract(${text}, '^-?([0-9]*)', 1), ''), '0')`;
  return `if(${name} < 0, '-', '') || ${whole} || regexp_extract(${text}, '([.][0-9]*[1-9])', 1)`;
}

/** For each such column that the table has, a SELECT for `outcomesOf` of the versions that have it wrong. */
export function selectMiscomputed(dialect: Dialect, columns: Columns, versions: string): string[] {
  const { history } = columns;
  const [identity, end] = [identityColumns(history), history.validTo.name];
  const mark = literal(history.timeType, history.openEnd);
  const open = history.openEnd === null ? `(${end} IS NULL)` : `coalesce(${end} = ${mark}, false)`;
  const select = (rule: HistoryRule, field: Field | undefined, expected: string): string[] => {
    if (!field) return [];
    const stored = { ...field, name: ownName(field) };
    // A NULL key or start breaks another rule.
    return [
      `SELECT '${rule}' AS rule, ${open} AS is_open,
        ${columns.describe([...identity, stored])} || ', not ' || ${shown("expected", field)} AS example
      FROM (SELECT *, ${expected} AS expected FROM ${versions})
      WHERE ${identity.map(({ name }) => `${name} IS NOT NULL`).join(" AND ")}
        AND ${stored.name} IS DISTINCT FROM expected`,
    ];
  };
  const text = `concat_ws('|', ${identity.map((field) => spelt(dialect, field)).join(", ")})`;
  return [
    ...select("wrong-surrogate-key", history.surrogateKey, `substr(${dialect.sha256(text)}, 1, 32)`),
    ...select("wrong-current-flag", history.currentFlag, open),
  ];
}

/** The table as its sources have it, and every name that a computed column has had. */
export function asInSources(target: OpenHistory): { target: OpenHistory; computed: string[] } {
  const { table, schema, history } = target;
  const fields = withoutComputed(schema.fields, history);
  const ids = computedFields(history).map(({ id }) => id);
  const computed = table.metadata.schemas
    .flatMap((each) => each.fields)
    .filter(({ id, name }) => ids.includes(id) && !fields.some((field) => field.name === name));
  return { target: { ...target, schema: { ...schema, fields } }, computed: computed.map(({ name }) => name) };
}
