// A commit as plain data, under the keys of Iceberg's REST specification.
import { isDeepStrictEqual } from "node:util";
import type { PartitionSpec, Schema, Snapshot, SnapshotRef, SortOrder, TableMetadata } from "../iceberg/types.ts";

export type TableUpdate =
  | { action: "assign-uuid"; uuid: string }
  | { action: "upgrade-format-version"; "format-version": number }
  | { action: "set-location"; location: string }
  | { action: "add-schema"; schema: Schema; "last-column-id": number }
  | { action: "set-current-schema"; "schema-id": number }
  | { action: "add-spec"; spec: PartitionSpec }
  | { action: "set-default-spec"; "spec-id": number }
  | { action: "add-sort-order"; "sort-order": SortOrder }
  | { action: "set-default-sort-order"; "sort-order-id": number }
  | { action: "add-snapshot"; snapshot: Snapshot }
  | ({ action: "set-snapshot-ref"; "ref-name": string } & SnapshotRef)
  | { action: "remove-snapshot-ref"; "ref-name": string }
  | { action: "remove-snapshots"; "snapshot-ids": bigint[] }
  | { action: "set-properties"; updates: Record<string, string> }
  | { action: "remove-properties"; removals: string[] };

export type TableRequirement =
  | { type: "assert-table-uuid"; uuid: string }
  /** Null: the ref must not exist. */
  | { type: "assert-ref-snapshot-id"; ref: string; "snapshot-id": bigint | null }
  | { type: "assert-last-assigned-field-id"; "last-assigned-field-id": number }
  | { type: "assert-current-schema-id"; "current-schema-id": number }
  | { type: "assert-last-assigned-partition-id"; "last-assigned-partition-id": number }
  | { type: "assert-default-spec-id"; "default-spec-id": number }
  | { type: "assert-default-sort-order-id"; "default-sort-order-id": number };

/** All that requirements can say of `base`, since a load's result depends on more than it changes. */
export function requirementsOf(base: TableMetadata, newRefs: readonly string[]): TableRequirement[] {
  return [
    { type: "assert-table-uuid", uuid: base["table-uuid"] },
    { type: "assert-last-assigned-field-id", "last-assigned-field-id": base["last-column-id"] },
    { type: "assert-current-schema-id", "current-schema-id": base["current-schema-id"] },
    { type: "assert-last-assigned-partition-id", "last-assigned-partition-id": base["last-partition-id"] },
    { type: "assert-default-spec-id", "default-spec-id": base["default-spec-id"] },
    { type: "assert-default-sort-order-id", "default-sort-order-id": base["default-sort-order-id"] },
    ...[...new Set(["main", ...Object.keys(base.refs), ...newRefs])].map((ref) => ({
      type: "assert-ref-snapshot-id" as const,
      ref,
      "snapshot-id": base.refs[ref]?.["snapshot-id"] ?? null,
    })),
  ];
}

/** The updates that lead from `base` to `next`. The logs and the time of the change are the catalog's to keep. */
export function updatesBetween(base: TableMetadata, next: TableMetadata): TableUpdate[] {
  const updates: TableUpdate[] = [];
  const differs = (key: keyof TableMetadata): boolean => base[key] !== next[key];
  if (differs("table-uuid")) updates.push({ action: "assign-uuid", uuid: next["table-uuid"] });
  if (differs("format-version"))
    updates.push({ action: "upgrade-format-version", "format-version": next["format-version"] });
  if (differs("location")) updates.push({ action: "set-location", location: next.location });

  for (const schema of added(base.schemas, next.schemas, "schema-id"))
    updates.push({ action: "add-schema", schema, "last-column-id": next["last-column-id"] });
  if (differs("current-schema-id"))
    updates.push({ action: "set-current-schema", "schema-id": next["current-schema-id"] });
  for (const spec of added(base["partition-specs"], next["partition-specs"], "spec-id"))
    updates.push({ action: "add-spec", spec });
  if (differs("default-spec-id")) updates.push({ action: "set-default-spec", "spec-id": next["default-spec-id"] });
  for (const order of added(base["sort-orders"], next["sort-orders"], "order-id"))
    updates.push({ action: "add-sort-order", "sort-order": order });
  if (differs("default-sort-order-id"))
    updates.push({ action: "set-default-sort-order", "sort-order-id": next["default-sort-order-id"] });

  for (const snapshot of added(base.snapshots, next.snapshots, "snapshot-id"))
    updates.push({ action: "add-snapshot", snapshot });
  for (const [name, ref] of changedEntries(base.refs, next.refs))
    updates.push({ ...ref, action: "set-snapshot-ref", "ref-name": name });
  for (const name of removedKeys(base.refs, next.refs))
    updates.push({ action: "remove-snapshot-ref", "ref-name": name });
  const kept = new Set(next.snapshots.map((snapshot) => snapshot["snapshot-id"]));
  const expired = base.snapshots.map((snapshot) => snapshot["snapshot-id"]).filter((id) => !kept.has(id));
  if (expired.length > 0) updates.push({ action: "remove-snapshots", "snapshot-ids": expired });

  const properties = changedEntries(base.properties, next.properties);
  if (properties.length > 0) updates.push({ action: "set-properties", updates: Object.fromEntries(properties) });
  const removals = removedKeys(base.properties, next.properties);
  if (removals.length > 0) updates.push({ action: "remove-properties", removals });
  return updates;
}

function added<T>(before: readonly T[], after: readonly T[], id: keyof T): T[] {
  const known = new Map(before.map((item) => [item[id], item]));
  return after.filter((item) => !isDeepStrictEqual(known.get(item[id]), item));
}

function changedEntries<T>(before: Record<string, T>, after: Record<string, T>): [string, T][] {
  return Object.entries(after).filter(([key, value]) => !isDeepStrictEqual(before[key], value));
}

function removedKeys(before: object, after: object): string[] {
  return Object.keys(before).filter((key) => !Object.hasOwn(after, key));
}

/** The metadata without its other snapshots. No ref may name one of those. */
export function withOnly(metadata: TableMetadata, kept: ReadonlySet<bigint>): TableMetadata {
  const isKept = (item: { readonly "snapshot-id": bigint }): boolean => kept.has(item["snapshot-id"]);
  const log = metadata["snapshot-log"];
  return {
    ...metadata,
    snapshots: metadata.snapshots.filter(isKept),
    // Time travel must not land in a gap, so the log starts after its last expired entry.
    "snapshot-log": log.slice(log.findLastIndex((entry) => !isKept(entry)) + 1),
    statistics: metadata.statistics?.filter(isKept),
    "partition-statistics": metadata["partition-statistics"]?.filter(isKept),
  };
}
