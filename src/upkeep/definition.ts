// A table's definition is what copy_init sets: its columns, partitioning, sort order and `scd2.` properties.
import { CREATED_IN } from "../catalog/table.ts";
import { stateAt } from "../history/state.ts";
import { withLayout } from "../iceberg/layout.ts";
import type { Manifest } from "../iceberg/manifest-list.ts";
import { ancestors, currentSnapshot, schemaById } from "../iceberg/metadata.ts";
import { nestedTypes, withWidestTypes } from "../iceberg/schema.ts";
import type { PartitionSpec, Snapshot, SortOrder, TableMetadata } from "../iceberg/types.ts";

/** Whether `target` was written under another definition than the current one. */
export function crossesReplace(metadata: TableMetadata, target: Snapshot): boolean {
  const current = stateAt(metadata, currentSnapshot(metadata))?.definition;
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
  const schema = schemaById(metadata, target["schema-id"] ?? metadata["current-schema-id"]);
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
      sortOrder: sortOrder ?? { "order-id": 0, fields: [] },
      properties: definition?.properties ?? {},
    },
  );
}
