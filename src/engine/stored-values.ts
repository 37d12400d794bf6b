// How a value in a table's file becomes a value of today's column.

import { Scd2Error } from "../errors.ts";
import { childrenOf } from "../iceberg/schema.ts";
import type { Field, IcebergType } from "../iceberg/types.ts";
import { typeName } from "../iceberg/values.ts";
import { hasCaseTwins } from "./case-twins.ts";
import type { ConversionRules } from "./convert.ts";
import { type Dialect, DUCKDB } from "./dialect.ts";
import { quoteText, refusal } from "./sql.ts";
import { decimalOf, sqlType } from "./types.ts";

const REPAIR = "Repair the table with the engine that added the file.";

const WIDER: Readonly<Record<string, readonly string[]>> = {
  TINYINT: ["INTEGER", "BIGINT"],
  SMALLINT: ["INTEGER", "BIGINT"],
  INTEGER: ["BIGINT"],
  FLOAT: ["DOUBLE"],
};

function isWidening(from: string, to: string): boolean {
  const [narrow, wide] = [decimalOf(from), decimalOf(to)];
  if (narrow && wide) return narrow.scale === wide.scale && narrow.precision <= wide.precision;
  // Iceberg's readers take a file's times as they are, whatever it says of a zone, and to the microsecond.
  return (from.startsWith("TIMESTAMP") && to.startsWith("TIMESTAMP")) || (WIDER[from]?.includes(to) ?? false);
}

/** A cast between bytes and text would write or read escapes such as `\x27`, and one between numbers may round. */
function storedLeaf(value: string, from: string, to: string, complaint: string): string {
  if (from === to) return value;
  if (isWidening(from, to)) return `CAST(${value} AS ${to})`;
  if (from === "VARCHAR" && to === "BLOB") return `encode(${value})`;
  // Impala and old Hive store text without saying so.
  const isText = from === "BLOB" && to === "VARCHAR";
  const converted = isText ? DUCKDB.utf8(value) : `TRY_CAST(${value} AS ${to})`;
  const isExact = isText ? `${converted} IS NOT NULL` : `TRY_CAST(${converted} AS ${from}) = ${value}`;
  return `(CASE WHEN ${value} IS NULL OR ${isExact} THEN ${converted} ELSE ${refusal(complaint)} END)`;
}

type DefaultKind = "initial-default" | "write-default";

/** A constant, from the spec's JSON form of a single value. A struct's missing members take their own defaults. */
function constant(type: IcebergType, json: unknown, dialect: Dialect, kind: DefaultKind): string {
  const cast = (value: string): string => `CAST(${value} AS ${sqlType(type)})`;
  if (json === undefined || json === null) return cast("NULL");
  if (typeof type === "string") {
    const text = quoteText(String(json));
    return type === "binary" || typeName(type) === "fixed" ? `unhex(${text})` : cast(text);
  }
  if (type.type === "list") {
    return cast(dialect.list((json as unknown[]).map((item) => constant(type.element, item, dialect, kind))));
  }
  if (type.type === "map") {
    const { keys, values } = json as Record<"keys" | "values", unknown[]>;
    const entries = keys.map((key, index) => ({ [type["key-id"]]: key, [type["value-id"]]: values[index] }));
    const element = { type: "struct", fields: childrenOf(type) } as const;
    const list = { type: "list", "element-id": 0, element, "element-required": true } as const;
    return `map_from_entries(${constant(list, entries, dialect, kind)})`;
  }
  const members = json as Record<number, unknown>;
  return dialect.struct(
    type.fields.map((field) => [
      field.name,
      constant(field.type, field.id in members ? members[field.id] : field[kind], dialect, kind),
    ]),
  );
}

/** What a field holds in the files that lack it. */
export function initialDefault(field: Field, dialect: Dialect = DUCKDB): string {
  return constant(field.type, field["initial-default"], dialect, "initial-default");
}

export function hasWriteDefault(field: Field): boolean {
  return (field["write-default"] ?? null) !== null;
}

/** What a load stores in a field that its source lacks. Undefined if the field does not say. */
export function writeDefault(field: Field, dialect: Dialect): string | undefined {
  return hasWriteDefault(field) ? constant(field.type, field["write-default"], dialect, "write-default") : undefined;
}

/** Pairs stored columns with fields by id. `location` is for messages. */
export function rulesById(location: string, dialect: Dialect = DUCKDB): ConversionRules {
  return {
    dialect,
    leaf: (value, from, to) => {
      const complaint = `The column "${from.name}" of ${location}, or of a file like it, holds a value that is no ${to}.`;
      return { value: storedLeaf(value, from.type, sqlType(to), `${complaint} ${REPAIR}`) };
    },
    pair: (from, to) => to.fields.map((field) => from.fields.find((shape) => shape.id === field.id)),
    absent: (field) => initialDefault(field, dialect),
    // By name, the engine would find the first of `v` and `V` for both.
    member: (value, from, shape) =>
      dialect === DUCKDB && hasCaseTwins(from.fields)
        ? `struct_extract_at(${value}, ${from.fields.indexOf(shape) + 1})`
        : undefined,
    mismatch: (from, to) =>
      new Scd2Error(
        "refused",
        `The column "${from.name}" of ${location} is not the ${sqlType(to)} that the table declares. ${REPAIR}`,
      ),
    checksRequired: false,
  };
}
