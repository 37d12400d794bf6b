// A row's partition, in the embedded engine's SQL.
import { Scd2Error } from "../errors.ts";
import { fieldPath } from "../iceberg/schema.ts";
import { sizedTransform } from "../iceberg/transforms.ts";
import type { PartitionField, PartitionSpec, PrimitiveType, Schema, Value } from "../iceberg/types.ts";
import { hashOfBytes, hashOfLong } from "./murmur3.ts";
import { memberSql, refusal } from "./sql.ts";
import { decimalOf, floatFromText, floatText, isFloat, literal, MAX_PRECISION, sqlType } from "./types.ts";

/** A partition field, computed from a row. Rows are of one partition exactly if `sql` is not distinct. */
export interface PartitionColumn {
  readonly sql: string;
  /** The type whose values in Iceberg's form the driver returns for `sql`. A float comes as `floatText`. */
  readonly type: PrimitiveType;
  /** SQL: the row's time is infinite, and so has no year, month, day or hour. */
  readonly isInfinite?: string;
}

const int = (sql: string): PartitionColumn => ({ sql: `CAST(${sql} AS INTEGER)`, type: "int" });

function identity(value: string, type: PrimitiveType): PartitionColumn {
  if (type === "date") return int(`${value} - DATE '1970-01-01'`);
  if (type.startsWith("time")) return { sql: `epoch_us(${value})`, type: "long" };
  if (type === "uuid") return { sql: `CAST(${value} AS BLOB)`, type: "binary" };
  if (isFloat(type)) return { sql: floatText(value), type };
  if (!decimalOf(type)) return { sql: value, type };
  // Multiplying by a power of ten would overflow the widest decimals.
  return { sql: `CAST(replace(CAST(${value} AS VARCHAR), '.', '') AS HUGEINT)`, type: `decimal(${MAX_PRECISION},0)` };
}

/** The `bucket` transform of a value, as an INTEGER. */
export function bucketSql(count: number, value: string, type: PrimitiveType): string {
  const plain = identity(value, type);
  const shortest = `unhex(regexp_replace(hex(CAST(CAST(${plain.sql} AS BIT) AS BLOB)), '^(?:(?:00)+([0-7])|(?:FF)+([89A-F]))', '\\1\\2'))`;
  const hash =
    plain.type === "int" || plain.type === "long"
      ? hashOfLong(`CAST(${plain.sql} AS BIGINT)`)
      : hashOfBytes(decimalOf(type) ? shortest : type === "string" ? `encode(${value})` : plain.sql);
  return int(`(${hash} & ${2 ** 31 - 1}) % ${count}`).sql;
}

function truncate(width: number, value: string, type: PrimitiveType, field: PartitionField): PartitionColumn {
  if (type === "string") return { sql: `left(${value}, ${width})`, type };
  if (type === "binary") return { sql: `${value}[1:${width}]`, type };
  const plain = identity(value, type);
  const digits = decimalOf(type)?.precision;
  const least = digits ? 1n - 10n ** BigInt(digits) : -(2n ** (type === "int" ? 31n : 63n));
  const tooLow = refusal(
    `A value is so low that its partition ${field.name} (${field.transform}) lies below what the type ${type} holds. ` +
      "Correct the value, or give the table another partitioning.",
  );
  const floor = `${plain.sql} - (CAST(${plain.sql} % ${width} AS BIGINT) + ${width}) % ${width}`;
  const sql = `CASE WHEN ${plain.sql} < ${least - (least % BigInt(width))} THEN ${tooLow} ELSE ${floor} END`;
  return { sql: `CAST(${sql} AS ${digits ? "HUGEINT" : sqlType(type)})`, type: plain.type };
}

/** An infinite time has no number in Iceberg, and would pass for NULL. The last day of 9999 may end in 10000 in UTC. */
function withinCalendar(value: string, type: PrimitiveType, field: PartitionField): string {
  if (!/^(date|timestamp)/.test(type)) return value;
  const outside = refusal(
    `A value for the partition ${field.name} (${field.transform}) is outside the years 1 to 9999. ` +
      "Correct the value, or give the table another partitioning.",
  );
  return `(CASE WHEN ${value} < '0001-01-01' OR ${value} >= '10000-01-02' THEN ${outside} ELSE ${value} END)`;
}

/** Undefined for a transform that the spec does not define. */
function partitionColumn(schema: Schema, field: PartitionField): PartitionColumn | undefined {
  if (field.transform === "void") return int("NULL");
  const path = fieldPath(schema.fields, field["source-id"]) ?? [];
  const type = path.at(-1)?.type;
  if (typeof type !== "string") return undefined;
  const name = memberSql(path);
  const sized = sizedTransform(field.transform, type);
  if (sized?.name === "bucket")
    return { sql: bucketSql(sized.size, withinCalendar(name, type, field), type), type: "int" };
  if (sized) return truncate(sized.size, name, type, field);
  // Partitions are cut in UTC, and the plain timestamp functions are much faster than the zoned ones.
  const time = type === "timestamptz" ? `make_timestamp(epoch_us(${name}))` : name;
  const days = identity(`CAST(${time} AS DATE)`, "date");
  const ofTime = (column: PartitionColumn): PartitionColumn => ({ ...column, isInfinite: `isinf(${name})` });
  switch (field.transform) {
    case "year":
      return ofTime(int(`year(${time}) - 1970`));
    case "month":
      return ofTime(int(`datediff('month', DATE '1970-01-01', CAST(${time} AS DATE))`));
    case "day":
      return ofTime(days);
    case "hour":
      return ofTime(int(`CAST(${days.sql} AS BIGINT) * 24 + hour(${time})`));
    case "identity":
      return type === "date" ? days : identity(withinCalendar(name, type, field), type);
    default:
      return undefined;
  }
}

export function partitionColumns(schema: Schema, spec: PartitionSpec): PartitionColumn[] {
  return spec.fields.map((field) => {
    const column = partitionColumn(schema, field);
    if (column) return column;
    throw new Scd2Error(
      "refused",
      `Cannot write the partition field ${field.name}: Iceberg defines no ${field.transform} of its column, or the ` +
        "column is gone. Give the table another partitioning, with scd2 alter --partitioning.",
    );
  });
}

/** The partition that a result has as `p0`, `p1` and so on. */
export function partitionIn(
  row: Readonly<Record<string, Value | null>>,
  columns: readonly PartitionColumn[],
): (Value | null)[] {
  return columns.map(({ type }, index) => {
    const value = row[`p${index}`] ?? null;
    return isFloat(type) && typeof value === "string" ? floatFromText(type, value) : value;
  });
}

/** What a column's `sql` gives in this partition. */
export function partitionConstant({ type }: PartitionColumn, value: Value | null): string {
  return isFloat(type) ? floatText(literal(type, value)) : literal(type, value);
}
