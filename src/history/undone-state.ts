import type { Table } from "../catalog/table.ts";
import { ancestors, currentSnapshot, snapshotById, withTag } from "../iceberg/metadata.ts";
import { readMetadata } from "../iceberg/metadata-file.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { MissingFileError, type Storage } from "../storage/storage.ts";
import { STATE_TAG, stateSnapshot } from "./state.ts";

/**
 * Another engine's rollback leaves our tag on a load that it undid. Once expiry has cut the line of parents, that
 * load would pass for loaded, so the tag is dropped.
 */
export async function withoutUndoneState(storage: Storage, table: Table): Promise<Table> {
  if (!(await isTagUndone(storage, table.metadata))) return table;
  return { ...table, metadata: withTag(table.metadata, STATE_TAG, undefined) };
}

/** Follows the line of parents through earlier metadata files, which still list the expired snapshots. */
async function isTagUndone(storage: Storage, metadata: TableMetadata): Promise<boolean> {
  const holder = stateSnapshot(metadata, currentSnapshot(metadata));
  const line = ancestors(metadata, metadata["current-snapshot-id"]);
  if (!holder || line.includes(holder)) return false;

  let parent = line.at(-1)?.["parent-snapshot-id"];
  for (const entry of metadata["metadata-log"].toReversed()) {
    const earlier = await readMetadata(storage, entry["metadata-file"]).catch((error: unknown) => {
      if (error instanceof MissingFileError) return undefined;
      throw error;
    });
    if (!earlier || !snapshotById(earlier, holder["snapshot-id"])) break;
    for (const snapshot of ancestors(earlier, parent)) {
      if (snapshot["snapshot-id"] === holder["snapshot-id"]) return false;
      parent = snapshot["parent-snapshot-id"];
      if (parent === undefined || snapshot["sequence-number"] < holder["sequence-number"]) return true;
    }
  }
  return false;
}
