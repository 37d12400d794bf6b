// SQL that prints a value exactly, so that rows reach JavaScript as finished lines.
import type { DuckDBType, DuckDBTypeId } from "@duckdb/node-api";
import { quoteText } from "../engine/sql.ts";

type Family =
  "boolean" | "integer" | "float" | "decimal" | "date" | "timestamp" | "instant" | "binary" | "nested" | "text";

/** By the type's SQL name: `DuckDBTypeId` is an enum, whose import would load the engine. */
const FAMILIES: readonly (readonly [RegExp, Family])[] = [
  [/^(STRUCT|MAP)\(|\]$/, "nested"],
  [/^BOOLEAN$/, "boolean"],
  [/^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM)$/, "integer"],
  [/^(FLOAT|DOUBLE)$/, "float"],
  [/^DECIMAL\(/, "decimal"],
  [/^DATE$/, "date"],
  [/^TIMESTAMP(_S|_MS|_NS)?$/, "timestamp"],
  [/^TIMESTAMP WITH TIME ZONE$/, "instant"],
  [/^BLOB$/, "binary"],
];

export function familyOf(type: DuckDBType): Family {
  return FAMILIES.find(([pattern]) => pattern.test(String(type)))?.[1] ?? "text";
}

export function isNumeric(type: DuckDBType): boolean {
  return ["integer", "float", "decimal"].includes(familyOf(type));
}

/** The value as text, or NULL. Nested values become JSON. */
export function textOf(value: string, type: DuckDBType, depth = 0): string {
  const plain = `CAST(${value} AS VARCHAR)`;
  switch (familyOf(type)) {
    case "float":
      return `CASE WHEN isnan(${value}) THEN 'NaN' WHEN isinf(${value}) THEN if(${value} > 0, 'Infinity', '-Infinity')
        ELSE ${plain} END`;
    case "decimal":
      // A decimal with no room for whole digits is printed as .5
      return "scale" in type && type.scale === type.width ? `regexp_replace(${plain}, '^(-?)\\.', '\\10.')` : plain;
    case "date":
      return isoTime(value);
    case "timestamp":
      return `replace(${isoTime(value)}, ' ', 'T')`;
    case "instant": {
      const utc = `make_timestamp(epoch_us(${value}))`;
      return `if(isfinite(${value}), replace(${isoTime(utc)}, ' ', 'T') || '+00:00', ${plain})`;
    }
    case "binary":
      return `lower(hex(${value}))`;
    case "nested":
      return `if(${value} IS NULL, NULL, ${nestedJson(value, type, depth)})`;
    default:
      return plain;
  }
}

/** The value as JSON text, never NULL. */
export function jsonOf(value: string, type: DuckDBType, depth = 0): string {
  const text = textOf(value, type, depth);
  switch (familyOf(type)) {
    case "boolean":
    case "integer":
    case "nested":
      return `coalesce(${text}, 'null')`;
    case "float":
      return `coalesce(if(isfinite(${value}), ${text}, '"' || ${text} || '"'), 'null')`;
    case "text":
      return `coalesce(${jsonString(text)}, 'null')`;
    default:
      return `coalesce('"' || ${text} || '"', 'null')`;
  }
}

/** An object from names and the SQL of their JSON values. */
export function jsonObject(members: readonly (readonly [string, string])[]): string {
  const parts = members.map(
    ([name, json], index) => `${quoteText(`${index ? "," : ""}${JSON.stringify(name)}:`)}, ${json}`,
  );
  return `concat('{', ${parts.join(", ")}, '}')`;
}

function nestedJson(value: string, type: DuckDBType, depth: number): string {
  const item = `item${depth}`;
  const joined = (list: string, json: string): string =>
    `coalesce(array_to_string(list_transform(${list}, lambda ${item}: ${json}), ','), '')`;
  if ("entryTypes" in type) {
    return jsonObject(
      type.entryTypes.map((entryType, index) => [
        type.entryNames[index] || String(index + 1),
        jsonOf(`struct_extract_at(${value}, ${index + 1})`, entryType, depth),
      ]),
    );
  }
  if ("keyType" in type) {
    const key = jsonString(textOf(`${item}['key']`, type.keyType, depth + 1));
    const entry = `${key} || ':' || ${jsonOf(`${item}['value']`, type.valueType, depth + 1)}`;
    return `'{' || ${joined(`map_entries(${value})`, entry)} || '}'`;
  }
  const { valueType } = type as Extract<DuckDBType, { typeId: DuckDBTypeId.LIST }>;
  return `'[' || ${joined(value, jsonOf(item, valueType, depth + 1))} || ']'`;
}

function jsonString(text: string): string {
  return `CAST(to_json(${text}) AS VARCHAR)`;
}

/** The engine marks years before 1 with `(BC)`. ISO 8601 numbers them 0000, -0001 and so on. */
function isoTime(value: string): string {
  const plain = `CAST(${value} AS VARCHAR)`;
  const year = `if(year(${value}) = 0, '0000', printf('-%04d', -year(${value})))`;
  return `if(contains(${plain}, '(BC)'), ${year} || regexp_replace(${plain}, '^\\d+(\\S+) \\(BC\\)', '\\1'), ${plain})`;
}
