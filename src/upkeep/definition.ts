// A table's definition is what copy_init sets: its columns, partitioning, sort order and `scd2.` properties.

import { isDeepStrictEqual } from "node:util";
import { CREATED_IN, schemaAt } from "../catalog/table.ts";
import { defaultOrder, UNSORTED } from "../history/partitioning.ts";
import { findColumn } from "../history/settings.ts";
import { currentState, stateAt } from "../history/state.ts";
import { withLayout } from "../iceberg/layout.ts";
import type { Manifest } from "../iceberg/manifest-list.ts";
import { ancestors, currentSchema, defaultSpec } from "../iceberg/metadata.ts";
import { withoutMappedIds } from "../iceberg/name-mapping.ts";
import { isPromotion, nestedFields, nestedTypes, withWidestTypes } from "../iceberg/schema.ts";
import type { Field, IcebergType, PartitionSpec, Snapshot, SortOrder, TableMetadata } from "../iceberg/types.ts";

/** Whether `target` was written under another definition than the current one. */
export function crossesReplace(metadata: TableMetadata, target: Snapshot): boolean {
  const current = currentState(metadata)?.definition;
  const wanted = stateAt(metadata, target)?.definition;
  if (wanted || !current) return wanted?.id !== current?.id;
  // Either the target is from before our first copy_init, or expiry has only cut it off from its state.
  const isWhole = ancestors(metadata, target["snapshot-id"]).at(-1)?.["parent-snapshot-id"] === undefined;
  const replacedSince = ancestors(metadata, metadata["current-snapshot-id"]).some(
    (each) => each.summary["scd2.command"] === "copy_init" && each["sequence-number"] > target["sequence-number"],
  );
  return isWhole || replacedSince;
}

/** Makes the definition of `target` current. `manifests` are the target's. */
export function withDefinitionAt(
  metadata: TableMetadata,
  target: Snapshot,
  manifests: readonly Manifest[],
): TableMetadata {
  const definition = stateAt(metadata, target)?.definition;
  const schema = schemaAt(metadata, target);
  const columns = new Map(nestedTypes(schema));
  // Another engine may have dropped a column since copy_init, and readers refuse a layout that names it.
  const isValid = (part: PartitionSpec | SortOrder): boolean =>
    part.fields.every((field) => columns.has(field["source-id"]));

  const newestFirst = manifests.toSorted((a, b) => b.sequence_number - a.sequence_number);
  const spec = [definition?.specId, ...newestFirst.map((manifest) => manifest.partition_spec_id)]
    .flatMap((id) => metadata["partition-specs"].filter((each) => each["spec-id"] === id))
    .find(isValid);
  const sortOrder = metadata["sort-orders"].find(
    (each) => each["order-id"] === definition?.sortOrderId && isValid(each),
  );
  const others = Object.entries(metadata.properties).filter(([key]) => key === CREATED_IN || !key.startsWith("scd2."));
  return withLayout(
    { ...metadata, properties: Object.fromEntries(others) },
    {
      schema: { ...schema, fields: withWidestTypes(metadata, schema.fields) },
      spec: spec ?? { "spec-id": 0, fields: [] },
      sortOrder: sortOrder ?? UNSORTED,
      properties: definition?.properties ?? {},
    },
  );
}

// A rollback takes back the columns that the undone loads added, and leaves other engines' changes. A widened column
// stays wide, since the spec lets no type narrow.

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
    if (now.type === "list" && then.type === "list") return { ...now, element: typeAt(now.element, then.element) };
    if (now.type !== "map" || then.type !== "map") return now;
    return { ...now, value: typeAt(now.value, then.value) };
  }

  const fields = fieldsAt(schema.fields, schemaAt(metadata, target).fields);
  if (isDeepStrictEqual(fields, schema.fields)) return undefined;
  const kept = new Map(nestedTypes({ ...schema, fields }));
  const dropped = new Set([...undone].filter((id) => !kept.has(id)));
  return withLayout(withoutMappedIds(metadata, dropped), {
    schema: { ...schema, fields },
    spec: defaultSpec(metadata),
    sortOrder: defaultOrder(metadata),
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
