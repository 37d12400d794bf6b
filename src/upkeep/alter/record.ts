// What an alter stores of itself, and how `rollback` takes it back.

import { schemaAt } from "../../catalog/table.ts";
import { COMPUTED_PROPERTIES, FIELD_IDS, historyProperties } from "../../history/settings.ts";
import { type AlteredParts, currentState, type LoadState, stateAt } from "../../history/state.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { currentSchema, defaultOrder, defaultSpec, schemaById, specById, UNSORTED } from "../../iceberg/metadata.ts";
import { NAME_MAPPING } from "../../iceberg/name-mapping.ts";
import { nestedTypes, withWidestTypes } from "../../iceberg/schema.ts";
import type { PartitionSpec, Snapshot, SortOrder, TableMetadata } from "../../iceberg/types.ts";
import { OPTIONS } from "../../options/table.ts";
import { type Draft, historyIn } from "./draft.ts";
import { withProperties } from "./properties.ts";

const NAMING_COLUMNS = [
  OPTIONS.key.stored,
  OPTIONS.validFrom.stored,
  OPTIONS.validTo.stored,
  FIELD_IDS,
  ...COMPUTED_PROPERTIES,
];

/** The draft with the table settings on its columns, and with a state that says what changed since `before`. */
export function recorded(draft: Draft, before: TableMetadata): Draft {
  const history = historyIn(draft);
  const settings = Object.entries(history && OPTIONS.key.stored in before.properties ? historyProperties(history) : {});
  const named = Object.fromEntries(settings.filter(([key]) => NAMING_COLUMNS.includes(key)));
  // A computed column that is dropped takes its setting along.
  const renaming = (properties: TableMetadata["properties"]): TableMetadata["properties"] => ({
    ...Object.fromEntries(Object.entries(properties).filter(([key]) => !COMPUTED_PROPERTIES.includes(key))),
    ...named,
  });
  const metadata = { ...draft.metadata, properties: renaming(draft.metadata.properties) };

  const differs = (key: keyof TableMetadata): boolean => before[key] !== metadata[key];
  const asked = (kind: string, name: string | null): boolean =>
    draft.changes.some((each) => each.kind === kind && each.name === name);
  // The mapping follows any schema by itself, and is long.
  const keys = Object.keys({ ...before.properties, ...metadata.properties }).filter(
    (key) => before.properties[key] !== metadata.properties[key] && (key !== NAME_MAPPING || asked("set", key)),
  );
  const partsOf = (each: TableMetadata): AlteredParts => ({
    ...(differs("current-schema-id") && { schemaId: each["current-schema-id"] }),
    ...((differs("default-spec-id") || asked("partitioning", null)) && { specId: each["default-spec-id"] }),
    ...(differs("default-sort-order-id") && { sortOrderId: each["default-sort-order-id"] }),
    ...(keys.length > 0 && { properties: Object.fromEntries(keys.map((key) => [key, each.properties[key] ?? null])) }),
  });
  const { definition, alterations = [] } = draft.state;
  const alteration = {
    sequence: before["last-sequence-number"] + 1,
    before: partsOf(before),
    after: partsOf(metadata),
  };
  const state: LoadState = {
    ...draft.state,
    alterations: [...alterations, alteration],
    definition: definition && {
      ...definition,
      specId: metadata["default-spec-id"],
      sortOrderId: metadata["default-sort-order-id"],
      properties: renaming(definition.properties),
    },
  };
  return { ...draft, metadata, state };
}

/** What the alters between the current snapshot and `target` changed, as it must be there. The later entry wins. */
function partsAt(metadata: TableMetadata, target: Snapshot): AlteredParts[] {
  const now = currentState(metadata)?.alterations ?? [];
  const state = stateAt(metadata, target);
  // Expiry may have cut another engine's snapshot off from its state.
  const then = state ? (state.alterations ?? []) : now.filter(({ sequence }) => sequence <= target["sequence-number"]);
  const lacking = (all: typeof now, others: typeof now): typeof now =>
    all.filter(({ sequence }) => others.every((other) => other.sequence !== sequence));
  const undone = lacking(now, then).map(({ before }) => before);
  // Later loads may have added to the columns that an alter left.
  const redone = lacking(then, now).map(({ after }) =>
    after.schemaId === undefined ? after : { ...after, schemaId: schemaAt(metadata, target)["schema-id"] },
  );
  return [...undone.toReversed(), ...redone];
}

/** The properties as they were at `target`, as far as alters changed them. */
export function withPropertiesAt(metadata: TableMetadata, target: Snapshot): TableMetadata {
  return withProperties(metadata, Object.assign({}, ...partsAt(metadata, target).map(({ properties }) => properties)));
}

/** The same with the columns and the layout. Undefined if no alter lies between. */
export function withAltersAt(metadata: TableMetadata, target: Snapshot): TableMetadata | undefined {
  const all = partsAt(metadata, target);
  if (all.length === 0) return undefined;
  const { schemaId, specId, sortOrderId }: AlteredParts = Object.assign({}, ...all);
  const schema = schemaId === undefined ? currentSchema(metadata) : schemaById(metadata, schemaId);
  const columns = new Map(nestedTypes(schema));
  // Readers refuse a layout that names a column which is gone.
  const isValid = (part: PartitionSpec | SortOrder): boolean =>
    part.fields.every((each) => columns.has(each["source-id"]));
  const spec = specId === undefined ? defaultSpec(metadata) : specById(metadata, specId);
  const order = metadata["sort-orders"].find((each) => each["order-id"] === sortOrderId) ?? defaultOrder(metadata);
  return withLayout(withPropertiesAt(metadata, target), {
    schema: { ...schema, fields: withWidestTypes(metadata, schema.fields) },
    spec: isValid(spec) ? spec : { "spec-id": 0, fields: [] },
    sortOrder: isValid(order) ? order : UNSORTED,
    properties: {},
  });
}
