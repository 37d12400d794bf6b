import type { Row, SqlSession } from "../engine/engine.ts";
import { parseValue } from "../engine/value-text.ts";
import type { History } from "../history/settings.ts";
import type { RangeFilter, Value } from "../iceberg/types.ts";

/** A load of more keys has one in nearly every file. */
const FEW_KEYS = 1000;

/** Selects the files that may hold the keys `k0, k1, ...` of a relation. */
export async function keyFilters(session: SqlSession, { key }: History, relation: string): Promise<RangeFilter[]> {
  const asText = (sql: string, index: number): string => `CAST(${sql} AS VARCHAR) AS v${index}`;
  const valueIn = (row: Row, index: number): Value | undefined => {
    const text = row[`v${index}`];
    return typeof text === "string" ? parseValue(String(key[index % key.length]?.type), text) : undefined;
  };
  const names = key.map((_, index) => `k${index}`);
  const some = await session.all(`SELECT ${names.map(asText)} FROM ${relation} LIMIT ${FEW_KEYS + 1}`);
  if (some.length <= FEW_KEYS) {
    return key.map(({ id }, index) => {
      const values = [...new Set(some.map((row) => valueIn(row, index)))];
      return { fieldId: id, oneOf: values.every((value) => value !== undefined) ? values : undefined };
    });
  }
  const ends = ["min", "max"].flatMap((end) => names.map((name) => `${end}(${name})`));
  const bounds = await session.one(`SELECT ${ends.map(asText)} FROM ${relation}`);
  return key.map(({ id }, index) => ({
    fieldId: id,
    min: valueIn(bounds, index),
    max: valueIn(bounds, key.length + index),
  }));
}
