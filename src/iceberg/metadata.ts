import { Scd2Error } from "../errors.ts";
import type { PartitionSpec, Schema, Snapshot, SortOrder, TableMetadata } from "./types.ts";

export function currentSchema(metadata: TableMetadata): Schema {
  return schemaById(metadata, metadata["current-schema-id"]);
}

export function schemaById(metadata: TableMetadata, id: number): Schema {
  return metadata.schemas.find((schema) => schema["schema-id"] === id) ?? lacks(metadata, `schema ${id}`);
}

export function defaultSpec(metadata: TableMetadata): PartitionSpec {
  return specById(metadata, metadata["default-spec-id"]);
}

export function specById(metadata: TableMetadata, id: number): PartitionSpec {
  return metadata["partition-specs"].find((spec) => spec["spec-id"] === id) ?? lacks(metadata, `partition spec ${id}`);
}

export const UNSORTED: SortOrder = { "order-id": 0, fields: [] };

export function defaultOrder(metadata: TableMetadata): SortOrder {
  return metadata["sort-orders"].find((each) => each["order-id"] === metadata["default-sort-order-id"]) ?? UNSORTED;
}

/** Undefined for a table that has none yet. */
export function currentSnapshot(metadata: TableMetadata): Snapshot | undefined {
  const id = metadata["current-snapshot-id"];
  return id === undefined ? undefined : (snapshotById(metadata, id) ?? lacks(metadata, `snapshot ${id}`));
}

/** Undefined if it never existed or has expired. */
export function snapshotById(metadata: TableMetadata, id: bigint): Snapshot | undefined {
  return metadata.snapshots.find((snapshot) => snapshot["snapshot-id"] === id);
}

/** A snapshot and its ancestors, newest first, as far as they still exist. */
export function ancestors(metadata: TableMetadata, id: bigint | undefined): Snapshot[] {
  const unvisited = new Map<bigint | undefined, Snapshot>(
    metadata.snapshots.map((each) => [each["snapshot-id"], each]),
  );
  const chain: Snapshot[] = [];
  for (let next = unvisited.get(id); next; next = unvisited.get(next["parent-snapshot-id"])) {
    chain.push(next);
    unvisited.delete(next["snapshot-id"]);
  }
  return chain;
}

/** Now, unless that is not past the table's last change: readers refuse logs that run backwards. */
export function nextTimestamp(metadata: TableMetadata): number {
  const logged = metadata["snapshot-log"].at(-1)?.["timestamp-ms"] ?? 0;
  return Math.max(Date.now(), metadata["last-updated-ms"] + 1, logged + 1);
}

/** Adds a snapshot that no ref names yet. Its sequence number and row ids are then used up. */
export function withSnapshot(metadata: TableMetadata, snapshot: Snapshot): TableMetadata {
  const { "snapshot-id": id, "first-row-id": firstRowId, "added-rows": addedRows = 0 } = snapshot;
  return {
    ...metadata,
    snapshots: [...metadata.snapshots.filter((each) => each["snapshot-id"] !== id), snapshot],
    "last-sequence-number": Math.max(metadata["last-sequence-number"], snapshot["sequence-number"]),
    ...(firstRowId !== undefined && { "next-row-id": Math.max(metadata["next-row-id"] ?? 0, firstRowId + addedRows) }),
  };
}

/** Upgrades from v2. The next snapshot gives the stored rows their ids. */
export function asFormatV3(metadata: TableMetadata): TableMetadata {
  return isFormatV3(metadata) ? metadata : { ...metadata, "format-version": 3, "next-row-id": 0 };
}

/** Whether rows have lineage, and are deleted by vectors. */
export function isFormatV3(metadata: TableMetadata): boolean {
  return metadata["format-version"] >= 3;
}

/** Moves the main branch, which keeps its retention settings. */
export function withCurrentSnapshot(metadata: TableMetadata, id: bigint, timestamp: number): TableMetadata {
  return {
    ...metadata,
    "current-snapshot-id": id,
    refs: { ...metadata.refs, main: { ...metadata.refs.main, "snapshot-id": id, type: "branch" } },
    "snapshot-log": [...metadata["snapshot-log"], { "snapshot-id": id, "timestamp-ms": timestamp }],
  };
}

const FOREVER_MS = 2n ** 63n - 1n;

/** Sets a tag that outlives the table's `history.expire.max-ref-age-ms`, or removes it. */
export function withTag(metadata: TableMetadata, tag: string, id: bigint | undefined): TableMetadata {
  const { [tag]: _old, ...refs } = metadata.refs;
  if (id === undefined) return { ...metadata, refs };
  return { ...metadata, refs: { ...refs, [tag]: { "snapshot-id": id, type: "tag", "max-ref-age-ms": FOREVER_MS } } };
}

function lacks(metadata: TableMetadata, what: string): never {
  throw new Scd2Error(
    "refused",
    `The metadata of the table at ${metadata.location} is damaged: it refers to ${what}, but does not hold it. ` +
      "Point the catalog at an earlier metadata file.",
  );
}
