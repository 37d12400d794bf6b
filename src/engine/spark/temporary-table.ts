import { commitMetadata, conflictOn } from "../../catalog/commit.ts";
import { loadTable, type Table } from "../../catalog/table.ts";
import { ANY_ORIGIN, IS_TEMPORARY, newTemporaryName, temporaryPrefix } from "../../catalog/temporary.ts";
import { required } from "../../errors.ts";
import { currentSnapshot } from "../../iceberg/metadata.ts";
import type { Snapshot, TableMetadata } from "../../iceberg/types.ts";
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
