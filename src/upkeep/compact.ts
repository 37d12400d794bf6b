import type { TableName } from "../catalog/catalog.ts";
import { commitChange } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { groupBy, sumOf } from "../collections.ts";
import type { EngineContext, Stage } from "../engine/context.ts";
import { rewriteFiles } from "../engine/duckdb/rewrite.ts";
import { withUploads } from "../engine/duckdb/uploads.ts";
import { identityColumns } from "../engine/narrow.ts";
import { writeTarget } from "../engine/target.ts";
import { mayHoldLiveFiles, readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import { partitionKey } from "../iceberg/partition.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import type { Storage } from "../storage/storage.ts";
import { danglingDeletes, planCompaction } from "./compaction-plan.ts";
import { requireSameRowCount } from "./row-count.ts";
import { historyIfAny, sameRows } from "./same-rows.ts";
import { onLatest } from "./table.ts";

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

/** Merges small and overlapping files, applies position deletes, and drops delete files that no longer apply. */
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
  const planned = await applicable(
    run,
    table,
    [...plan.values()].map((groups) => ({ inputs: groups.flat(), outputs: [] })),
  );
  if (isEmpty(planned)) return undefined;
  if (dryRun) return planned;

  const { jobs, committed } = await withUploads(run, table.metadata, async (uploads) => {
    await rewriteFiles(run, stage, { target, groups: [...plan.values()].flat() }, uploads);
    const written = groupBy(await uploads.finished(), partitionKey);
    const jobs = [...plan].map(([partition, groups]) => ({
      inputs: groups.flat(),
      outputs: written.get(partition) ?? [],
    }));
    for (const { inputs, outputs } of jobs) await requireSameRowCount(run, inputs, outputs);
    return { jobs, committed: await onLatest(run, table.name, (latest) => commitJobs(run, latest, jobs)) };
  });

  const landed = new Set(committed.jobs);
  const overtaken = jobs.filter((job) => !landed.has(job));
  if (overtaken.length > 0) {
    run.notice(`Another writer changed ${overtaken.length} of the partitions while they were being compacted.`);
    await run.storage.remove(overtaken.flatMap((job) => job.outputs.map((file) => file.file_path)));
  }
  return committed;
}

async function commitJobs(run: EngineContext, table: Table, jobs: readonly Job[]): Promise<Outcome> {
  const outcome = await applicable(run, table, jobs);
  if (isEmpty(outcome)) return outcome;
  await commitChange(run, table, {
    ...sameRows(run.config, table),
    added: outcome.jobs.flatMap((job) => job.outputs),
    removed: [...outcome.jobs.flatMap((job) => job.inputs.map(({ file }) => file)), ...outcome.dangling],
  });
  return outcome;
}

/** The jobs whose inputs are still live and have the deletes that they had, and the delete files left over after them. */
async function applicable(run: EngineContext, table: Table, jobs: readonly Job[]): Promise<Outcome> {
  const live = await liveFiles(run.storage, table);
  const current = new Set(live.map(identity));
  const valid = jobs.filter((job) => job.inputs.every((input) => current.has(identity(input))));
  const replaced = new Set(valid.flatMap((job) => job.inputs.map(({ file }) => file.file_path)));
  const remaining = live.filter(({ file }) => !replaced.has(file.file_path));
  return { jobs: valid, dangling: danglingDeletes(await liveDeletes(run.storage, table), remaining) };
}

function identity({ file, deletes }: ScanFile): string {
  return JSON.stringify([file.file_path, ...deletes.map((each) => each.file_path).sort()]);
}

function isEmpty({ jobs, dangling }: Outcome): boolean {
  return jobs.length === 0 && dangling.length === 0;
}

function liveFiles(storage: Storage, { metadata }: Table): Promise<ScanFile[]> {
  return planFiles(storage, metadata, currentSnapshot(metadata));
}

async function liveDeletes(storage: Storage, { metadata }: Table): Promise<DataFile[]> {
  const manifests = await readManifestList(storage, currentSnapshot(metadata));
  const ofDeletes = manifests.filter((manifest) => manifest.content === 1 && mayHoldLiveFiles(manifest));
  return (await readManifests(storage, metadata, ofDeletes)).flat().map((entry) => entry.file);
}
