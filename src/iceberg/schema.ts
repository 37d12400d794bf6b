import { currentSchema } from "./metadata.ts";
import type { Field, IcebergType, TableMetadata } from "./types.ts";
import { typeName } from "./values.ts";

/** The id and type of every field below a type, at any depth. */
export function nestedTypes(type: IcebergType): [number, IcebergType][] {
  return nestedFields(type).map((field) => [field.id, field.type]);
}

export function nestedFields(type: IcebergType): Field[] {
  return childrenOf(type).flatMap((child) => [child, ...nestedFields(child.type)]);
}

/** A column, and the struct members that lead from it to the field with this id. Undefined if there is no such way. */
export function fieldPath(fields: readonly Field[], id: number): Field[] | undefined {
  for (const field of fields) {
    if (field.id === id) return [field];
    const rest = typeName(field.type) === "struct" && fieldPath(childrenOf(field.type), id);
    if (rest) return [field, ...rest];
  }
  return undefined;
}

const typesByMetadata = new WeakMap<TableMetadata, Map<number, IcebergType>>();

/** The widest type that a field has had in any schema. It reads the bounds and partition values of any file. */
export function fieldType(metadata: TableMetadata, id: number): IcebergType | undefined {
  let types = typesByMetadata.get(metadata);
  if (!types) {
    types = new Map();
    for (const [each, type] of [...metadata.schemas, currentSchema(metadata)].flatMap(nestedTypes)) {
      const known = types.get(each);
      if (known === undefined || !isPromotion(type, known)) types.set(each, type);
    }
    typesByMetadata.set(metadata, types);
  }
  return types.get(id);
}

/** Whether this is one of the few changes of type that the spec allows. */
export function isPromotion(from: IcebergType, to: IcebergType): boolean {
  if ((from === "int" && to === "long") || (from === "float" && to === "double")) return true;
  if (typeName(from) !== "decimal" || typeName(to) !== "decimal") return false;
  const [narrow = [], wide = []] = [from, to].map((type) => String(type).match(/\d+/g) ?? []);
  return narrow[1] === wide[1] && Number(narrow[0]) < Number(wide[0]);
}

/** Fields of an earlier schema, fit to become current again: the spec lets no type narrow. */
export function withWidestTypes(metadata: TableMetadata, fields: readonly Field[]): Field[] {
  function widest(id: number, type: IcebergType): IcebergType {
    if (typeof type === "string") {
      const wide = fieldType(metadata, id) ?? type;
      return isPromotion(type, wide) ? wide : type;
    }
    if (type.type === "struct") return { ...type, fields: withWidestTypes(metadata, type.fields) };
    if (type.type === "list") return { ...type, element: widest(type["element-id"], type.element) };
    return { ...type, key: widest(type["key-id"], type.key), value: widest(type["value-id"], type.value) };
  }
  return fields.map((field) => ({ ...field, type: widest(field.id, field.type) }));
}

/** A struct's fields, a list's `element`, or a map's `key` and `value`. */
export function childrenOf(type: IcebergType): readonly Field[] {
  if (typeof type === "string") return [];
  if (type.type === "struct") return type.fields;
  if (type.type === "list") {
    return [{ id: type["element-id"], name: "element", type: type.element, required: type["element-required"] }];
  }
  return [
    { id: type["key-id"], name: "key", type: type.key, required: true },
    { id: type["value-id"], name: "value", type: type.value, required: type["value-required"] },
  ];
}
