// A narrow relation holds versions without their other columns, as `k0, k1, ..., starts, ends, address`.
import type { Field, RangeFilter, Value } from "../iceberg/types.ts";
import type { VersionColumns } from "./merge.ts";
import type { Row, SqlSession } from "./session.ts";
import { ADDRESS, quoteName } from "./sql.ts";
import { parseValue } from "./value-text.ts";

/** `k0, k1, ...` */
export function keyNames(history: VersionColumns): string {
  return history.key.map((_, index) => `k${index}`).join(", ");
}

/** `k0 AS "id", ...` */
export function namedKeys(history: VersionColumns): string {
  return history.key.map((field, index) => `k${index} AS ${quoteName(field.name)}`).join(", ");
}

/** `namedKeys`, and the start. */
export function namedIdentity(history: VersionColumns): string {
  return `${namedKeys(history)}, starts AS ${quoteName(history.validFrom.name)}`;
}

/** The columns that tell a version from every other. */
export function identityColumns({ key, validFrom }: VersionColumns): Field[] {
  return [...key, validFrom];
}

export function narrowColumns(history: VersionColumns): Field[] {
  return [...identityColumns(history), history.validTo];
}

/** Renames the key, validity and address columns of a SELECT. */
export function narrow(history: VersionColumns, select: string): string {
  const keys = history.key.map((field, index) => `${quoteName(field.name)} AS k${index}`);
  return `SELECT ${keys.join(", ")}, ${quoteName(history.validFrom.name)} AS starts,
    ${quoteName(history.validTo.name)} AS ends, ${ADDRESS} AS address FROM (${select})`;
}

/** A relation of the source's versions and its deletes. A delete touches the moment of its start alone. */
export function touched(history: VersionColumns, incoming: string, deletes: string | undefined): string {
  const keys = keyNames(history);
  const deleting = deletes === undefined ? "" : ` UNION ALL SELECT ${keys}, starts, starts FROM ${deletes}`;
  return `(SELECT ${keys}, starts, ends FROM ${incoming}${deleting})`;
}

/** A load of more keys has one in nearly every file. */
const FEW_KEYS = 1000;
/** A changed key has two versions, and some have more. */
const FEW_ROWS = 3 * FEW_KEYS;

/** Selects the files that may hold the keys `k0, k1, ...` of a relation. */
export async function keyFilters(
  session: SqlSession,
  { key }: VersionColumns,
  relation: string,
): Promise<RangeFilter[]> {
  const asText = (sql: string, index: number): string => `CAST(${sql} AS VARCHAR) AS v${index}`;
  const valueIn = (row: Row, index: number): Value | undefined => {
    const text = row[`v${index}`];
    return typeof text === "string" ? parseValue(String(key[index % key.length]?.type), text) : undefined;
  };
  const names = key.map((_, index) => `k${index}`);
  const some = await session.all(`SELECT ${names.map(asText)} FROM ${relation} LIMIT ${FEW_ROWS + 1}`);
  if (some.length <= FEW_ROWS && new Set(some.map((row) => JSON.stringify(row))).size <= FEW_KEYS) {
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
