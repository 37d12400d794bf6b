import { sqlType } from "../engine/types.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, IcebergType, TableMetadata } from "../iceberg/types.ts";

/** Numbers new columns, call after call. One of `known`, with the same name and type, keeps its ids. */
export function fieldNumbering(
  existing: TableMetadata | undefined,
): (fields: readonly Field[], known?: readonly Field[]) => Field[] {
  let lastId = existing?.["last-column-id"] ?? 0;

  function numberType(type: IcebergType): IcebergType {
    if (typeof type === "string") return type;
    if (type.type === "struct") return { ...type, fields: numberFields(type.fields) };
    if (type.type === "list") return { ...type, "element-id": ++lastId, element: numberType(type.element) };
    return {
      ...type,
      "key-id": ++lastId,
      "value-id": ++lastId,
      key: numberType(type.key),
      value: numberType(type.value),
    };
  }

  // Siblings come before their children, as other engines number them.
  function numberFields(siblings: readonly Field[], old: readonly Field[] = []): Field[] {
    const same = ({ name, type }: Field): Field | undefined =>
      old.find((each) => each.name === name && sqlType(each.type) === sqlType(type));
    const numbered = siblings.map((field) => same(field) ?? { ...field, id: ++lastId });
    return numbered.map((field) => (old.includes(field) ? field : { ...field, type: numberType(field.type) }));
  }

  return numberFields;
}

/** Numbers a table's columns anew. Those that it has already keep their ids. */
export function withFieldIds(fields: readonly Field[], existing: TableMetadata | undefined): Field[] {
  return fieldNumbering(existing)(fields, existing && currentSchema(existing).fields);
}
