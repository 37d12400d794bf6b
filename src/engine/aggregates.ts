import type { IcebergType } from "../iceberg/types.ts";
import type { Dialect } from "./dialect.ts";
import type { SqlSession } from "./engine.ts";
import { quoteName } from "./sql.ts";

export async function countRows(session: SqlSession, relation: string): Promise<number> {
  const { total } = await session.one<{ total: bigint }>(`SELECT count(*) AS total FROM ${relation}`);
  return Number(total);
}

/** Counts the rows of a SELECT that meet each condition. */
export async function countWhere<Name extends string>(
  session: SqlSession,
  select: string,
  conditions: Record<Name, string>,
): Promise<Record<Name, number>> {
  const counts = Object.entries(conditions).map(([name, is]) => `count(*) FILTER (WHERE ${is}) AS ${quoteName(name)}`);
  const row = await session.one(`SELECT ${counts.join(", ")} FROM (${select})`);
  return Object.fromEntries(Object.entries(row).map(([name, count]) => [name, Number(count)])) as Record<Name, number>;
}

/**
 * The select list and the GROUP BY terms that collapse equal rows. Each `name` is SQL. Grouping by a map itself would
 * make Spark reorder its entries.
 */
export function grouping(
  dialect: Dialect,
  columns: readonly { readonly name: string; readonly type: IcebergType }[],
): { select: string; by: string } {
  const terms = columns.map(({ name, type }) => ({ name, by: dialect.comparable(name, type) }));
  return {
    select: terms.map(({ name, by }) => (by === name ? name : `first(${name}) AS ${name}`)).join(", "),
    by: terms.map(({ by }) => by).join(", "),
  };
}
