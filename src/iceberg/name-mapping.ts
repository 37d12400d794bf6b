import { Scd2Error } from "../errors.ts";
import { childrenOf } from "./schema.ts";
import type { IcebergType, Schema, TableMetadata } from "./types.ts";

export interface MappedField {
  readonly "field-id"?: number;
  readonly names: readonly string[];
  /** A list's child is named `element`; a map's are `key` and `value`. */
  readonly fields?: readonly MappedField[];
}

export const NAME_MAPPING = "schema.name-mapping.default";

/** The ids of columns by name, for data files that carry no field ids. */
export function nameMappingOf(metadata: TableMetadata): MappedField[] | undefined {
  const text = metadata.properties[NAME_MAPPING];
  if (text === undefined) return undefined;
  try {
    return mappedFields(JSON.parse(text));
  } catch (cause) {
    const message = `The table property ${NAME_MAPPING} is not a valid name mapping. Correct or remove it.`;
    throw new Scd2Error("refused", message, { cause });
  }
}

/** Adds a schema's new fields to the table's name mapping, if it has one. */
export function withMappedSchema(metadata: TableMetadata, schema: Schema): TableMetadata {
  return changingMapping(metadata, (mapping) => extended(mapping, schema));
}

/** Takes fields out of the table's name mapping, which frees their names. */
export function withoutMappedIds(metadata: TableMetadata, ids: ReadonlySet<number | undefined>): TableMetadata {
  const without = (mapping: readonly MappedField[]): MappedField[] =>
    mapping
      .filter((field) => !ids.has(field["field-id"]))
      .map((field) => ({ ...field, fields: field.fields && without(field.fields) }));
  return changingMapping(metadata, without);
}

function changingMapping(metadata: TableMetadata, change: (mapping: MappedField[]) => MappedField[]): TableMetadata {
  const mapping = nameMappingOf(metadata);
  if (!mapping) return metadata;
  const text = JSON.stringify(change(mapping));
  if (text === JSON.stringify(mapping)) return metadata;
  return { ...metadata, properties: { ...metadata.properties, [NAME_MAPPING]: text } };
}

/** A name is never moved to another id: in the files that have it, the values would move to that column. */
function extended(mapping: readonly MappedField[], type: IcebergType): MappedField[] {
  const result = [...mapping];
  for (const child of childrenOf(type)) {
    const index = mapping.findIndex((field) => field["field-id"] === child.id);
    const old = mapping[index];
    const isTaken = mapping.some((field) => field.names.includes(child.name));
    result[old ? index : result.length] = {
      "field-id": child.id,
      names: [...(old?.names ?? []), ...(isTaken ? [] : [child.name])],
      fields: typeof child.type === "string" ? undefined : extended(old?.fields ?? [], child.type),
    };
  }
  return result;
}

function mappedFields(json: readonly MappedField[]): MappedField[] {
  return json.map((field) => {
    if (!Array.isArray(field.names)) throw new Error("a field has no names");
    return {
      "field-id": field["field-id"] ?? undefined,
      names: field.names,
      fields: field.fields ? mappedFields(field.fields) : undefined,
    };
  });
}
