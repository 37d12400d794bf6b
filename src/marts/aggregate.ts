import { writeFile } from "node:fs/promises";
import { startPart } from "../engine/context.ts";
import { mentionedIn, sqlOf } from "../engine/expressions.ts";
import { asInvalidSetting, countRows, type DuckDb, type Kept } from "../engine/session.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { decimalOf, MAX_PRECISION, selectNothing, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Field } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { counted, shorten } from "../text.ts";
import { isFloat, typesOf } from "./column-types.ts";
import { settingOf } from "./definition.ts";
import type { MartRows } from "./options.ts";
import { formatDay } from "./periods.ts";
import {
  EVENT_TIME,
  joinedLookup,
  MATCHED,
  type PeriodQuery,
  selectFacts,
  selectGroups,
  selectTermsOfNothing,
} from "./query.ts";
import { explainingFailure, overflow } from "./relation.ts";

const KEYS_SHOWN = 10;
const KEYS_SAVED = 10_000;
const KEY_CHARACTERS = 80;

/** Refuses a period in which a fact meets several lookup rows. A repeated key that no fact meets does no harm. */
async function refuseMultiplied(run: Pick<Run, "engine" | "reportPath">, query: PeriodQuery): Promise<void> {
  const { lookup, dialect } = query;
  if (!lookup?.repeatedKeys) return;
  const keys = lookup.keys.map(({ column }) => column);
  const meeting = lookup.definition.at === "event" ? [...keys, EVENT_TIME] : keys;
  const ofFacts = meeting.map((column) => `facts.${column}`).join(", ");
  const found = await run.engine.all<{ parts: string[]; copies: bigint; total: bigint }>(`
    SELECT ${dialect.list(keys.map((key) => `CAST(${key} AS VARCHAR)`))} AS parts,
      max(copies) AS copies, count(*) OVER () AS total
    FROM (
      SELECT ${ofFacts}, count(*) AS copies
      FROM (
        SELECT DISTINCT ${ofFacts} FROM (${selectFacts(query)}) AS facts
        JOIN (SELECT * FROM ${lookup.repeatedKeys.name}) AS repeated
        ON ${keys.map((key) => `facts.${key} = repeated.${key}`).join(" AND ")}
      ) AS facts JOIN ${joinedLookup(query, lookup)}
      GROUP BY ${ofFacts} HAVING count(*) > 1
    ) GROUP BY ${keys.join(", ")} ORDER BY ${keys.join(", ")} LIMIT ${KEYS_SAVED}`);
  const total = Number(found[0]?.total ?? 0);
  if (total === 0) return;

  const labelled = found.map(({ parts, copies }) => ({
    key: Object.fromEntries(lookup.keys.map(({ label }, index) => [label, parts[index] ?? ""])),
    rows: Number(copies),
  }));
  const shown = labelled.slice(0, KEYS_SHOWN).map(({ key, rows }) => {
    const parts = Object.entries(key).map(([label, value]) => `${label}=${shorten(value, KEY_CHARACTERS)}`);
    return `${parts.join(", ")} (${rows} rows)`;
  });
  const path = run.reportPath(`-${formatDay(query.period.last)}-keys.jsonl`);
  await writeFile(path, labelled.map((each) => `${JSON.stringify(each)}\n`).join(""));
  const { latestBy, at = "current" } = lookup.definition;
  const pick = at === "current" ? ", or pick one row a key with lookup_latest_by" : "";
  const remedy =
    latestBy.length > 0
      ? "Those rows tie for the latest, and differ. Add a column to lookup_latest_by."
      : `Correct the lookup, or narrow it with lookup_where or lookup_on${pick}.`;
  throw new Scd2Error(
    "refused",
    `The lookup would multiply facts: it has several rows for ${counted(total, "key")} that facts meet.\n` +
      `Keys: ${shown.join("; ")}${total > KEYS_SHOWN ? "; and more" : ""}.\n${remedy}\n` +
      `The ${total > KEYS_SAVED ? `first ${KEYS_SAVED} ` : ""}keys are in ${path}`,
  );
}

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
    const total = await countRows(run.engine, `(${selectFacts(query)})`);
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
    return { facts: total, unmatched: total - Number(matched ?? 0n), written: Number(written) };
  }

  try {
    const rows = await run.stage("aggregate", async (stage) => {
      const done = startPart(stage);
      const counts = await explainingFailure(run.engine, query.facts.suspects, compute);
      done(formatDay(period.last), counts.facts);
      return counts;
    });
    return await work(required(groups, "the groups"), rows);
  } finally {
    await groups?.release();
  }
}
