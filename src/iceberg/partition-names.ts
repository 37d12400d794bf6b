import { currentSchema } from "./metadata.ts";
import { childrenOf } from "./schema.ts";
import type { IcebergType, PartitionField, TableMetadata } from "./types.ts";

function idsByPath(type: IcebergType, prefix = ""): [string, number][] {
  return childrenOf(type).flatMap(({ id, name, type: inner }): [string, number][] => [
    [prefix + name, id],
    ...idsByPath(inner, `${prefix}${name}.`),
  ]);
}

/**
 * Iceberg's Java library cannot load a table in which a field of any spec, however old, has the name of a column other
 * than its source. Such a field gets another name. Manifests know it by its id, so they stay as they are.
 */
export function withFreePartitionNames(metadata: TableMetadata): TableMetadata {
  const columns = new Map(idsByPath(currentSchema(metadata)));
  const clashes = (field: PartitionField): boolean =>
    (columns.get(field.name) ?? field["source-id"]) !== field["source-id"];
  const specs = metadata["partition-specs"];
  const fields = specs.flatMap((spec) => spec.fields);
  if (!fields.some(clashes)) return metadata;

  const taken = new Set([
    ...metadata.schemas.flatMap((schema) => idsByPath(schema).map(([path]) => path)),
    ...fields.map(({ name }) => name),
  ]);
  function renamed(field: PartitionField): PartitionField {
    let { name } = field;
    while (taken.has(name)) name += `_${field["field-id"]}`;
    return { ...field, name };
  }
  return {
    ...metadata,
    "partition-specs": specs.map((spec) => ({
      ...spec,
      fields: spec.fields.map((field) => (clashes(field) ? renamed(field) : field)),
    })),
  };
}
