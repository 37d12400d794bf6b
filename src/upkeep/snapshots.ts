import { loadTable, positionOf, type TablePosition } from "../catalog/table.ts";
import { parseTableName } from "../catalog/table-name.ts";
import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { CONCURRENT_REQUESTS } from "../iceberg/manifest-reader.ts";
import { liveRowsOf, summaryCount, totalsOf } from "../iceberg/summary.ts";
import type { Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import type { Storage } from "../storage/storage.ts";

export interface SnapshotsOptions extends OptionsOf<"snapshots">, CommonOptions {}

export interface SnapshotInfo {
  readonly snapshotId: string;
  readonly parentId: string | null;
  /** ISO 8601, in UTC. */
  readonly committedAt: string;
  /** Iceberg's own label: `append`, `overwrite`, `delete` or `replace`. */
  readonly operation: string | null;
  /** Null, like `source`, for another engine's commit. */
  readonly command: string | null;
  readonly source: string | null;
  /** What the load did to versions, and how many rows the table then had. Null where the snapshot does not say. */
  readonly rows: {
    readonly added: number | null;
    readonly replaced: number | null;
    readonly deleted: number | null;
    readonly total: number | null;
  };
  readonly current: boolean;
}

export interface SnapshotsResult extends TablePosition {
  readonly status: "unchanged";
  /** Oldest first, including those that a rollback has left behind. */
  readonly snapshots: readonly SnapshotInfo[];
  readonly stages: readonly StageReport[];
}

/** Lists the snapshots that a table still has. Reads nothing but its metadata file and manifest lists. */
export function snapshots(options: SnapshotsOptions): Promise<SnapshotsResult> {
  return withRun("snapshots", options, async (run) => {
    const table = await loadTable(run, parseTableName(options.table, run.config.catalog.namespace));
    const inOrder = table.metadata.snapshots.toSorted(
      (a, b) => a["sequence-number"] - b["sequence-number"] || a["timestamp-ms"] - b["timestamp-ms"],
    );
    return {
      status: "unchanged",
      ...positionOf(table),
      snapshots: await listSnapshots(run.storage, table.metadata, inOrder),
      stages: run.stages(),
    };
  });
}

export function listSnapshots(
  storage: Storage,
  metadata: TableMetadata,
  listed: readonly Snapshot[],
): Promise<SnapshotInfo[]> {
  return mapInPool(listed, CONCURRENT_REQUESTS, async (snapshot) =>
    describe(metadata, snapshot, await rowsAt(storage, snapshot)),
  );
}

/** A damaged snapshot is listed all the same: the list is where one looks for a whole one to go back to. */
async function rowsAt(storage: Storage, snapshot: Snapshot): Promise<number | null> {
  try {
    return liveRowsOf({ ...snapshot, summary: await totalsOf(storage, snapshot) });
  } catch (error) {
    if (error instanceof Scd2Error && error.kind === "refused") return null;
    throw error;
  }
}

function describe(metadata: TableMetadata, snapshot: Snapshot, total: number | null): SnapshotInfo {
  const { summary } = snapshot;
  const count = (key: string): number | null => summaryCount(snapshot, key);
  return {
    snapshotId: String(snapshot["snapshot-id"]),
    parentId: snapshot["parent-snapshot-id"]?.toString() ?? null,
    committedAt: new Date(snapshot["timestamp-ms"]).toISOString(),
    operation: summary.operation ?? null,
    command: summary["scd2.command"] ?? null,
    source: summary["scd2.source"] ?? null,
    rows: {
      added: count("scd2.rows-added") ?? (summary.operation === "append" ? count("added-records") : null),
      replaced: count("scd2.rows-replaced"),
      deleted: count("scd2.rows-deleted"),
      total,
    },
    current: snapshot["snapshot-id"] === metadata["current-snapshot-id"],
  };
}
