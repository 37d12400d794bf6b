import { fieldType } from "./schema.ts";
import type { DataFile, IcebergType, PartitionField, PartitionSpec, TableMetadata, Value } from "./types.ts";
import { asBuffer } from "./values.ts";

const HOUR_MICROS = 3_600_000_000n;
const DAY_MS = 86_400_000;
/** The calendar repeats every 400 years. */
const ERA_DAYS = 146_097;

/** The type of each value in a spec's partition tuples. */
export function partitionTypes(metadata: TableMetadata, spec: PartitionSpec): IcebergType[] {
  return spec.fields.map((field) => {
    if (field.transform === "day") return "date";
    if (/^(year|month|hour|bucket\[\d+\])$/.test(field.transform)) return "int";
    // Like Iceberg's Java library, take a string when the source column is gone from every schema.
    return fieldType(metadata, field["source-id"]) ?? "string";
  });
}

/** The `year`, `month`, `day` or `hour` of a date or timestamp. Undefined for anything else. */
export function timeTransform(transform: string, type: IcebergType, value: Value): number | undefined {
  if (type !== "date" && type !== "timestamp" && type !== "timestamptz") return undefined;
  const hours = type === "date" ? Number(value) * 24 : Number(floorDivide(BigInt(value as bigint), HOUR_MICROS));
  const days = Math.floor(hours / 24);
  if (transform === "hour") return hours;
  if (transform === "day") return days;
  if (transform === "month") return monthOfDay(days);
  return transform === "year" ? Math.floor(monthOfDay(days) / 12) : undefined;
}

/** Equal for exactly the files of one partition of one spec. */
export function partitionKey(file: Pick<DataFile, "spec_id" | "partition">): string {
  return JSON.stringify([file.spec_id, ...file.partition.map((value) => (value === null ? null : plainText(value)))]);
}

/** Such as `valid_to_month=2024-01/valid_from_month=2023-06`. For people: no reader parses it. */
export function partitionPath(spec: PartitionSpec, partition: readonly (Value | null)[]): string {
  return spec.fields
    .map((field, index) => `${pathSafe(field.name)}=${pathSafe(readable(field, partition[index] ?? null))}`)
    .join("/");
}

function readable(field: PartitionField, value: Value | null): string {
  if (value === null) return "null";
  if (typeof value !== "number") return plainText(value);
  if (field.transform === "year") return String(1970 + value);
  if (field.transform === "month") return monthText(value);
  if (field.transform === "day") return `${monthText(monthOfDay(value))}-${twoDigits(dateInEra(value).getUTCDate())}`;
  return String(value);
}

function monthText(month: number): string {
  const years = Math.floor(month / 12);
  return `${String(1970 + years).padStart(4, "0")}-${twoDigits(month - years * 12 + 1)}`;
}

function twoDigits(value: number): string {
  return String(value).padStart(2, "0");
}

function plainText(value: Value): string {
  if (value instanceof Uint8Array) return asBuffer(value).toString("hex");
  return Object.is(value, -0) ? "-0" : String(value);
}

/** Engines disagree on percent-decoding, so anything unusual is replaced instead of escaped. */
function pathSafe(text: string): string {
  return text.replace(/[^\w.-]/g, "_").slice(0, 64);
}

function monthOfDay(days: number): number {
  const date = dateInEra(days);
  return (Math.floor(days / ERA_DAYS) * 400 + date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth();
}

/** The same day of the year in the 400 years from 1970, since `Date` does not span every Iceberg date. */
function dateInEra(days: number): Date {
  return new Date((days - Math.floor(days / ERA_DAYS) * ERA_DAYS) * DAY_MS);
}

function floorDivide(value: bigint, divisor: bigint): bigint {
  return value / divisor - (value % divisor < 0n ? 1n : 0n);
}
