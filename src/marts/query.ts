// The SQL of one period. Both engines run it.
import type { Dialect } from "../engine/dialect.ts";
import { columnOf, type Expression, multiplies, type Reference, sqlOf } from "../engine/expressions.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { decimalOf, selectNothing, sqlType } from "../engine/types.ts";
import { findColumn } from "../history/settings.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import type { Mart } from "./definition.ts";
import type { Facts } from "./facts.ts";
import type { Lookup } from "./lookup.ts";
import type { Days } from "./periods.ts";
import { eventTime, periodEnd, validWhen } from "./validity.ts";

/** A fact's time in the terms of the lookup's history. */
export const EVENT_TIME = `${RESERVED_PREFIX}time`;
/** How many facts of a group met a lookup row. */
export const MATCHED = `${RESERVED_PREFIX}matched`;

export interface PeriodQuery {
  readonly dialect: Dialect;
  readonly mart: Mart;
  readonly period: Days;
  readonly facts: Facts;
  readonly lookup: Lookup | undefined;
}

function eventHistory({ lookup }: PeriodQuery): Lookup["history"] {
  return lookup?.definition.at === "event" ? lookup.history : undefined;
}

/** The period's facts, with the helper columns of the join. */
export function selectFacts(query: PeriodQuery): string {
  const { dialect, mart, facts, lookup } = query;
  const history = eventHistory(query);
  const columns = [
    "*",
    ...(lookup?.keys.map((key) => `${key.fact} AS ${key.column}`) ?? []),
    ...(history ? [`${eventTime(dialect, mart, facts.timeType, history)} AS ${EVENT_TIME}`] : []),
  ];
  const where = mart.factsWhere ? ` AND (${sqlOf(mart.factsWhere)})` : "";
  return `SELECT ${columns.join(", ")} FROM (${facts.select}) AS facts WHERE ${facts.inPeriod}${where}`;
}

/** What follows JOIN, after a relation `facts` that has the helper columns. */
export function joinedLookup(query: PeriodQuery, { keys, history, rows }: Lookup): string {
  const { mart, facts, period } = query;
  const on = keys.map(({ column }) => `facts.${column} = lookup.${column}`).join(" AND ");
  if (!history) return `(SELECT * FROM ${rows.name}) AS lookup ON ${on}`;
  if (eventHistory(query))
    return `(SELECT * FROM ${rows.name}) AS lookup ON ${on} AND ${validWhen(history, EVENT_TIME)}`;
  const atEnd = validWhen(history, periodEnd(mart, facts.timeType, history, period));
  return `(SELECT * FROM ${rows.name} WHERE ${atEnd}) AS lookup ON ${on}`;
}

function fieldOf({ facts, lookup }: PeriodQuery, { qualifier, name }: Reference): Field | undefined {
  const ofFacts = qualifier === "lookup" ? undefined : findColumn(facts.fields, name);
  return ofFacts ?? (qualifier === "facts" ? undefined : findColumn(lookup?.fields ?? [], name));
}

/**
 * A type in which a measure's arithmetic has room. Both engines keep a product of integers in 32 bits, DuckDB keeps
 * one of small decimals in 18 digits, and Spark rounds an average four digits past its decimals' own.
 */
function roomyType(type: IcebergType, reference: Reference, measure: Expression): string | undefined {
  const decimal = typeof type === "string" ? decimalOf(type) : undefined;
  if (decimal && decimal.precision <= 26 && /^(avg|mean)$/.test(reference.argumentOf ?? "")) {
    return `DECIMAL(38,${decimal.scale + 12})`;
  }
  if (!multiplies(measure)) return undefined;
  if (type === "int") return "BIGINT";
  return decimal && decimal.precision <= 18 ? `DECIMAL(19,${decimal.scale})` : undefined;
}

/** The SQL of each column of `group_by`, then of `measures`. */
function termValues(query: PeriodQuery): string[] {
  const { mart, lookup } = query;
  // As with USING, a key that has one name on both sides is not ambiguous.
  const sharedKeys = lookup?.definition.on
    .map((pair) => [columnOf(pair.fact)?.toLowerCase(), columnOf(pair.lookup)?.toLowerCase()])
    .flatMap(([fact, other]) => (fact === other ? [fact] : []));
  const column = ({ sql, qualifier, name }: Reference): string =>
    !qualifier && sharedKeys?.includes(name) ? `facts.${sql}` : sql;
  const inMeasure = (reference: Reference, measure: Expression): string => {
    const field = fieldOf(query, reference);
    const roomy = field && roomyType(field.type, reference, measure);
    return roomy ? `CAST(${column(reference)} AS ${roomy})` : column(reference);
  };
  return [
    ...mart.groupBy.map(({ expression }) => sqlOf(expression, column)),
    ...mart.measures.map(({ expression }) => sqlOf(expression, (reference) => inMeasure(reference, expression))),
  ];
}

/** Without `group_by` an engine gives one row even for no facts. */
function grouping({ groupBy }: Mart): string {
  return groupBy.length > 0 ? `GROUP BY ${groupBy.map((_, index) => index + 1).join(", ")}` : "HAVING count(*) > 0";
}

/** The terms over no rows, for their types. */
export function selectTermsOfNothing(query: PeriodQuery): string {
  const { mart, facts, lookup } = query;
  const other = lookup?.fields.length ? `, (${selectNothing(lookup.fields, false)}) AS lookup` : "";
  return `SELECT ${termValues(query).join(", ")}
    FROM (${selectNothing(facts.fields, false)}) AS facts${other} ${grouping(mart)}`;
}

/** The mart's rows as `fields`, which has no period column, and `MATCHED` if there is a lookup. */
export function selectGroups(query: PeriodQuery, fields: readonly Field[]): string {
  const { mart, lookup } = query;
  const values = termValues(query).map((value, index) => `${value} AS ${RESERVED_PREFIX}${index}`);
  const columns = fields.map(
    ({ name, type }, index) => `CAST(${RESERVED_PREFIX}${index} AS ${sqlType(type)}) AS ${quoteName(name)}`,
  );
  const isLeft = lookup?.definition.join === "left";
  if (lookup) {
    values.push(`count(${isLeft ? `lookup.${lookup.keys[0]?.column}` : "*"}) AS ${MATCHED}`);
    columns.push(MATCHED);
  }
  const join = lookup ? `${isLeft ? "LEFT" : "INNER"} JOIN ${joinedLookup(query, lookup)}` : "";
  return `SELECT ${columns.join(", ")} FROM (
      SELECT ${values.join(", ")} FROM (${selectFacts(query)}) AS facts ${join} ${grouping(mart)}
    )`;
}
