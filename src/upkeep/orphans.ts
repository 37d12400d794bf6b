import { basename } from "node:path/posix";
import type { TableName } from "../catalog/catalog.ts";
import type { Table } from "../catalog/table.ts";
import { sumOf } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import { canonical } from "../location.ts";
import { isUnfinished } from "../storage/local.ts";
import type { Storage, StoredFile } from "../storage/storage.ts";
import { neighboursOf } from "./neighbours.ts";
import { filesInUse } from "./reachable.ts";
import { onLatest } from "./table.ts";

export interface Orphans {
  readonly files: number;
  readonly bytes: number;
}

export const NO_ORPHANS: Orphans = { files: 0, bytes: 0 };

/** Deletes old files that nothing refers to from the table's data and metadata folders. */
export async function removeOrphans(
  run: EngineContext,
  name: TableName,
  minAgeMs: number,
  dryRun: boolean,
): Promise<Orphans> {
  const cutoffMs = Date.now() - minAgeMs;
  const { table, unused } = await onLatest(run, name, async (table) => ({
    table,
    unused: await listUnused(run.storage, table),
  }));
  // No engine writes beside these folders, so what lies there is the user's: the table's own source, perhaps.
  const folders = ["data", "metadata"].map((folder) => `${canonical(table.metadata.location)}/${folder}/`);
  const old = unused.filter(
    (file) => file.modifiedMs < cutoffMs && folders.some((folder) => file.location.startsWith(folder)),
  );
  if (old.length === 0) return NO_ORPHANS;
  const { tenant, views } = await neighboursOf(run, table, unused, old);
  if (tenant) {
    run.notice(`Orphan files were not removed, because ${table.metadata.location} is shared with ${tenant}.`);
    return NO_ORPHANS;
  }
  const orphans = old.filter((file) => !views.has(file.location));
  if (!dryRun) await run.storage.remove(orphans.map((file) => file.location));
  return { files: orphans.length, bytes: sumOf(orphans, (file) => file.size) };
}

async function listUnused(storage: Storage, { metadata, metadataLocation = "" }: Table): Promise<StoredFile[]> {
  const logged = metadata["metadata-log"].map((entry) => entry["metadata-file"]);
  // Matched by name alone. Iceberg's file names are unique, and no other spelling of a live file's folder
  // (a scheme, a link, a bucket alias, percent-encoding) can then make it look like an orphan.
  const inUse = [metadataLocation, ...logged, ...(await filesInUse(storage, metadata)), "version-hint.text"];
  const used = new Set(inUse.map((location) => basename(location)));
  const root = canonical(metadata.location);
  const unused: StoredFile[] = [];
  for await (const file of storage.list(root)) {
    if (used.has(basename(file.location)) || file.linked || isHidden(file.location.slice(root.length))) continue;
    unused.push(file);
  }
  return unused;
}

/** Like Iceberg, leave what starts with `.` or `_`, unless it is a partition's folder. */
function isHidden(relativePath: string): boolean {
  return relativePath.split("/").some((part) => /^[._][^=]*$/.test(part) && !isUnfinished(part));
}
