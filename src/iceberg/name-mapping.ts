import { Scd2Error } from "../errors.ts";
import type { TableMetadata } from "./types.ts";

export interface MappedField {
  readonly "field-id"?: number;
  readonly names: readonly string[];
  /** A list's child is named `element`; a map's are `key` and `value`. */
  readonly fields?: readonly MappedField[];
}

const PROPERTY = "schema.name-mapping.default";

/** The ids of columns by name, for data files that carry no field ids. */
export function nameMappingOf(metadata: TableMetadata): MappedField[] | undefined {
  const text = metadata.properties[PROPERTY];
  if (text === undefined) return undefined;
  try {
    return mappedFields(JSON.parse(text));
  } catch (cause) {
    const message = `The table property ${PROPERTY} is not a valid name mapping. Correct or remove it.`;
    throw new Scd2Error("refused", message, { cause });
  }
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
