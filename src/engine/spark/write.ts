import { CommitUnknownError, commitMetadata, conflictOn } from "../../catalog/commit.ts";
import { loadTable, type Table } from "../../catalog/table.ts";
import {
  ANY_ORIGIN,
  clearAbandoned,
  IS_TEMPORARY,
  newTemporaryName,
  temporaryPrefix,
} from "../../catalog/temporary.ts";
import { required, Scd2Error } from "../../errors.ts";
import { readManifestList } from "../../iceberg/manifest-list.ts";
import { readManifests } from "../../iceberg/manifest-reader.ts";
import { currentSchema, currentSnapshot, defaultSpec, snapshotById } from "../../iceberg/metadata.ts";
import { dataFolder } from "../../iceberg/properties.ts";
import type { DataFile, Snapshot, TableMetadata } from "../../iceberg/types.ts";
import { localPathOf } from "../../location.ts";
import type { PendingFiles } from "../engine.ts";
import { StatementError } from "../session.ts";
import type { SparkContext } from "./cluster.ts";

/** Has the cluster commit one snapshot to `target`, which is SQL for a table or a branch. */
export type ClusterWrite = (target: string) => Promise<void>;

/**
 * Has the cluster write a snapshot on metadata that the table's readers must not see yet. For that time the metadata
 * has a name of its own in the catalog. The snapshot's files lie in the table's folders, and nothing refers to them.
 */
export async function writeInTemporaryTable(
  run: SparkContext,
  table: Table,
  write: ClusterWrite,
  origin: string | undefined = table.metadataLocation,
): Promise<Snapshot> {
  const name = { ...table.name, name: temporaryPrefix(table.name) + newTemporaryName(origin) };
  // It shares the table's files, so no engine may delete any on its behalf.
  const properties = { ...table.metadata.properties, "gc.enabled": "false", [IS_TEMPORARY]: "true" };
  const metadata: TableMetadata = { ...table.metadata, properties, "metadata-log": [] };
  const created = await commitMetadata(run, { name, metadata, metadataLocation: undefined }, metadata);
  const metadataFiles = [required(created.metadataLocation, "a metadata file")];
  try {
    await write(run.cluster.tableName(name));
    const written = await loadTable(run, name);
    metadataFiles.push(required(written.metadataLocation, "a metadata file"));
    const snapshot = currentSnapshot(written.metadata);
    return required(snapshot?.["snapshot-id"] === metadata["current-snapshot-id"] ? null : snapshot, "a new snapshot");
  } catch (error) {
    if (run.signal.aborted) throw error;
    // The winner of a race clears the loser's temporary table away.
    if (origin !== ANY_ORIGIN && (await run.catalog.metadataLocation(table.name)) !== origin)
      throw conflictOn(table.name, error);
    if (error instanceof StatementError) await run.cluster.expectTable(created);
    throw error;
  } finally {
    await run.catalog
      .drop(name)
      .then(() => run.storage.remove(metadataFiles))
      .catch(() => undefined);
  }
}

/** The files that a snapshot added, and the locations of the manifests and the manifest list that it wrote. */
async function writtenBy(
  { storage }: SparkContext,
  metadata: TableMetadata,
  snapshot: Snapshot,
): Promise<{ files: DataFile[]; manifests: string[] }> {
  const id = snapshot["snapshot-id"];
  const own = (await readManifestList(storage, snapshot)).filter((manifest) => manifest.added_snapshot_id === id);
  const entries = (await readManifests(storage, metadata, own)).flat();
  return {
    files: entries.filter((entry) => entry.snapshotId === id).map((entry) => entry.file),
    manifests: [snapshot["manifest-list"], ...own.map((manifest) => manifest.manifest_path)],
  };
}

/** Removes the files of a snapshot, unless the table holds it. What cannot be removed now is an orphan for maintain. */
export async function discardSnapshot(run: SparkContext, table: Table, snapshot: Snapshot): Promise<void> {
  async function discard(): Promise<void> {
    if (snapshotById((await loadTable(run, table.name)).metadata, snapshot["snapshot-id"])) return;
    const { files, manifests } = await writtenBy(run, table.metadata, snapshot);
    await run.storage.remove([...files.map((file) => file.file_path), ...manifests]);
  }
  await discard().catch(() => undefined);
}

/** A local folder may be one that only the cluster's driver shares with us, while each worker fills a disk of its own. */
export async function expectReachable(run: SparkContext, metadata: TableMetadata, snapshot: Snapshot): Promise<void> {
  if (localPathOf(dataFolder(metadata)) === undefined) return;
  for (const { file_path } of (await writtenBy(run, metadata, snapshot)).files) {
    if (await run.storage.stat(file_path)) continue;
    throw new Scd2Error(
      "usage",
      `The cluster wrote ${file_path} to a disk that this machine does not see. Nothing was committed. ` +
        "Keep the warehouse on storage that all machines share.",
    );
  }
}

/** Today's layout alone, with no rows. */
function blank(metadata: TableMetadata): TableMetadata {
  return {
    ...metadata,
    schemas: [currentSchema(metadata)],
    "partition-specs": [defaultSpec(metadata)],
    "sort-orders": metadata["sort-orders"].filter((order) => order["order-id"] === metadata["default-sort-order-id"]),
    "current-snapshot-id": undefined,
    snapshots: [],
    refs: {},
    "snapshot-log": [],
    statistics: undefined,
    "partition-statistics": undefined,
  };
}

/** Has the cluster write a SELECT of the table's columns as its data files. The table need not exist yet. */
export async function writeOnCluster(
  run: SparkContext,
  table: Table,
  select: string,
  origin?: string,
): Promise<PendingFiles> {
  const metadata = blank(table.metadata);
  const insert = (target: string): Promise<void> => run.cluster.run(`INSERT INTO ${target} ${select}`);
  const snapshot = await writeInTemporaryTable(run, { ...table, metadata }, insert, origin);
  await expectReachable(run, metadata, snapshot);
  const { files, manifests } = await writtenBy(run, metadata, snapshot);
  await run.storage.remove(manifests).catch(() => undefined);
  return async (commit) => {
    const result = await commit(files).catch(async (error: unknown) => {
      const paths = files.map((file) => file.file_path);
      if (!(error instanceof CommitUnknownError)) await run.storage.remove(paths).catch(() => undefined);
      throw error;
    });
    await clearAbandoned(run, table.name).catch(() => undefined);
    return result;
  };
}
