import { isDeepStrictEqual } from "node:util";
import { commitMetadata } from "../catalog/commit.ts";
import { CREATED_IN, positionOf, schemaAt, type Table, type TablePosition } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { OUR_MODE_PROPERTY } from "../engine/mode.ts";
import { Scd2Error } from "../errors.ts";
import { EVENTS_OF } from "../history/events-table.ts";
import { snapshotNamed } from "../history/open.ts";
import { withSchema } from "../history/partitioning.ts";
import { findColumn } from "../history/settings.ts";
import { currentState, STATE_TAG, stateAt, stateSnapshot } from "../history/state.ts";
import { withLayout } from "../iceberg/layout.ts";
import { type Manifest, readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import {
  ancestors,
  currentSchema,
  nextTimestamp,
  UNSORTED,
  withCurrentSnapshot,
  withTag,
} from "../iceberg/metadata.ts";
import { withoutMappedIds } from "../iceberg/name-mapping.ts";
import { isPromotion, nestedFields, nestedTypes, withWidestTypes } from "../iceberg/schema.ts";
import type { Field, IcebergType, PartitionSpec, Snapshot, SortOrder, TableMetadata } from "../iceberg/types.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import { withAltersAt, withPropertiesAt } from "./alter/record.ts";
import { onLatest } from "./table.ts";

export interface RollbackOptions extends OptionsOf<"rollback">, CommonOptions {}

export interface RollbackResult extends TablePosition {
  readonly status: "committed" | "unchanged" | "dry-run";
  /** The snapshot that was current before. Rolling back to it undoes the rollback. */
  readonly fromSnapshotId: string | null;
  readonly toSnapshotId: string;
  /** Whether the move crosses a `copy_init --replace`, so that the columns and table settings go with it. */
  readonly restoresDefinition: boolean;
  /** Whether it crosses a load or an `alter` that changed the columns, so that those go with it. */
  readonly restoresColumns: boolean;
  readonly stages: readonly StageReport[];
}

/** Makes another snapshot current. The load state follows, and no file is deleted. */
export function rollback(options: RollbackOptions): Promise<RollbackResult> {
  return withRun("rollback", options, async (run) => {
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const outcome = await run.stage("rollback", () =>
      onLatest(run, name, async (table): Promise<Omit<RollbackResult, "stages">> => {
        const { metadata } = table;
        refuseEventsTable(table);
        const target = snapshotNamed(table, options.to);
        const id = target["snapshot-id"];
        const restoresDefinition = crossesReplace(metadata, target);
        const altered = restoresDefinition ? undefined : withAltersAt(metadata, target);
        const restored = restoresDefinition
          ? metadata
          : (withColumnsAt(altered ?? metadata, target) ?? altered ?? metadata);
        const move = {
          fromSnapshotId: positionOf(table).snapshotId,
          toSnapshotId: String(id),
          restoresDefinition,
          restoresColumns: restored["current-schema-id"] !== metadata["current-schema-id"],
        };
        if (id === metadata["current-snapshot-id"]) return { status: "unchanged", ...positionOf(table), ...move };

        // A snapshot whose manifests cannot be read must not become the table.
        const manifests = await readManifestList(run.storage, target);
        await readManifests(run.storage, metadata, manifests);
        if (options.dryRun) return { status: "dry-run", ...positionOf(table), ...move };

        const defined = restoresDefinition
          ? withDefinitionAt(withPropertiesAt(metadata, target), target, manifests)
          : restored;
        const moved = withCurrentSnapshot(defined, id, nextTimestamp(metadata));
        const next = withTag(moved, STATE_TAG, stateSnapshot(metadata, target)?.["snapshot-id"]);
        return { status: "committed", ...positionOf(await commitMetadata(run, table, next)), ...move };
      }),
    );
    return { ...outcome, stages: run.stages() };
  });
}

function refuseEventsTable({ name, metadata }: Table): void {
  const history = metadata.properties[EVENTS_OF];
  if (history === undefined) return;
  throw new Scd2Error(
    "usage",
    `${formatTableName(name)} holds the events that ${history} has seen. Roll back ${history}, and they follow it.`,
  );
}

// A table's definition is what copy_init sets: its columns, partitioning, sort order and `scd2.` properties.

/** Whether `target` was written under another definition than the current one. */
function crossesReplace(metadata: TableMetadata, target: Snapshot): boolean {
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
function withDefinitionAt(metadata: TableMetadata, target: Snapshot, manifests: readonly Manifest[]): TableMetadata {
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
  const others = Object.entries(metadata.properties).filter(
    ([key]) => [CREATED_IN, OUR_MODE_PROPERTY].includes(key) || !key.startsWith("scd2."),
  );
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
function withColumnsAt(metadata: TableMetadata, target: Snapshot): TableMetadata | undefined {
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
  return withSchema(withoutMappedIds(metadata, dropped), { ...schema, fields });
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
