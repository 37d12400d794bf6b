// How a column's values are written in a record, and what a Kafka Connect schema says of that.

import { MAX_PRECISION } from "../../../engine/types.ts";

/** The digits after the second: 3 for milliseconds, 6 for microseconds, 9 for nanoseconds. */
export type TimeUnit = 3 | 6 | 9;

export interface DecimalEncoding {
  readonly kind: "decimal";
  /** Base64 holds the number times ten to this power. */
  readonly scale: number;
  /** Absent if each value has its own scale. */
  readonly precision?: number;
  /** What a value such as `1234` is, which could be either. Absent if nothing tells. */
  readonly digitsAre?: "base64" | "text";
}

export type Encoding =
  | { readonly kind: "text" | "boolean" | "bytes" | "uuid" | "date" | "instant" }
  | { readonly kind: "number"; readonly type: "INTEGER" | "BIGINT" | "FLOAT" | "DOUBLE" }
  /** Without a unit, only zero and ISO text can be read. */
  | { readonly kind: "time" | "timestamp"; readonly unit?: TimeUnit }
  | DecimalEncoding
  | { readonly kind: "list"; readonly element: Encoding };

export interface ConnectField {
  readonly field: string;
  readonly type?: string;
  readonly name?: string;
  readonly parameters?: Readonly<Record<string, string>>;
  readonly items?: ConnectField;
}

export const TEXT: Encoding = { kind: "text" };
export const LONG: Encoding = { kind: "number", type: "BIGINT" };
export const DOUBLE: Encoding = { kind: "number", type: "DOUBLE" };
export const INT: Encoding = { kind: "number", type: "INTEGER" };
export const FLOAT: Encoding = { kind: "number", type: "FLOAT" };

const CONNECT = "org.apache.kafka.connect.data";

const BY_NAME = new Map<string | undefined, Encoding>([
  [`${CONNECT}.Date`, { kind: "date" }],
  [`${CONNECT}.Time`, { kind: "time", unit: 3 }],
  [`${CONNECT}.Timestamp`, { kind: "timestamp", unit: 3 }],
  ["io.debezium.time.Date", { kind: "date" }],
  ["io.debezium.time.IsoDate", { kind: "date" }],
  ["io.debezium.time.Time", { kind: "time", unit: 3 }],
  ["io.debezium.time.MicroTime", { kind: "time", unit: 6 }],
  ["io.debezium.time.NanoTime", { kind: "time", unit: 9 }],
  ["io.debezium.time.IsoTime", { kind: "time" }],
  ["io.debezium.time.Timestamp", { kind: "timestamp", unit: 3 }],
  ["io.debezium.time.MicroTimestamp", { kind: "timestamp", unit: 6 }],
  ["io.debezium.time.NanoTimestamp", { kind: "timestamp", unit: 9 }],
  ["io.debezium.time.IsoTimestamp", { kind: "timestamp" }],
  ["io.debezium.time.ZonedTimestamp", { kind: "instant" }],
  ["io.debezium.data.Uuid", { kind: "uuid" }],
  ["io.debezium.data.VariableScaleDecimal", { kind: "decimal", scale: 0 }],
]);

const BY_TYPE = new Map<string | undefined, Encoding>([
  ["boolean", { kind: "boolean" }],
  ["bytes", { kind: "bytes" }],
  ["int8", INT],
  ["int16", INT],
  ["int32", INT],
  ["int64", LONG],
  ["float", FLOAT],
  ["double", DOUBLE],
]);

/** A struct or a map, such as a geometry, is its JSON text. */
export function encodingOf({ type, name, parameters = {}, items }: ConnectField): Encoding {
  if (type === "array" && items) return { kind: "list", element: encodingOf(items) };
  if (name !== `${CONNECT}.Decimal`) return BY_NAME.get(name) ?? BY_TYPE.get(type) ?? TEXT;
  const precision = Number(parameters["connect.decimal.precision"] ?? MAX_PRECISION);
  return { kind: "decimal", scale: Number(parameters.scale), precision };
}

/** A list's elements, at any depth, or else the value itself. */
export function leafOf(encoding: Encoding): Exclude<Encoding, { kind: "list" }> {
  return encoding.kind === "list" ? leafOf(encoding.element) : encoding;
}

export function withLeaf(encoding: Encoding, leaf: Encoding): Encoding {
  return encoding.kind === "list" ? { kind: "list", element: withLeaf(encoding.element, leaf) } : leaf;
}
