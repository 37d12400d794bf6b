import type { TableName } from "../catalog/catalog.ts";
import { commitChange } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { groupBy, sumOf } from "../collections.ts";
import type { EngineContext, Stage } from "../engine/context.ts";
import { fileNumberSql, positionSql } from "../engine/duckdb/address.ts";
import { inBatches } from "../engine/duckdb/fetch.ts";
import { rewriteFiles } from "../engine/duckdb/rewrite.ts";
import { selectDeleted } from "../engine/duckdb/select.ts";
import { withUploads } from "../engine/duckdb/uploads.ts";
import { identityColumns } from "../engine/narrow.ts";
import { ADDRESS } from "../engine/sql.ts";
import { writeTarget } from "../engine/target.ts";
import { Scd2Error } from "../errors.ts";
import { commitEvents, findEventsTable, seenIn } from "../history/events-table.ts";
import { currentState } from "../history/state.ts";
import { allDeletes } from "../iceberg/equality-deletes.ts";
import { mayHoldLiveFiles, readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { partitionKey } from "../iceberg/partition.ts";
import { entryKey } from "../iceberg/position-deletes.ts";
import { planFiles } from "../iceberg/scan.ts";
import { nestedTypes } from "../iceberg/schema.ts";
import type { DataFile, ScanFile, TableMetadata } from "../iceberg/types.ts";
import type { Storage } from "../storage/storage.ts";
import { danglingDeletes, planCompaction } from "./compaction-plan.ts";
import { historyIfAny, onLatest, sameRows } from "./table.ts";

export interface Compacted {
  readonly rows: { readonly rewritten: number };
  /** A dry run writes nothing, so it has no `added`, and its `rewritten` includes the rows that would drop out. */
  readonly files: { readonly added: number; readonly removed: number; readonly removedDeletes: number };
}

export const NOTHING_COMPACTED: Compacted = {
  rows: { rewritten: 0 },
  files: { added: 0, removed: 0, removedDeletes: 0 },
};

/** The rewrite of some files of one partition. It is committed whole or not at all. */
interface Job {
  readonly inputs: readonly ScanFile[];
  readonly outputs: readonly DataFile[];
}

interface Outcome {
  readonly jobs: readonly Job[];
  readonly dangling: readonly DataFile[];
}

/** A round can leave work: files that shrank enough to merge again, or partitions that a load changed meanwhile. */
const MAX_ROUNDS = 3;

/** Merges small and overlapping files, applies deletes, and drops delete files that no longer apply. */
export async function compact(run: EngineContext, stage: Stage, name: TableName, dryRun: boolean): Promise<Compacted> {
  const outcomes: Outcome[] = [];
  while (outcomes.length < (dryRun ? 1 : MAX_ROUNDS)) {
    const outcome = await onLatest(run, name, (table) => compactOnce(run, stage, table, dryRun));
    if (!outcome) break;
    outcomes.push(outcome);
  }
  const inputs = outcomes.flatMap(({ jobs }) => jobs.flatMap((job) => job.inputs.map(({ file }) => file)));
  const outputs = outcomes.flatMap(({ jobs }) => jobs.flatMap((job) => job.outputs));
  return {
    rows: { rewritten: sumOf(dryRun ? inputs : outputs, (file) => file.record_count) },
    files: {
      added: outputs.length,
      removed: inputs.length,
      removedDeletes: sumOf(outcomes, ({ dangling }) => dangling.length),
    },
  };
}

/** Undefined if there is nothing to do. */
async function compactOnce(
  run: EngineContext,
  stage: Stage,
  table: Table,
  dryRun: boolean,
): Promise<Outcome | undefined> {
  const history = historyIfAny(run.config, table);
  const target = writeTarget(table.metadata, history && identityColumns(history));
  const plan = planCompaction(await liveFiles(run.storage, table), target);
  const jobsWith = (written: ReadonlyMap<string, DataFile[]>): Job[] =>
    [...plan].map(([partition, groups]) => ({ inputs: groups.flat(), outputs: written.get(partition) ?? [] }));
  const planned = await applicable(run, table, jobsWith(new Map()));
  if (isEmpty(planned)) return undefined;
  if (dryRun) return planned;

  const { jobs, committed } = await withUploads(run, table.metadata, async (uploads) => {
    await rewriteFiles(run, stage, { target, groups: [...plan.values()].flat() }, uploads);
    const jobs = jobsWith(groupBy(await uploads.finished(), partitionKey));
    for (const { inputs, outputs } of jobs) await requireSameRowCount(run, table.metadata, inputs, outputs);
    return {
      jobs,
      committed: await onLatest(run, table.name, (latest) => commitJobs(run, latest, jobs, table.metadata)),
    };
  });

  const landed = new Set(committed.jobs);
  const overtaken = jobs.filter((job) => !landed.has(job));
  if (overtaken.length > 0) {
    run.notice(`Another writer changed ${overtaken.length} of the partitions while they were being compacted.`);
    await run.storage.remove(overtaken.flatMap((job) => job.outputs.map((file) => file.file_path)));
  }
  return committed;
}

/** Whether a rollback has brought back a dropped column, which files that were written meanwhile lack. */
function hasRegainedColumns(planned: TableMetadata, now: TableMetadata): boolean {
  const written = new Map(nestedTypes(currentSchema(planned)));
  return nestedTypes(currentSchema(now)).some(([id]) => id <= planned["last-column-id"] && !written.has(id));
}

/** Commits those of the jobs that still apply. They were done with the columns of `planned`. */
export async function commitJobs(
  run: EngineContext,
  table: Table,
  jobs: readonly Job[],
  planned: TableMetadata,
): Promise<Outcome> {
  const outcome = await applicable(run, table, hasRegainedColumns(planned, table.metadata) ? [] : jobs);
  if (isEmpty(outcome)) return outcome;
  await commitChange(run, table, {
    ...sameRows(run.config, table),
    added: outcome.jobs.flatMap((job) => job.outputs),
    removed: [...outcome.jobs.flatMap((job) => job.inputs.map(({ file }) => file)), ...outcome.dangling],
  });
  return outcome;
}

/** The jobs whose inputs are still live and have the deletes and row ids that they had, and the delete files left over after them. */
async function applicable(run: EngineContext, table: Table, jobs: readonly Job[]): Promise<Outcome> {
  const live = await liveFiles(run.storage, table);
  const current = new Set(live.map(identity));
  const valid = jobs.filter((job) => job.inputs.every((input) => current.has(identity(input))));
  const replaced = new Set(valid.flatMap((job) => job.inputs.map(({ file }) => file.file_path)));
  const remaining = live.filter(({ file }) => !replaced.has(file.file_path));
  return { jobs: valid, dangling: danglingDeletes(await liveDeletes(run.storage, table), remaining) };
}

function identity(each: ScanFile): string {
  return JSON.stringify([each.file.file_path, each.file.lineage?.firstRowId, ...allDeletes(each).map(entryKey).sort()]);
}

function isEmpty({ jobs, dangling }: Outcome): boolean {
  return jobs.length === 0 && dangling.length === 0;
}

export function liveFiles(storage: Storage, { metadata }: Table): Promise<ScanFile[]> {
  return planFiles(storage, metadata, currentSnapshot(metadata));
}

async function liveDeletes(storage: Storage, { metadata }: Table): Promise<DataFile[]> {
  const manifests = await readManifestList(storage, currentSnapshot(metadata));
  const ofDeletes = manifests.filter((manifest) => manifest.content === 1 && mayHoldLiveFiles(manifest));
  return (await readManifests(storage, metadata, ofDeletes)).flat().map((entry) => entry.file);
}

/** Merges the small files of the events that a history has seen. As in a load, the history's commit decides. */
export function compactEvents(
  run: EngineContext,
  stage: Stage,
  name: TableName,
  dryRun: boolean,
): Promise<Compacted["files"]> {
  return onLatest(run, name, async (history) => {
    const events = currentState(history.metadata)?.events;
    if (!events) return NOTHING_COMPACTED.files;
    const { metadata, snapshot } = seenIn(await findEventsTable(run, events.table), events);
    // A table with no order of its own is sorted by its first column, the time, by whose bounds a load skips files.
    const target = writeTarget(metadata, currentSchema(metadata).fields.slice(0, 1));
    const groups = [...planCompaction(await planFiles(run.storage, metadata, snapshot), target).values()].flat();
    const inputs = groups.flat();
    if (dryRun || inputs.length === 0) return { ...NOTHING_COMPACTED.files, removed: inputs.length };

    return withUploads(run, metadata, async (uploads) => {
      await rewriteFiles(run, stage, { target, groups }, uploads);
      const added = await uploads.finished();
      await requireSameRowCount(run, metadata, inputs, added);
      const removed = inputs.map(({ file }) => file);
      if (await onLatest(run, name, (latest) => commitMerge(run, latest, added, removed))) {
        return { added: added.length, removed: removed.length, removedDeletes: 0 };
      }
      run.notice("Another writer changed the events table while it was being compacted.");
      await run.storage.remove(added.map((file) => file.file_path));
      return NOTHING_COMPACTED.files;
    });
  });
}

/** Builds on whatever loads have added meanwhile. False if the merged files no longer count. */
async function commitMerge(
  run: EngineContext,
  history: Table,
  added: readonly DataFile[],
  removed: readonly DataFile[],
): Promise<boolean> {
  const state = currentState(history.metadata);
  const events = state?.events;
  if (!events) return false;
  const seen = seenIn(await findEventsTable(run, events.table), events);
  const live = new Set((await planFiles(run.storage, seen.metadata, seen.snapshot)).map(({ file }) => file.file_path));
  if (!removed.every((file) => live.has(file.file_path))) return false;

  const snapshotId = await onLatest(run, events.table, (table) => {
    const { metadata, snapshot } = seenIn(table, events);
    return commitEvents(run, { ...table, metadata }, snapshot, {
      added,
      removed,
      operation: "replace",
      summary: { "scd2.command": "maintain" },
    });
  });
  await commitChange(run, history, sameRows(run.config, history, { ...state, events: { ...events, snapshotId } }));
  return true;
}

/** Refuses unless `written` has as many rows as the manifests and delete files say are live in `inputs`. */
export async function requireSameRowCount(
  run: EngineContext,
  metadata: TableMetadata,
  inputs: readonly ScanFile[],
  written: readonly DataFile[],
): Promise<void> {
  const rowsOf = (files: Iterable<DataFile>): number => sumOf(files, (file) => file.record_count);
  const stored = rowsOf(inputs.map(({ file }) => file));
  const deletes = [...new Set(inputs.flatMap((each) => each.deletes))];
  if (rowsOf(written) === stored - rowsOf(deletes) && !inputs.some((each) => each.equalityDeletes)) return;
  // Another engine's delete files may repeat a position, or also be about other data files.
  const expected = stored - (await countDeleted(run, metadata, inputs));
  if (rowsOf(written) === expected) return;
  throw new Scd2Error(
    "refused",
    `The files to rewrite in the partition of ${inputs[0]?.file.file_path} hold ${rowsOf(written)} rows, where the ` +
      `manifests say ${expected}. They were left as they are. Run scd2 check to find the damaged file.`,
  );
}

async function countDeleted(run: EngineContext, metadata: TableMetadata, inputs: readonly ScanFile[]): Promise<number> {
  const affected = inputs.filter((each) => allDeletes(each).length > 0);
  const session = await run.duckdb.session();
  let count = 0;
  // No column of the data files is needed, but for the keys of equality deletes.
  for await (const batch of inBatches(run, affected, [])) {
    const files = batch.map(({ file }) => file);
    const addresses = await selectDeleted(session, metadata, batch, (file) => files.indexOf(file));
    const { deleted } = await session.one<{
      deleted: bigint;
    }>(`SELECT count(DISTINCT ${ADDRESS}) AS deleted FROM (${addresses})
      WHERE ${positionSql(ADDRESS)} < [${files.map((file) => file.record_count).join(", ")}][${fileNumberSql(ADDRESS)} + 1]`);
    count += Number(deleted);
  }
  return count;
}
