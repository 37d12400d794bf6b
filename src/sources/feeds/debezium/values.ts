// SQL that decodes one value from its text in a record. It is NULL for a value that would not survive.

import { decimalOf, MAX_PRECISION } from "../../../engine/types.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import { decimalAs, decimalAsText } from "./decimals.ts";
import { type DecimalEncoding, type Encoding, LONG, type TimeUnit } from "./encoding.ts";

export interface Decoded {
  readonly value: string;
  /** As in SQL. */
  readonly type: string;
}

export interface Target {
  /** What the table or the user gives the column. The loader casts to it where this file does not. */
  readonly wanted?: IcebergType;
  readonly takesInfinity?: boolean;
}

const INSTANT = "TIMESTAMP WITH TIME ZONE";
/** For a number with no scale of its own, as in a pull. */
const WIDE_SCALE = 18;
const MICROS_A_DAY = 86_400_000_000;
/** Postgres's dates end here, counted in days from 1970. */
const MAX_DAYS = 2_145_042_905;
const MIN_DAYS = -2_440_588;
/** Debezium's day numbers for the infinities are what is left of an overflow, and differ among its releases. */
const INFINITE_DAYS = { infinity: "'2146033979', '-2147472692'", "-infinity": "'-2147472691'" };
/** The earliest timestamp that Postgres has, in microseconds. */
const MIN_MICROS = BigInt(MIN_DAYS) * BigInt(MICROS_A_DAY);
/** The infinities of timestamps lie beyond this, whatever the unit. */
export const INFINITE_TICKS = 9_223_372_030_000_000_000n;

const DATE = String.raw`[+-]?\d{4,}-\d\d-\d\d`;
const CLOCK = String.raw`([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,6}0*)?`;
export const ZONED = String.raw`${DATE}T${CLOCK}(Z|[+-]\d\d:\d\d(:\d\d)?)`;

/** The engine's cast would round a fraction. */
function whole(text: string, type = "BIGINT"): string {
  return `if(contains(${text}, '.') OR contains(${text}, 'e'), NULL, TRY_CAST(${text} AS ${type}))`;
}

function iso(text: string, pattern: string, type: string): string {
  const plain = type === INSTANT ? `if(prefix(${text}, '+'), substr(${text}, 2), ${text})` : `trim(${text}, '+Z')`;
  return `if(regexp_full_match(${text}, '${pattern}'), TRY_CAST(${plain} AS ${type}), NULL)`;
}

function micros(text: string, unit: TimeUnit | undefined): string {
  const ticks = whole(text);
  if (unit === 3) return `TRY(${ticks} * 1000)`;
  if (unit === 9)
    return `if(${ticks} % 1000 = 0 AND abs(${ticks} // 1000) < ${INFINITE_TICKS / 1000n}, ${ticks} // 1000, NULL)`;
  return unit === 6 ? ticks : `if(${text} = '0', 0, NULL)`;
}

/** SQL: `infinity`, `-infinity` or NULL. Undefined for a type that has none. */
export function infinityIn(text: string, encoding: Encoding): string | undefined {
  const spelt = `WHEN ${text} IN ('infinity', '-infinity') THEN ${text}`;
  if (encoding.kind === "instant") return `CASE ${spelt} END`;
  if (encoding.kind === "date") {
    const days = Object.entries(INFINITE_DAYS).map(([name, days]) => `WHEN ${text} IN (${days}) THEN '${name}'`);
    return `CASE ${spelt} ${days.join(" ")} END`;
  }
  if (encoding.kind !== "timestamp") return undefined;
  const ticks = whole(text);
  return `CASE ${spelt} WHEN ${ticks} > ${INFINITE_TICKS} THEN 'infinity' WHEN ${ticks} < -${INFINITE_TICKS} THEN '-infinity' END`;
}

function decodeDecimal(text: string, encoding: DecimalEncoding, wanted: IcebergType | undefined): Decoded {
  if (wanted === "string") return { value: decimalAsText(text, encoding), type: "VARCHAR" };
  if (wanted === "double") return { value: `TRY_CAST(${decimalAsText(text, encoding)} AS DOUBLE)`, type: "DOUBLE" };
  const { precision, scale } = decimalType(encoding, typeof wanted === "string" ? decimalOf(wanted) : undefined);
  return { value: decimalAs(text, encoding, precision, scale), type: `DECIMAL(${precision},${scale})` };
}

