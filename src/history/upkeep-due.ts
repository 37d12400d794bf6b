import { sumOf } from "../collections.ts";
import { ancestors } from "../iceberg/metadata.ts";
import type { Snapshot, TableMetadata } from "../iceberg/types.ts";

const MAX_COMMITS = 30;
const MAX_NEW_FILES = 2000;
const MAX_DELETED_SHARE = 0.2;
/** Fewer deletes than this slow nothing down, whatever their share. */
const MIN_DELETED_ROWS = 1000;

/**
 * A notice, if `maintain` would help. Only what was committed since the last `maintain` or `copy_init` counts,
 * so whatever they chose to leave is not held against the table.
 */
export function upkeepDue(metadata: TableMetadata): string | undefined {
  const reason = reasonFor(metadata);
  return reason && `Upkeep is due: ${reason}. Run scd2 maintain on it.`;
}

function reasonFor(metadata: TableMetadata): string | undefined {
  const line = ancestors(metadata, metadata["current-snapshot-id"]);
  const tidy = line.findIndex(({ summary }) => ["maintain", "copy_init"].includes(summary["scd2.command"] ?? ""));
  const since = tidy < 0 ? line : line.slice(0, tidy);
  const [current] = since;
  if (!current) return undefined;

  const deletedRows = Math.min(
    count(current, "total-position-deletes"),
    sumOf(since, (snapshot) => count(snapshot, "added-position-deletes")),
  );
  const share = deletedRows / count(current, "total-records");
  if (deletedRows >= MIN_DELETED_ROWS && share >= MAX_DELETED_SHARE && share <= 1) {
    return `${Math.floor(share * 100)}% of the table's stored rows are deleted, and every read has to skip them`;
  }
  const newFiles = sumOf(since, filesGained);
  if (newFiles >= MAX_NEW_FILES) return `the table has gained ${newFiles} files since its last upkeep`;
  return since.length >= MAX_COMMITS ? `the table has had ${since.length} commits since its last upkeep` : undefined;
}

function filesGained(snapshot: Snapshot): number {
  const added = count(snapshot, "added-data-files") + count(snapshot, "added-delete-files");
  return Math.max(0, added - count(snapshot, "deleted-data-files") - count(snapshot, "removed-delete-files"));
}

function count(snapshot: Snapshot, key: string): number {
  return Number(snapshot.summary[key]) || 0;
}
