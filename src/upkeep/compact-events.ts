import type { TableName } from "../catalog/catalog.ts";
import { commitChange } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import type { EngineContext, Stage } from "../engine/context.ts";
import { rewriteFiles } from "../engine/duckdb/rewrite.ts";
import { withUploads } from "../engine/duckdb/uploads.ts";
import { writeTarget } from "../engine/target.ts";
import { commitEvents, findEventsTable, type SeenEvents, seenIn } from "../history/events-table.ts";
import { type EventsState, type LoadState, stateAt } from "../history/state.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import type { Storage } from "../storage/storage.ts";
import { type Compacted, NOTHING_COMPACTED } from "./compact.ts";
import { planCompaction } from "./compaction-plan.ts";
import { requireSameRowCount } from "./row-count.ts";
import { sameRows } from "./same-rows.ts";
import { onLatest } from "./table.ts";

/** Merges the small files of the events that a history has seen. As in a load, the history's commit decides. */
export function compactEvents(
  run: EngineContext,
  stage: Stage,
  name: TableName,
  dryRun: boolean,
): Promise<Compacted["files"]> {
  return onLatest(run, name, async (history) => {
    const events = stateOf(history)?.events;
    if (!events) return NOTHING_COMPACTED.files;
    const seen = await openSeen(run, events);
    const { metadata } = seen;
    // A table with no order of its own is sorted by its first column, the time, by whose bounds a load skips files.
    const target = writeTarget(metadata, currentSchema(metadata).fields.slice(0, 1));
    const groups = [...planCompaction(await filesOf(run.storage, seen), target).values()].flat();
    const inputs = groups.flat();
    if (dryRun || inputs.length === 0) return { ...NOTHING_COMPACTED.files, removed: inputs.length };

    return withUploads(run, metadata, async (uploads) => {
      await rewriteFiles(run, stage, { target, groups }, uploads);
      const added = await uploads.finished();
      await requireSameRowCount(run, inputs, added);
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
  const state = stateOf(history);
  const events = state?.events;
  if (!events) return false;
  const seen = await openSeen(run, events);
  const live = new Set((await filesOf(run.storage, seen)).map(({ file }) => file.file_path));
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

function stateOf({ metadata }: Table): LoadState | undefined {
  return stateAt(metadata, currentSnapshot(metadata));
}

async function openSeen(run: EngineContext, events: EventsState): Promise<SeenEvents> {
  return seenIn(await findEventsTable(run, events.table), events);
}

function filesOf(storage: Storage, { metadata, snapshot }: SeenEvents): Promise<ScanFile[]> {
  return planFiles(storage, metadata, snapshot);
}