type Digits = NonNullable<ReturnType<typeof decimalOf>>;

/** The scale may be negative, or exceed the precision. */
function decimalType({ precision, scale }: DecimalEncoding, wanted: Digits | undefined): Digits {
  const wide = { precision: MAX_PRECISION, scale: WIDE_SCALE };
  if (precision === undefined) return wanted ?? wide;
  const own = { precision: Math.max(precision - Math.min(scale, 0), scale), scale: Math.max(scale, 0) };
  if (own.precision <= MAX_PRECISION) return own;
  return wanted ?? (own.scale < MAX_PRECISION ? { ...own, precision: MAX_PRECISION } : wide);
}

function decodeList(text: string, element: Encoding, { wanted, ...target }: Target, depth: number): Decoded {
  const item = `item${depth}`;
  const inner = typeof wanted === "object" && wanted.type === "list" ? wanted.element : undefined;
  const { value, type } = decodeValue(item, element, { ...target, wanted: inner }, depth + 1);
  const items = `TRY(from_json_strict(${text}, '["VARCHAR"]'))`;
  const decoded = `list_transform(${items}, lambda ${item}: ${value})`;
  return { value: `if(list_count(${decoded}) = list_count(${items}), ${decoded}, NULL)`, type: `${type}[]` };
}

function decodeTime(text: string, encoding: Encoding): Decoded {
  const either = (number: string, pattern: string, type: string): Decoded => ({
    value: `coalesce(${number}, ${iso(text, pattern, type)})`,
    type,
  });
  if (encoding.kind === "time") {
    const ticks = micros(text, encoding.unit);
    const time = `if(${ticks} BETWEEN 0 AND ${MICROS_A_DAY - 1}, TIME '00:00' + to_microseconds(${ticks}), NULL)`;
    return either(time, `${CLOCK}Z?`, "TIME");
  }
  if (encoding.kind === "timestamp") {
    const ticks = micros(text, encoding.unit);
    const time = `if(${ticks} BETWEEN ${MIN_MICROS} AND ${INFINITE_TICKS}, make_timestamp(${ticks}), NULL)`;
    return either(time, `${DATE}T${CLOCK}Z?`, "TIMESTAMP");
  }
  if (encoding.kind === "instant") return { value: iso(text, ZONED, INSTANT), type: INSTANT };
  const days = whole(text, "INTEGER");
  return either(
    `if(${days} BETWEEN ${MIN_DAYS} AND ${MAX_DAYS}, DATE '1970-01-01' + ${days}, NULL)`,
    `${DATE}Z?`,
    "DATE",
  );
}

export function decodeValue(text: string, encoding: Encoding, target: Target, depth = 0): Decoded {
  const { wanted } = target;
  switch (encoding.kind) {
    case "text":
      return { value: text, type: "VARCHAR" };
    case "boolean":
      return {
        value: `CASE WHEN ${text} IN ('true', '1') THEN true WHEN ${text} IN ('false', '0') THEN false END`,
        type: "BOOLEAN",
      };
    case "bytes":
      // So long a run of these digits is binary.handling.mode=hex, which would pass for base64.
      return {
        value: `if(regexp_full_match(${text}, '([0-9a-f]{4}){8,}') AND regexp_matches(${text}, '[0-9].*[a-f]'), NULL, TRY(from_base64(${text})))`,
        type: "BLOB",
      };
    case "uuid":
      return { value: `TRY_CAST(${text} AS UUID)`, type: "UUID" };
    case "number": {
      const { type } = encoding;
      return {
        value: type === "FLOAT" || type === "DOUBLE" ? `TRY_CAST(${text} AS ${type})` : whole(text, type),
        type,
      };
    }
    case "decimal":
      return decodeDecimal(text, encoding, wanted);
    case "list":
      if (wanted === "string") return { value: text, type: "VARCHAR" };
      return decodeList(text, encoding.element, target, depth);
    default: {
      if (wanted === "long") return decodeValue(text, LONG, target);
      const { value, type } = decodeTime(text, encoding);
      const infinity = infinityIn(text, encoding) ?? "NULL";
      if (wanted === "string") return { value: `coalesce(CAST(${value} AS VARCHAR), ${infinity})`, type: "VARCHAR" };
      return { value: target.takesInfinity ? `coalesce(${value}, CAST(${infinity} AS ${type}))` : value, type };
    }
  }
}
