import { isDeepStrictEqual } from "node:util";
import { CommitUnknownError, commitMetadata, conflictOn, retryOnConflict } from "../../catalog/commit.ts";
import { loadTable, type Table } from "../../catalog/table.ts";
import { abandonedBranches, clearAbandoned, newTemporaryName, withoutBranches } from "../../catalog/temporary.ts";
import { required } from "../../errors.ts";
import { nextTimestamp, snapshotById, withCurrentSnapshot, withSnapshot, withTag } from "../../iceberg/metadata.ts";
import { readMetadata } from "../../iceberg/metadata-file.ts";
import type { Snapshot, TableMetadata } from "../../iceberg/types.ts";
import { quoteName } from "../sql.ts";
import type { SparkContext } from "./cluster.ts";
import { type ClusterWrite, discardSnapshot, expectReachable, writeInTemporaryTable } from "./write.ts";

/** One snapshot that the cluster writes, apart from main. */
export interface BranchWork {
  readonly write: ClusterWrite;
  /** Table properties that hold for this write alone. */
  readonly properties: Readonly<Record<string, string>>;
  /** A tag to move to the new snapshot. */
  readonly tag?: string;
  /** Runs the commit, which follows the write. */
  committing(commit: () => Promise<Table>): Promise<Table>;
}

const MAIN_KEYS = [
  "table-uuid",
  "format-version",
  "current-snapshot-id",
  "current-schema-id",
  "default-spec-id",
  "default-sort-order-id",
  "properties",
] as const;

/** Whether readers and writers of main see the same table. Other branches may differ. */
function sameMain(a: TableMetadata, b: TableMetadata): boolean {
  return MAIN_KEYS.every((key) => isDeepStrictEqual(a[key], b[key]));
}

function withMainAt(metadata: TableMetadata, snapshot: Snapshot, tag: string | undefined): TableMetadata {
  const id = snapshot["snapshot-id"];
  const moved = withCurrentSnapshot(metadata, id, Math.max(nextTimestamp(metadata), snapshot["timestamp-ms"]));
  const tagged = tag === undefined ? moved : withTag(moved, tag, id);
  return withoutBranches(tagged, abandonedBranches(tagged));
}

/** Commits a change to the newest metadata, as long as main is still as in `table`. */
async function amend(
  run: SparkContext,
  table: Table,
  change: (latest: TableMetadata) => TableMetadata,
): Promise<Table> {
  const amended = await retryOnConflict(run, table.name, async (latest) =>
    latest && sameMain(latest.metadata, table.metadata)
      ? commitMetadata(run, latest, change(latest.metadata))
      : undefined,
  );
  if (!amended) throw conflictOn(table.name);
  return amended;
}

async function dropBranch(run: SparkContext, table: Table, branch: string): Promise<void> {
  await retryOnConflict(run, table.name, async (latest) => {
    if (latest?.metadata.refs[branch]) await commitMetadata(run, latest, withoutBranches(latest.metadata, [branch]));
  });
}

async function onBranch(run: SparkContext, table: Table, base: bigint, work: BranchWork): Promise<Table> {
  const branch = newTemporaryName(base);
  const headOf = (metadata: TableMetadata): Snapshot | undefined => {
    const id = metadata.refs[branch]?.["snapshot-id"];
    return id === undefined || id === base ? undefined : snapshotById(metadata, id);
  };
  await amend(run, table, (latest) => ({
    ...latest,
    refs: { ...latest.refs, [branch]: { "snapshot-id": base, type: "branch" } },
  }));
  let head: Snapshot | undefined;
  try {
    await work.write(`${run.cluster.tableName(table.name)}.${quoteName(`branch_${branch}`)}`).catch(async (error) => {
      // The winner of a race clears the loser's branch away.
      if (run.signal.aborted || sameMain((await loadTable(run, table.name)).metadata, table.metadata)) throw error;
      throw conflictOn(table.name, error);
    });
    head = headOf((await loadTable(run, table.name)).metadata);
    if (head) await expectReachable(run, table.metadata, head);
    return await work.committing(() =>
      amend(run, table, (latest) => {
        const snapshot = headOf(latest);
        if (snapshot?.["parent-snapshot-id"] !== base) throw conflictOn(table.name);
        return withMainAt(latest, snapshot, work.tag);
      }),
    );
  } catch (error) {
    if (error instanceof CommitUnknownError) throw error;
    await dropBranch(run, table, branch)
      .then(() => head && discardSnapshot(run, table, head))
      .catch(() => undefined);
    throw error;
  }
}

async function inTemporaryTable(
  run: SparkContext,
  table: Table,
  start: TableMetadata,
  work: BranchWork,
): Promise<Table> {
  const { metadata } = table;
  const snapshot = await writeInTemporaryTable(run, { ...table, metadata: start }, work.write);
  const extended = withSnapshot(metadata, snapshot);
  try {
    await expectReachable(run, metadata, snapshot);
    return await work.committing(() => commitMetadata(run, table, withMainAt(extended, snapshot, work.tag)));
  } catch (error) {
    if (!(error instanceof CommitUnknownError)) await discardSnapshot(run, table, snapshot);
    throw error;
  }
}

/**
 * Has the cluster write on a branch of the table's current snapshot, and then moves main there by compare-and-swap:
 * Spark alone would commit on top of whatever another writer did since. A branch shares its schema and properties
 * with main, so a write that needs others branches off in a temporary table.
 */
export async function commitThroughBranch(run: SparkContext, table: Table, work: BranchWork): Promise<Table> {
  const stored = table.stored ?? (await readMetadata(run.storage, required(table.metadataLocation, "a metadata file")));
  const start = { ...table.metadata, properties: { ...table.metadata.properties, ...work.properties } };
  const base = start["current-snapshot-id"];
  const committed = await (base !== undefined && sameMain(stored, start)
    ? onBranch(run, table, base, work)
    : inTemporaryTable(run, table, start, work));
  await clearAbandoned(run, table.name).catch(() => undefined);
  return committed;
}
