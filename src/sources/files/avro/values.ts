// Avro's plain and logical types, as the engine's. Each value becomes JSON that the engine reads exactly.

import { isUtf8 } from "node:buffer";
import { isValidDecimal } from "../../../engine/types.ts";
import { avroBasics } from "../../../iceberg/avro.ts";

/** How the values of one type are read. */
export interface Reading {
  /** A schema for avsc with the same binary layout, whose decoding loses nothing. */
  readonly layout: unknown;
  readonly sql: string;
  /** Takes what avsc decodes by `layout`. */
  print(value: never): string;
}

export interface Leaf {
  readonly type: string;
  readonly logicalType?: string;
  readonly size?: number;
  readonly precision?: number;
  readonly scale?: number;
}

/** A value or a type that cannot be kept. The message completes "has ...". */
export class Unfit extends Error {}

export function printText(bytes: Buffer): string {
  if (!isUtf8(bytes)) throw new Unfit("a string that is not UTF-8");
  return JSON.stringify(bytes.toString());
}

const printBytes = (bytes: Buffer): string => `"${bytes.toString("hex").replace(/../g, "\\\\x$&")}"`;
/** In quotes, since JSON has no NaN. */
const printFloat = (value: number): string => `"${Object.is(value, -0) ? "-0.0" : value}"`;

const DAY_MICROS = 86_400_000_000n;
const FIRST_MICROS = -62_135_596_800_000_000n;
const END_MICROS = 253_402_300_800_000_000n;

/** As in `2024-01-31T10:30:00.000001`. */
function isoText(micros: bigint): string {
  if (micros < FIRST_MICROS || micros >= END_MICROS) throw new Unfit("a time outside the years 1 to 9999");
  const fraction = (micros - FIRST_MICROS) % 1_000_000n;
  const seconds = new Date(Number((micros - fraction) / 1000n)).toISOString().slice(0, 20);
  return seconds + String(fraction).padStart(6, "0");
}

function microsOf(value: bigint | number, unit: string): bigint {
  const count = BigInt(value);
  if (unit !== "nanos") return unit === "millis" ? count * 1000n : count;
  if (count % 1000n !== 0n) throw new Unfit("a time with digits below a microsecond");
  return count / 1000n;
}

function timeReading({ type, logicalType }: Leaf): Omit<Reading, "layout"> | undefined {
  if (logicalType === "date" && type === "int") {
    return { sql: "DATE", print: (days: number) => `"${isoText(BigInt(days) * DAY_MICROS).slice(0, 10)}"` };
  }
  const [, kind, unit = ""] = /^(time|timestamp|local-timestamp)-(millis|micros|nanos)$/.exec(logicalType ?? "") ?? [];
  if (!kind || type !== (logicalType === "time-millis" ? "int" : "long")) return undefined;
  if (kind === "timestamp") return { sql: "TIMESTAMPTZ", print: (at: bigint) => `"${isoText(microsOf(at, unit))}Z"` };
  if (kind !== "time") return { sql: "TIMESTAMP", print: (at: bigint) => `"${isoText(microsOf(at, unit))}"` };
  return {
    sql: "TIME",
    print(value: bigint | number) {
      const micros = microsOf(value, unit);
      if (micros < 0n || micros >= DAY_MICROS) throw new Unfit("a time of day outside the day");
      return `"${isoText(micros).slice(11)}"`;
    },
  };
}

function decimalReading({ precision, scale = 0 }: Leaf): Omit<Reading, "layout"> {
  const type = `decimal(${precision},${scale})`;
  if (!isValidDecimal(type)) throw new Unfit(`the type ${type}, which Iceberg cannot hold`);
  return {
    sql: type.toUpperCase(),
    print(bytes: Buffer) {
      const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString("hex")}`));
      const digits = String(unscaled < 0n ? -unscaled : unscaled);
      if (digits.length > Number(precision)) throw new Unfit(`a number with more digits than its ${type}`);
      const padded = digits.padStart(scale + 1, "0");
      const point = padded.length - scale;
      return `"${unscaled < 0n ? "-" : ""}${padded.slice(0, point)}.${padded.slice(point)}"`;
    },
  };
}

const PLAIN = new Map<string, Omit<Reading, "layout">>([
  ["null", { sql: "VARCHAR", print: String }],
  ["boolean", { sql: "BOOLEAN", print: String }],
  ["int", { sql: "INTEGER", print: String }],
  ["long", { sql: "BIGINT", print: String }],
  ["float", { sql: "FLOAT", print: printFloat }],
  ["double", { sql: "DOUBLE", print: printFloat }],
  ["string", { sql: "VARCHAR", print: printText }],
  ["bytes", { sql: "BLOB", print: printBytes }],
  ["fixed", { sql: "BLOB", print: printBytes }],
]);

/** Undefined if it is no such type. A logical type that is unknown leaves the plain one, as Avro specifies. */
export function leafReading(leaf: Leaf): Reading | undefined {
  const { type, logicalType, size } = leaf;
  const plain = PLAIN.get(type);
  if (!plain) return undefined;
  const layout =
    type === "fixed" ? { type, size } : type === "long" ? avroBasics().bigLong : type === "string" ? "bytes" : type;
  if (logicalType === "decimal" && plain.sql === "BLOB") return { layout, ...decimalReading(leaf) };
  if (logicalType === "uuid" && type === "fixed" && size === 16) {
    return { layout, sql: "UUID", print: (bytes: Buffer) => `"${bytes.toString("hex")}"` };
  }
  return { layout, ...(timeReading(leaf) ?? plain) };
}
