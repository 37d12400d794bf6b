import { groupBy } from "../collections.ts";
import type { LeafShape, Shape } from "../engine/footers.ts";
import type { SqlSession } from "../engine/session.ts";
import { quoteName, RESERVED_PREFIX, unionAll } from "../engine/sql.ts";
import { decimalOf, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import type { TimeType } from "../history/time.ts";
import type { Field, IcebergType, PrimitiveType } from "../iceberg/types.ts";
import { hasOffset, widens } from "./cast.ts";
import { declaredTypes, type FileOptions, isDropped, sameName } from "./hints.ts";
import type { Source } from "./open.ts";

const ICEBERG_TYPES: Readonly<Record<string, PrimitiveType>> = {
  BOOLEAN: "boolean",
  TINYINT: "int",
  SMALLINT: "int",
  INTEGER: "int",
  UTINYINT: "int",
  USMALLINT: "int",
  UINTEGER: "long",
  BIGINT: "long",
  UBIGINT: "decimal(20, 0)",
  FLOAT: "float",
  DOUBLE: "double",
  DATE: "date",
  TIME: "time",
  TIME_NS: "time",
  "TIME WITH TIME ZONE": "time",
  TIMESTAMP: "timestamp",
  TIMESTAMP_NS: "timestamp",
  "TIMESTAMP WITH TIME ZONE": "timestamptz",
  VARCHAR: "string",
  JSON: "string",
  UUID: "uuid",
  BLOB: "binary",
};

/** Undefined unless it is a plain column of a type that Iceberg holds. */
export function knownType(shape: Shape): PrimitiveType | undefined {
  if (shape.kind !== "leaf") return undefined;
  const decimal = decimalOf(shape.type);
  if (decimal) return `decimal(${decimal.precision}, ${decimal.scale})`;
  return shape.int96 ? "timestamptz" : ICEBERG_TYPES[shape.type];
}

function leafType(shape: LeafShape): PrimitiveType {
  const type = knownType(shape);
  if (type) return type;
  throw new Scd2Error(
    "refused",
    `The column "${shape.name}" is ${shape.type}, which Iceberg cannot hold. Cast it in the source, or use --drop.`,
  );
}

/** An integer column that pandas met a NULL in is a double in that file. */
function isWider(type: PrimitiveType, than: PrimitiveType): boolean {
  return widens(sqlType(than), sqlType(type)) || (type === "double" && (than === "int" || than === "long"));
}

/** The type for a column that several files hold. A value that it cannot hold is refused when it is read. */
function typeOf(all: readonly Shape[]): IcebergType {
  const shapes = all.filter((shape) => shape.kind !== "leaf" || !shape.type.includes("NULL"));
  const [first] = shapes;
  switch (first?.kind) {
    case undefined:
      return "string";
    case "leaf":
      return shapes
        .flatMap((shape) => (shape.kind === "leaf" ? [leafType(shape)] : []))
        .reduce((widest, type) => (isWider(type, widest) ? type : widest));
    case "struct":
      return {
        type: "struct",
        fields: fieldsOf(shapes.flatMap((shape) => (shape.kind === "struct" ? shape.fields : []))),
      };
    case "list": {
      const element = typeOf(shapes.flatMap((shape) => (shape.kind === "list" ? [shape.element] : [])));
      return { type: "list", "element-id": 0, element, "element-required": false };
    }
    case "map": {
      const maps = shapes.filter((shape) => shape.kind === "map");
      const [key, value] = [typeOf(maps.map((map) => map.key)), typeOf(maps.map((map) => map.value))];
      return { type: "map", "key-id": 0, key, "value-id": 0, value, "value-required": false };
    }
  }
}

/** A field for each name among the columns, in the order and spelling in which they first come. They have no ids yet. */
export function fieldsOf(columns: readonly Shape[]): Field[] {
  return [...groupBy(columns, ({ name }) => name.toLowerCase()).values()].map((shapes) => ({
    id: 0,
    name: required(shapes[0], "a column").name,
    required: false,
    type: typeOf(shapes),
  }));
}

/** The columns of every layout among the source's files, so a name may come more than once. */
export function sourceColumns(source: Source): Shape[] {
  return source.relations.flatMap(({ columns }) => columns);
}

/** The SELECTs of the relations that have this column. */
export function selectsWith({ relations }: Source, name: string): string[] {
  return relations.filter(({ columns }) => findColumn(columns, name)).map(({ select }) => select);
}

export function storedColumns(source: Source, drop: readonly string[] | undefined): Shape[] {
  return sourceColumns(source).filter(({ name }) => !isDropped(name, drop));
}

/** The type that one of the source's columns would get. */
export function inferColumn(source: Source, name: string): IcebergType {
  return typeOf(sourceColumns(source).filter((column) => sameName(column.name, name)));
}

/** Top-level fields for these columns, with the types that the user declared. */
export function newFields(columns: readonly Shape[], types: FileOptions["types"]): Field[] {
  const declared = declaredTypes(types);
  const fields = fieldsOf(columns).map((field) => ({
    ...field,
    type: declared.get(field.name.toLowerCase()) ?? field.type,
  }));
  const reserved = fields.find((field) => field.name.toLowerCase().startsWith(RESERVED_PREFIX));
  if (!reserved) return fields;
  throw new Scd2Error("refused", `Names that start with ${RESERVED_PREFIX} are reserved. Rename "${reserved.name}".`);
}

/** The narrowest type that holds a text column's values. */
export async function timeTypeOfText(session: SqlSession, source: Source, name: string): Promise<TimeType> {
  const texts = selectsWith(source, name).map(
    (select) => `SELECT DISTINCT CAST(${quoteName(name)} AS VARCHAR) AS text FROM (${select})`,
  );
  const { timed, zoned } = await session.one<{ timed: boolean | null; zoned: boolean | null }>(
    `SELECT bool_or(contains(text, ':')) AS timed, bool_or(${hasOffset("text", session.dialect)}) AS zoned FROM (${unionAll(texts)})`,
  );
  return zoned ? "timestamptz" : timed ? "timestamp" : "date";
}
