import { secondsSince } from "../engine/context.ts";
import type { Kept } from "../engine/engine.ts";
import type { DuckDb } from "../engine/session.ts";
import { asInvalidSetting } from "../engine/session.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { decimalOf, MAX_PRECISION, selectNothing, sqlType } from "../engine/types.ts";
import { required } from "../errors.ts";
import type { Field } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { isFloat, typesOf } from "./column-types.ts";
import { settingOf } from "./definition.ts";
import { explainingFailure, overflow } from "./errors.ts";
import { mentionedIn, sqlOf } from "./expressions.ts";
import { refuseMultiplied } from "./multiplied.ts";
import type { MartRows } from "./options.ts";
import { formatDay } from "./periods.ts";
import { MATCHED, type PeriodQuery, selectFacts, selectGroups, selectTermsOfNothing } from "./query.ts";

/** The columns of `group_by` and `measures`, without ids. A mistake in the mart's SQL shows here. */
export async function termFields(duckdb: DuckDb, query: PeriodQuery): Promise<Field[]> {
  const { mart, facts } = query;
  if (mart.factsWhere) {
    const trial = `SELECT 1 FROM (${selectNothing(facts.fields, false)}) AS facts WHERE ${sqlOf(mart.factsWhere)}`;
    await (await duckdb.session()).verify(trial).catch(asInvalidSetting(settingOf(mart.name, "facts_where")));
  }
  const names = [...mart.groupBy, ...mart.measures].map(({ name }) => name);
  const types = await typesOf(duckdb, selectTermsOfNothing(query), names, settingOf(mart.name, "group_by or measures"));
  return names.map((name, index) => ({ id: 0, name, required: false, type: required(types[index], "a type") }));
}

/** The measures that turn exact decimals into floats through a power, where a product would have kept them. */
export function inexactPowers({ mart, facts, lookup }: PeriodQuery, fields: readonly Field[]): string[] {
  const decimals = [...facts.fields, ...(lookup?.fields ?? [])].filter(({ type }) => decimalOf(sqlType(type)));
  return mart.measures
    .filter(({ name }) => fields.some((field) => field.name === name && isFloat(field.type)))
    .filter(({ expression }) => /\bpow(er)?\s*\(|\^|\*\*/i.test(sqlOf(expression)))
    .filter(({ expression }) => decimals.some(({ name }) => mentionedIn([expression])(name)))
    .map(({ name }) => name);
}

/** SQL for the name of a column that is out of range. DuckDB lets a sum pass 38 digits until its 128 bits are full. */
function overflowing(fields: readonly Field[]): string {
  const cases = fields.flatMap(({ name, type }) => {
    const { precision = 0, scale = 0 } = decimalOf(sqlType(type)) ?? {};
    if (precision < MAX_PRECISION) return [];
    const nines = `${"9".repeat(MAX_PRECISION - scale)}.${"9".repeat(scale)}`;
    const [least, greatest] = [`-${nines}`, nines].map((text) => `CAST('${text}' AS ${sqlType(type)})`);
    return `WHEN ${quoteName(name)} NOT BETWEEN ${least} AND ${greatest} THEN ${quoteText(name)}`;
  });
  return cases.length > 0 ? `CASE ${cases.join(" ")} END` : "CAST(NULL AS VARCHAR)";
}

/** Computes a period's groups as `fields`, and keeps them for `work`. */
export async function withGroups<T>(
  run: Run,
  query: PeriodQuery,
  fields: readonly Field[],
  work: (groups: Kept, rows: MartRows) => Promise<T>,
): Promise<T> {
  const { mart, lookup, period } = query;
  const select = selectGroups(query, fields);
  await run.engine.expectSql(select, `SQL in [mart.${mart.name}]`);
  let groups: Kept | undefined;

  async function compute(): Promise<MartRows> {
    const { total } = await run.engine.one<{ total: bigint }>(`SELECT count(*) AS total FROM (${selectFacts(query)})`);
    await refuseMultiplied(run, query);
    // The engine only guesses how many facts pass a filter, and would hash them when it guesses too low.
    groups = await run.engine.keep(select, { large: true, hashRight: total >= (lookup?.rowCount ?? 0) });
    const { written, matched, overflown } = await run.engine.one<{
      written: bigint;
      matched: bigint | null;
      overflown: string | null;
    }>(`SELECT count(*) AS written, CAST(${lookup ? `sum(${MATCHED})` : total} AS BIGINT) AS matched,
      min(${overflowing(fields)}) AS overflown FROM ${groups.name}`);
    if (overflown !== null) throw overflow(`${overflown} has over ${MAX_PRECISION} digits`);
    return { facts: Number(total), unmatched: Number(total - (matched ?? 0n)), written: Number(written) };
  }

  try {
    const rows = await run.stage("aggregate", async (stage) => {
      const started = performance.now();
      const counts = await explainingFailure(run.engine, query.facts.suspects, compute);
      stage.done({ name: formatDay(period.last), rows: counts.facts, bytes: 0, seconds: secondsSince(started) });
      return counts;
    });
    return await work(required(groups, "the groups"), rows);
  } finally {
    await groups?.release();
  }
}
