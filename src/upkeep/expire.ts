import type { TableName } from "../catalog/catalog.ts";
import { commitMetadata } from "../catalog/commit.ts";
import type { TableDeps } from "../catalog/table.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { filesBeyond, filesInUse } from "./reachable.ts";
import { onLatest } from "./table.ts";

export interface Expired {
  readonly snapshots: number;
  /** Branches and tags past their age. */
  readonly refs: number;
  /** Data, delete, manifest and statistics files that only those snapshots needed. */
  readonly files: number;
}

export const NOTHING_EXPIRED: Expired = { snapshots: 0, refs: 0, files: 0 };

/** Expires what `shorten` leaves out. Commits first and deletes after, so that a crash in between leaves only orphans. */
export async function expireSnapshots(
  deps: TableDeps,
  name: TableName,
  shorten: (metadata: TableMetadata) => TableMetadata | Promise<TableMetadata>,
  dryRun: boolean,
): Promise<Expired> {
  const { expired, files } = await onLatest(deps, name, async (table) => {
    const { metadata } = table;
    const next = await shorten(metadata);
    const snapshots = metadata.snapshots.length - next.snapshots.length;
    const refs = Object.keys(metadata.refs).filter((ref) => !Object.hasOwn(next.refs, ref)).length;
    if (snapshots === 0 && refs === 0) return { expired: NOTHING_EXPIRED, files: [] };
    const unused = await filesBeyond(deps.storage, metadata, await filesInUse(deps.storage, next));
    if (!dryRun) await commitMetadata(deps, table, next);
    return { expired: { snapshots, refs, files: unused.size }, files: [...unused] };
  });
  if (!dryRun && files.length > 0) await deps.storage.remove(files);
  return expired;
}
