// A rollback takes back the columns that the undone loads added, and leaves other engines' changes. A widened column
// stays wide, since the spec lets no type narrow.
import { isDeepStrictEqual } from "node:util";
import { findColumn } from "../history/settings.ts";
import { withLayout } from "../iceberg/layout.ts";
import { ancestors, currentSchema, defaultSpec, schemaById } from "../iceberg/metadata.ts";
import { withoutMappedIds } from "../iceberg/name-mapping.ts";
import { isPromotion, nestedFields, nestedTypes, withWidestTypes } from "../iceberg/schema.ts";
import type { Field, IcebergType, Snapshot, TableMetadata } from "../iceberg/types.ts";

/** In the summary of a load that changed the columns: the id of the schema that it found. */
const SCHEMA_BEFORE = "scd2.schema-before";

/** The metadata with the columns that go with `target`. Undefined if those are the current ones. */
export function withColumnsAt(metadata: TableMetadata, target: Snapshot): TableMetadata | undefined {
  const schema = currentSchema(metadata);
  const line = ancestors(metadata, metadata["current-snapshot-id"]);
  const staying = new Set(ancestors(metadata, target["snapshot-id"]));
  const undone = new Set(line.filter((each) => !staying.has(each)).flatMap((each) => idsAddedBy(metadata, each)));
  const layouts = [...metadata["partition-specs"], ...metadata["sort-orders"]];
  const sources = new Set(layouts.flatMap((layout) => layout.fields.map((field) => field["source-id"])));
  for (const field of nestedFields(schema)) {
    if ([field, ...nestedFields(field.type)].some(({ id }) => sources.has(id))) undone.delete(field.id);
  }
  const isRedone = !line.includes(target);

  function fieldsAt(now: readonly Field[], then: readonly Field[]): Field[] {
    const kept = now.flatMap((field) => {
      const earlier = then.find(({ id }) => id === field.id);
      if (earlier) return [{ ...field, type: typeAt(field.type, earlier.type) }];
      return undone.has(field.id) ? [] : [field];
    });
    const lost = then.filter((field) => !kept.some(({ id }) => id === field.id) && !findColumn(kept, field.name));
    return isRedone ? [...kept, ...withWidestTypes(metadata, lost)] : kept;
  }

  function typeAt(now: IcebergType, then: IcebergType): IcebergType {
    if (typeof now === "string" || typeof then === "string") return isPromotion(now, then) ? then : now;
    if (now.type === "struct" && then.type === "struct") return { ...now, fields: fieldsAt(now.fields, then.fields) };
    if (now.type === "list" && then.type === "list") {
      return { ...now, element: typeAt(now.element, then.element) };
    }
    if (now.type !== "map" || then.type !== "map") return now;
    return { ...now, value: typeAt(now.value, then.value) };
  }

  const fields = fieldsAt(schema.fields, schemaById(metadata, target["schema-id"] ?? schema["schema-id"]).fields);
  if (isDeepStrictEqual(fields, schema.fields)) return undefined;
  const sortOrder = metadata["sort-orders"].find((each) => each["order-id"] === metadata["default-sort-order-id"]);
  const kept = new Map(nestedTypes({ ...schema, fields }));
  const dropped = new Set([...undone].filter((id) => !kept.has(id)));
  return withLayout(withoutMappedIds(metadata, dropped), {
    schema: { ...schema, fields },
    spec: defaultSpec(metadata),
    sortOrder: sortOrder ?? { "order-id": 0, fields: [] },
    properties: {},
  });
}

function idsAddedBy(metadata: TableMetadata, snapshot: Snapshot): number[] {
  const typesOf = (id: number): [number, IcebergType][] =>
    metadata.schemas.filter((schema) => schema["schema-id"] === id).flatMap(nestedTypes);
  const before = new Map(typesOf(Number(snapshot.summary[SCHEMA_BEFORE])));
  if (before.size === 0) return [];
  return typesOf(Number(snapshot["schema-id"]))
    .map(([id]) => id)
    .filter((id) => !before.has(id));
}
