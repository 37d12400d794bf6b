// What a REST catalog's server does with a commit.
import { isDeepStrictEqual } from "node:util";
import { asFormatV3, nextTimestamp, snapshotById, withCurrentSnapshot, withSnapshot } from "../iceberg/metadata.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { requirementsOf, type TableRequirement, type TableUpdate, withOnly } from "./updates.ts";

export function meets(metadata: TableMetadata, requirements: readonly TableRequirement[]): boolean {
  const refs = requirements.flatMap((each) => ("ref" in each ? each.ref : []));
  const subject = (each: TableRequirement): string => ("ref" in each ? `ref ${each.ref}` : each.type);
  const facts = new Map(requirementsOf(metadata, refs).map((fact) => [subject(fact), fact]));
  return requirements.every((each) => isDeepStrictEqual(facts.get(subject(each)), each));
}

export function applyUpdates(base: TableMetadata, updates: readonly TableUpdate[]): TableMetadata {
  return updates.reduce((metadata, update) => applied(metadata, update, base), base);
}

function applied(metadata: TableMetadata, update: TableUpdate, base: TableMetadata): TableMetadata {
  switch (update.action) {
    case "assign-uuid":
      return { ...metadata, "table-uuid": update.uuid };
    case "upgrade-format-version":
      return asFormatV3(metadata);
    case "set-location":
      return { ...metadata, location: update.location };
    case "add-schema":
      return {
        ...metadata,
        schemas: put(metadata.schemas, update.schema, "schema-id"),
        "last-column-id": Math.max(metadata["last-column-id"], update["last-column-id"]),
      };
    case "set-current-schema":
      return { ...metadata, "current-schema-id": update["schema-id"] };
    case "add-spec":
      return {
        ...metadata,
        "partition-specs": put(metadata["partition-specs"], update.spec, "spec-id"),
        "last-partition-id": Math.max(metadata["last-partition-id"], ...update.spec.fields.map((f) => f["field-id"])),
      };
    case "set-default-spec":
      return { ...metadata, "default-spec-id": update["spec-id"] };
    case "add-sort-order":
      return { ...metadata, "sort-orders": put(metadata["sort-orders"], update["sort-order"], "order-id") };
    case "set-default-sort-order":
      return { ...metadata, "default-sort-order-id": update["sort-order-id"] };
    case "add-snapshot":
      return withSnapshot(metadata, update.snapshot);
    case "set-snapshot-ref": {
      const { action: _, "ref-name": name, ...ref } = update;
      if (name !== "main") return { ...metadata, refs: { ...without(metadata.refs, [name]), [name]: ref } };
      const id = ref["snapshot-id"];
      const next = { ...metadata, refs: { ...metadata.refs, main: ref } };
      return id === metadata["current-snapshot-id"] ? next : withCurrentSnapshot(next, id, timeOfMove(next, id, base));
    }
    case "remove-snapshot-ref": {
      const refs = without(metadata.refs, [update["ref-name"]]);
      return { ...metadata, refs, "current-snapshot-id": refs.main?.["snapshot-id"] };
    }
    case "remove-snapshots": {
      const kept = new Set(metadata.snapshots.map((snapshot) => snapshot["snapshot-id"]));
      for (const id of update["snapshot-ids"]) kept.delete(id);
      return withOnly(metadata, kept);
    }
    case "set-properties":
      return { ...metadata, properties: { ...metadata.properties, ...update.updates } };
    case "remove-properties":
      return { ...metadata, properties: without(metadata.properties, update.removals) };
  }
}

/** A snapshot that comes with the commit is current from its own time, any other from now. The log never runs back. */
function timeOfMove(metadata: TableMetadata, id: bigint, base: TableMetadata): number {
  const logged = Math.max(metadata["last-updated-ms"], metadata["snapshot-log"].at(-1)?.["timestamp-ms"] ?? 0);
  const earliest = snapshotById(base, id) ? nextTimestamp(metadata) : logged + 1;
  return Math.max(earliest, snapshotById(metadata, id)?.["timestamp-ms"] ?? 0);
}

/** An item takes the place of one with its id, as a spec does when a new column takes a partition field's name. */
function put<T>(items: readonly T[], item: T, id: keyof T): T[] {
  const index = items.findIndex((each) => each[id] === item[id]);
  return index < 0 ? [...items, item] : items.with(index, item);
}

function without<T>(record: Record<string, T>, keys: readonly string[]): Record<string, T> {
  return Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));
}
