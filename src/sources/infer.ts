import type { LeafShape, Shape } from "../engine/footers.ts";
import { decimalOf, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Field, IcebergType, PrimitiveType } from "../iceberg/types.ts";
import { RESERVED_PREFIX } from "../tablefiles/address.ts";
import { widens } from "./fit.ts";
import type { Source } from "./open.ts";
import { rawRelations } from "./raw.ts";
import { isDropped } from "./typed.ts";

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

function leafType(shape: LeafShape): PrimitiveType {
  const decimal = decimalOf(shape.type);
  if (decimal) return `decimal(${decimal.precision}, ${decimal.scale})`;
  const type = shape.int96 ? "timestamptz" : ICEBERG_TYPES[shape.type];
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
      return { type: "struct", fields: fieldsOf(shapes.map((shape) => (shape.kind === "struct" ? shape.fields : []))) };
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

function fieldsOf(layouts: readonly (readonly Shape[])[]): Field[] {
  return required(layouts[0], "a file's columns").map(({ name }) => {
    const shapes = layouts.flatMap((columns) =>
      columns.filter((each) => each.name.toLowerCase() === name.toLowerCase()),
    );
    return { id: 0, name, required: false, type: typeOf(shapes) };
  });
}

/** The columns of a table for this source, in its first file's order and spelling. They have no ids yet. */
export function inferFields(source: Source, drop: readonly string[] | undefined): Field[] {
  const fields = fieldsOf(
    rawRelations(source).map(({ columns }) => columns.filter(({ name }) => !isDropped(name, drop))),
  );
  const reserved = fields.find((field) => field.name.toLowerCase().startsWith(RESERVED_PREFIX));
  if (!reserved) return fields;
  throw new Scd2Error("refused", `Names that start with ${RESERVED_PREFIX} are reserved. Rename "${reserved.name}".`);
}
