// The export's columns as ClickHouse holds them, and what is measured of each on both sides.
import { quoteName } from "../../engine/sql.ts";
import { decimalOf } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import type { IcebergType, PrimitiveType } from "../../iceberg/types.ts";
import { clickHouseName } from "../../sources/databases/clickhouse/sql.ts";
import type { Column } from "../columns.ts";

const TYPES: Readonly<Record<string, string>> = {
  boolean: "Bool",
  int: "Int32",
  long: "Int64",
  float: "Float32",
  double: "Float64",
  date: "Date32",
  timestamp: "DateTime64(6, 'UTC')",
  timestamptz: "DateTime64(6, 'UTC')",
};
const NARROW: Readonly<Record<string, string>> = { TINYINT: "Int8", SMALLINT: "Int16" };

function plainType(type: PrimitiveType): string {
  const decimal = decimalOf(type);
  return decimal ? `Decimal(${decimal.precision}, ${decimal.scale})` : (TYPES[type] ?? "String");
}

function typeOf(type: IcebergType, isRequired: boolean, plain = plainType): string {
  if (typeof type === "string") return isRequired ? plain(type) : `Nullable(${plain(type)})`;
  if (type.type === "list") return `Array(${typeOf(type.element, false)})`;
  if (type.type === "map") return `Map(${typeOf(type.key, true)}, ${typeOf(type.value, false)})`;
  return `Tuple(${type.fields.map((field) => `${clickHouseName(field.name)} ${typeOf(field.type, false)}`).join(", ")})`;
}

export function clickHouseType({ type, source, sqlType }: Column, isRequired: boolean): string {
  const own = source.type === "uuid" && type === "string" ? "UUID" : NARROW[sqlType];
  return typeOf(type, isRequired, (plain) => own ?? plainType(plain));
}

/** A type without what only says how it is stored, or that it takes NULL. */
export function bareType(type: string): string {
  const inner = /^(?:Nullable|LowCardinality)\((.*)\)$/s.exec(type)?.[1];
  return inner === undefined ? type : bareType(inner);
}

/** Types that differ only in their range, which the export tests. */
const FAMILIES = [/^(U?Int\d+|Decimal\(\d+,0\))$/, /^Date(32)?$/, /^DateTime64\(6\b/, /^(String|UUID)$/];

/** Refuses a column of a table that exists, if ClickHouse would change values to fit it. */
export function expectType(column: Column, stored: string, table: string): void {
  const wanted = clickHouseType(column, true);
  const [ours = "", theirs = ""] = [wanted, bareType(stored)].map((type) => type.replace(/[\s`]/g, ""));
  const isAlike = FAMILIES.some((family) => family.test(ours) && family.test(theirs));
  if (ours === theirs || (isAlike && theirs !== "UUID")) return;
  throw new Scd2Error(
    "usage",
    `The column "${column.name}" of ${table} is ${stored.replace(/\s+/g, " ")}, and the export's is ${wanted}. ` +
      "Change it with ALTER TABLE, cast ours with --select, or name a new table with --target-table.",
  );
}

/** SQL: some list, map or struct in the value is NULL, which ClickHouse would store as an empty one. */
export function holdsNullGroup(type: IcebergType, value: string, depth = 0): string | undefined {
  if (typeof type === "string") return undefined;
  const item = `item${depth}`;
  const inner = partsOf(type, value, item).flatMap((part) => {
    const test = holdsNullGroup(part.type, part.value, depth + 1);
    if (test === undefined) return [];
    return part.list ? `len(list_filter(${part.list}, lambda ${item}: ${test})) > 0` : test;
  });
  return `(${[`${value} IS NULL`, ...inner].join(" OR ")})`;
}

/** What a nested value is made of. With `list`, `value` is one of its items. */
function partsOf(
  type: Exclude<IcebergType, string>,
  value: string,
  item: string,
): { type: IcebergType; value: string; list?: string }[] {
  if (type.type === "list") return [{ type: type.element, value: item, list: value }];
  if (type.type === "struct") {
    return type.fields.map((field) => ({ type: field.type, value: `(${value}).${quoteName(field.name)}` }));
  }
  return [
    { type: type.key, value: item, list: `map_keys(${value})` },
    { type: type.value, value: item, list: `map_values(${value})` },
  ];
}

/** A whole number, date or time within a value, as a number: days or microseconds since 1970. */
export interface Extreme {
  readonly type: PrimitiveType;
  readonly sql: string;
}

/** SQL for the least or greatest value of each part whose range a server may not cover. */
export function extremes(type: IcebergType, value: string, end: "min" | "max", depth = 0): Extreme[] {
  if (typeof type === "string") {
    const isRanged = /^(int|long|date|timestamp(tz)?)$/.test(type) || decimalOf(type)?.scale === 0;
    return isRanged ? [{ type, sql: numberOf(type, value) }] : [];
  }
  const item = `item${depth}`;
  return partsOf(type, value, item).flatMap(({ list, ...part }) =>
    extremes(part.type, part.value, end, depth + 1).map(({ type: leaf, sql }) => ({
      type: leaf,
      sql: list ? `list_${end}(list_transform(${list}, lambda ${item}: ${sql}))` : sql,
    })),
  );
}

function numberOf(type: PrimitiveType, value: string): string {
  if (type === "date") return `(${value} - DATE '1970-01-01')`;
  return type.startsWith("timestamp") ? `epoch_us(${value})` : value;
}

export function rangedType({ type }: Extreme): string {
  return plainType(type);
}

/** Sums of wider decimals could pass the engine's 38 digits. */
const SUMMED_DIGITS = 26;

/** An exact sum over a column, as each side computes it. Ours is text, which may have a point. */
export function sumOfColumn({ name, type, source }: Column): { ours: string; theirs: string } | undefined {
  const [here, there] = [quoteName(name), clickHouseName(name)];
  const sum = (ours: string, theirs: string): { ours: string; theirs: string } => ({
    ours: `sum(${ours})`,
    theirs: `sum(toInt256(${theirs}))`,
  });
  if (typeof type !== "string") {
    if (type.type === "struct") return undefined;
    return sum(`${type.type === "map" ? "cardinality" : "len"}(${here})`, `length(${there})`);
  }
  const { precision = 0, scale } = decimalOf(type) ?? {};
  if (scale !== undefined) {
    const ours = precision > SUMMED_DIGITS ? `CAST(replace(CAST(${here} AS VARCHAR), '.', '') AS BIGNUM)` : here;
    return sum(ours, scale === 0 ? there : `reinterpretAsInt128(toDecimal128(${there}, ${scale}))`);
  }
  // Floats add up differently in each order, and their bits do not.
  if (type === "double") return sum(`CAST(CAST(${here} AS BIT) AS BIGINT)`, `reinterpretAsInt64(${there})`);
  if (type === "float") return sum(`CAST(CAST(${here} AS BIT) AS INTEGER)`, `reinterpretAsInt32(${there})`);
  if (type === "date") return sum(numberOf(type, here), `toInt32(${there})`);
  if (type.startsWith("timestamp")) return sum(numberOf(type, here), `toUnixTimestamp64Micro(${there})`);
  if (/^(boolean|int|long)$/.test(type)) return sum(`CAST(${here} AS BIGINT)`, there);
  const text = source.type === "uuid" ? `toString(${there})` : there;
  return sum(`${type === "string" ? "strlen" : "octet_length"}(${here})`, `length(${text})`);
}
