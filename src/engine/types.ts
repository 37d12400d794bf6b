import { Scd2Error } from "../errors.ts";
import type { Field, IcebergType, PrimitiveType, Value } from "../iceberg/types.ts";
import { ADDRESS, quoteName, quoteText } from "./sql.ts";

const SQL_TYPES: Readonly<Record<string, string>> = {
  boolean: "BOOLEAN",
  int: "INTEGER",
  long: "BIGINT",
  float: "FLOAT",
  double: "DOUBLE",
  date: "DATE",
  time: "TIME",
  timestamp: "TIMESTAMP",
  timestamptz: "TIMESTAMP WITH TIME ZONE",
  string: "VARCHAR",
  uuid: "UUID",
  binary: "BLOB",
};

/** Reads both Iceberg's and SQL's spelling. */
export function decimalOf(type: string): { precision: number; scale: number } | undefined {
  const match = /^decimal\((\d+),\s*(\d+)\)$/i.exec(type);
  return match ? { precision: Number(match[1]), scale: Number(match[2]) } : undefined;
}

/** The digits of the widest decimal, in Iceberg and in both engines. */
export const MAX_PRECISION = 38;

export function isValidDecimal(type: string): boolean {
  const { precision = 0, scale = 0 } = decimalOf(type) ?? {};
  return precision >= 1 && precision <= MAX_PRECISION && scale <= precision;
}

export function isNumber(type: IcebergType): boolean {
  return typeof type === "string" && (/^(int|long|float|double)$/.test(type) || decimalOf(type) !== undefined);
}

export function isFloat(type: IcebergType): boolean {
  return type === "float" || type === "double";
}

/** SQL for a float as text that is equal where Iceberg's values are: -0.0 is not 0.0, and there is one NaN. */
export function floatText(value: string): string {
  return `replace(CAST(${value} AS VARCHAR), '-nan', 'nan')`;
}

export function floatFromText(type: PrimitiveType, text: string): number {
  const value = Number(text.replace("inf", "Infinity"));
  return type === "float" ? Math.fround(value) : value;
}

export function sqlType(type: IcebergType): string {
  if (typeof type !== "string") {
    if (type.type === "list") return `${sqlType(type.element)}[]`;
    if (type.type === "map") return `MAP(${sqlType(type.key)}, ${sqlType(type.value)})`;
    return `STRUCT(${type.fields.map((field) => `${quoteName(field.name)} ${sqlType(field.type)}`).join(", ")})`;
  }
  const decimal = decimalOf(type);
  if (decimal) return `DECIMAL(${decimal.precision},${decimal.scale})`;
  const name = type.startsWith("fixed[") ? "BLOB" : SQL_TYPES[type];
  if (!name) throw new Scd2Error("refused", `The column type ${type} is not supported. Use another engine for it.`);
  return name;
}

/** It has a point even with no digits after it. */
export function decimalText(unscaled: bigint, scale: number): string {
  const digits = (unscaled < 0n ? -unscaled : unscaled).toString().padStart(scale + 1, "0");
  const point = digits.length - scale;
  return `${unscaled < 0n ? "-" : ""}${digits.slice(0, point)}.${digits.slice(point)}`;
}

function clockText(micros: bigint): string {
  const fraction = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const iso = new Date(Number((micros - fraction) / 1000n)).toISOString();
  return `${iso.slice(0, -5).replace(/^\+0*/, "").replace("T", " ")}.${String(fraction).padStart(6, "0")}`;
}

/** A constant of exactly the column's type. */
export function literal(type: PrimitiveType, value: Value | null): string {
  const cast = (text: string): string => `CAST(${quoteText(text)} AS ${sqlType(type)})`;
  if (value === null) return `CAST(NULL AS ${sqlType(type)})`;
  if (value instanceof Uint8Array) {
    const hex = Buffer.from(value).toString("hex");
    return type === "uuid" ? cast(hex) : `unhex('${hex}')`;
  }
  if (type === "date") return `(DATE '1970-01-01' + ${value})`;
  if (type === "time") return `(TIME '00:00:00' + to_microseconds(${value}))`;
  if (type === "timestamp") return cast(clockText(BigInt(value)));
  if (type === "timestamptz") return cast(`${clockText(BigInt(value))}+00`);
  if (Object.is(value, -0) && isFloat(type)) return cast("-0.0");
  const decimal = decimalOf(type);
  return cast(decimal ? decimalText(BigInt(value), decimal.scale) : String(value));
}

export function selectNothing(fields: readonly Field[], withAddress: boolean): string {
  const nulls = fields.map((field) => `CAST(NULL AS ${sqlType(field.type)}) AS ${quoteName(field.name)}`);
  return `SELECT ${nulls.join(", ")}${withAddress ? `, 0::BIGINT AS ${ADDRESS}` : ""} WHERE false`;
}
