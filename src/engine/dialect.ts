import { childrenOf } from "../iceberg/schema.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import { quoteName, quoteText } from "./sql.ts";

/** The expressions that the engines spell differently. Arguments and results are SQL, except `zone`. */
export interface Dialect {
  /** The TIMESTAMP that a clock in the zone shows at an instant. */
  localTime(instant: string, zone: string): string;
  /** The instant at which a clock in the zone shows a TIMESTAMP. The later one, if it does so twice. */
  instant(localTime: string, zone: string): string;
  /** A time as microseconds since 1970, and back. */
  micros(time: string): string;
  fromMicros(micros: string, type: "timestamp" | "timestamptz"): string;
  /** Before OVER: the window's last value that is not NULL. */
  lastPresent(value: string): string;
  list(items: readonly string[]): string;
  struct(members: readonly (readonly [name: string, value: string])[]): string;
  /** The list of `value` for each element, which is named `item`. */
  transform(list: string, item: string, value: string): string;
  /** Some element, named `item`, meets the condition. */
  exists(list: string, item: string, condition: string): string;
  listHas(list: string, value: string): string;
  withoutNulls(list: string): string;
  /** The list holds a NULL, or one value twice. */
  hasRepeats(list: string): string;
  /** A form of the value that can be compared and sorted. */
  comparable(value: string, type: IcebergType): string;
  /** The whole text matches a regular expression, which is not SQL. */
  matches(text: string, pattern: string): string;
  /** A form of a whole number's text, such as `7.0`, that casts to an integer type. */
  integerText(text: string): string;
  /** Bytes as text. NULL unless they are UTF-8. */
  utf8(bytes: string): string;
  /** The SHA-256 of a text's UTF-8, in lower-case hex. */
  sha256(text: string): string;
  /** A statement whose rows begin with the name and the type of each of a SELECT's columns. */
  describe(select: string): string;
  /** Such a type in capitals, and under the embedded engine's name if it is a plain one. */
  typeNamed(described: string): string;
}

/** Only UTC has a fast way. */
function acrossZone(value: string, zone: string, to: "TIMESTAMP" | "TIMESTAMPTZ"): string {
  if (zone !== "UTC") return `timezone(${quoteText(zone)}, ${value})`;
  const fast = `make_${to.toLowerCase()}(epoch_us(${value}))`;
  return `(CASE WHEN isfinite(${value}) THEN ${fast} ELSE CAST(${value} AS ${to}) END)`;
}

function holdsMap(type: IcebergType): boolean {
  return typeof type !== "string" && (type.type === "map" || childrenOf(type).some((field) => holdsMap(field.type)));
}

/** Spark compares no maps, so each becomes the list of its entries. */
function withoutMaps(value: string, type: IcebergType, depth = 0): string {
  if (typeof type === "string" || !holdsMap(type)) return value;
  const item = `part${depth}`;
  const members = (of: string, fields: readonly Field[]): string =>
    SPARK.struct(fields.map(({ name, type }) => [name, withoutMaps(`${of}[${quoteText(name)}]`, type, depth + 1)]));
  if (type.type === "struct") return `(CASE WHEN ${value} IS NOT NULL THEN ${members(value, type.fields)} END)`;
  if (type.type === "list") return SPARK.transform(value, item, withoutMaps(item, type.element, depth + 1));
  return SPARK.transform(`map_entries(${value})`, item, members(item, childrenOf(type)));
}

/** Of an hour that the clock shows twice, Spark would take the first. The next day's offset leads to the second. */
function laterInstant(localTime: string, zone: string): string {
  const convert = (time: string): string => `CAST(convert_timezone(${quoteText(zone)}, 'UTC', ${time}) AS TIMESTAMPTZ)`;
  if (zone === "UTC") return convert(localTime);
  const second = `(${convert(`${localTime} + INTERVAL 24 HOURS`)} - INTERVAL 24 HOURS)`;
  return `if(${SPARK.localTime(second, zone)} = ${localTime}, ${second}, ${convert(localTime)})`;
}

export const DUCKDB: Dialect = {
  localTime: (instant, zone) => acrossZone(instant, zone, "TIMESTAMP"),
  instant: (localTime, zone) => acrossZone(localTime, zone, "TIMESTAMPTZ"),
  micros: (time) => `epoch_us(${time})`,
  fromMicros: (micros, type) => `make_${type}(CAST(${micros} AS BIGINT))`,
  lastPresent: (value) => `last_value(${value} IGNORE NULLS)`,
  list: (items) => `[${items.join(", ")}]`,
  struct: (members) => `struct_pack(${members.map(([name, value]) => `${quoteName(name)} := ${value}`).join(", ")})`,
  transform: (list, item, value) => `list_transform(${list}, lambda ${item}: ${value})`,
  exists: (list, item, condition) => `len(list_filter(${list}, lambda ${item}: ${condition})) > 0`,
  listHas: (list, value) => `list_contains(${list}, ${value})`,
  withoutNulls: (list) => `list_filter(${list}, lambda item: item IS NOT NULL)`,
  hasRepeats: (list) => `list_unique(${list}) < len(${list})`,
  comparable: (value) => value,
  matches: (text, pattern) => `regexp_full_match(${text}, ${quoteText(pattern)})`,
  integerText: (text) => text,
  utf8: (bytes) => `TRY(decode(${bytes}))`,
  sha256: (text) => `sha256(${text})`,
  describe: (select) => `DESCRIBE ${select}`,
  typeNamed: (described) => described,
};

const SPARK_TYPES: Readonly<Record<string, string>> = {
  int: "INTEGER",
  string: "VARCHAR",
  binary: "BLOB",
  timestamp: "TIMESTAMP WITH TIME ZONE",
  timestamp_ntz: "TIMESTAMP",
  void: "NULL",
};

export const SPARK: Dialect = {
  localTime: (instant, zone) => `convert_timezone('UTC', ${quoteText(zone)}, CAST(${instant} AS TIMESTAMP))`,
  instant: laterInstant,
  micros: (time) => `unix_micros(CAST(${time} AS TIMESTAMPTZ))`,
  fromMicros: (micros, type) => `CAST(timestamp_micros(${micros}) AS ${type.toUpperCase()})`,
  lastPresent: (value) => `last_value(${value}) IGNORE NULLS`,
  list: (items) => `array(${items.join(", ")})`,
  struct: (members) => `named_struct(${members.map(([name, value]) => `${quoteText(name)}, ${value}`).join(", ")})`,
  transform: (list, item, value) => `transform(${list}, ${item} -> ${value})`,
  exists: (list, item, condition) => `exists(${list}, ${item} -> ${condition})`,
  listHas: (list, value) => `array_contains(${list}, ${value})`,
  withoutNulls: (list) => `array_compact(${list})`,
  hasRepeats: (list) => `size(array_distinct(array_compact(${list}))) < size(${list})`,
  comparable: (value, type) => withoutMaps(value, type),
  matches: (text, pattern) => `regexp_like(${text}, ${quoteText(`\\A(?:${pattern})\\z`)})`,
  integerText: (text) => `substring_index(${text}, '.', 1)`,
  utf8: (bytes) => `try_validate_utf8(CAST(${bytes} AS VARCHAR))`,
  sha256: (text) => `sha2(${text}, 256)`,
  describe: (select) => `DESCRIBE QUERY ${select}`,
  typeNamed: (described) => SPARK_TYPES[described.replace(/^(var)?char\(.*/, "string")] ?? described.toUpperCase(),
};
