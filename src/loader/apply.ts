import { commitChange } from "../catalog/commit.ts";
import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { sumOf } from "../collections.ts";
import { openOrClosed } from "../history/manifest-group.ts";
import { carrying, type LoadState } from "../history/state.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import type { DataFile } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { openSource, type Source } from "../sources/open.ts";
import { withUploads } from "../tablefiles/uploads.ts";
import type { Load } from "./context.ts";
import type { LoadResult } from "./options.ts";
import { plan } from "./plan.ts";
import type { Request } from "./request.ts";
import { assignWork, rewrite } from "./rewrite.ts";
import { stage } from "./stage.ts";

export interface Outcome extends Pick<LoadResult, "status" | "rows" | "files"> {
  readonly table: Table;
}

export const NO_CHANGE = {
  rows: { read: 0, added: 0, replaced: 0, deleted: 0, unchanged: 0, duplicates: 0 },
  files: { added: 0, removed: 0, addedDeletes: 0 },
} as const;

export function readSource(run: Run, { listing }: Request): Promise<Source> {
  return run.stage("read", async (step) => {
    const start = performance.now();
    const source = await openSource(run, listing);
    const [rows, bytes] = [sumOf(source.files, (file) => file.rows), sumOf(source.files, (file) => file.size)];
    step.done({ name: source.location, rows, bytes, seconds: secondsSince(start) });
    return source;
  });
}

const dataFiles = (files: readonly DataFile[]): number => files.filter((file) => file.content === 0).length;

/** Stages, probes, validates, rewrites and commits. `table` has the metadata that the snapshot is added to. */
export async function apply(
  load: Load,
  table: Table,
  source: Source,
  commit: { command: "copy_init" | "join"; state: LoadState },
): Promise<Outcome> {
  const { run, history } = load;
  const replacing = commit.command === "copy_init";
  const staged = await stage(load, source);
  await source.release();
  const planned = await plan(load, staged);
  const { rows } = planned;
  const work = assignWork(load, planned);
  const previous = currentSnapshot(table.metadata);
  const removed = replacing ? Number(previous?.summary["total-data-files"] ?? 0) : dataFiles(work.removed);
  const files = { added: work.ready.length + work.rewritten.length, removed, addedDeletes: work.marked.length };
  if (load.options.dryRun) return { status: "dry-run", table, rows, files };
  if (!replacing && rows.added + rows.replaced + rows.deleted === 0) return { status: "unchanged", table, rows, files };

  return withUploads(run, table.metadata, async (uploads) => {
    const added = await run.stage(replacing ? "store" : "rewrite", (step) =>
      rewrite(load, step, planned, work, uploads),
    );
    const { summary, tag } = carrying(commit.state);
    const committed = await run.stage("commit", () =>
      commitChange(run, table, {
        added,
        removed: [...work.removed],
        removeAll: replacing,
        manifestGroup: openOrClosed(table.metadata, history),
        tag,
        summary: {
          ...summary,
          "scd2.command": commit.command,
          "scd2.source": source.location,
          "scd2.rows-added": String(rows.added),
          "scd2.rows-replaced": String(rows.replaced),
          "scd2.rows-deleted": String(rows.deleted),
        },
      }),
    );
    return { status: "committed", table: committed, rows, files: { ...files, added: dataFiles(added) } };
  });
}

export function resultOf(run: Run, { status, table, rows, files }: Outcome): LoadResult {
  return {
    status,
    table: formatTableName(table.name),
    snapshotId: table.metadata["current-snapshot-id"]?.toString() ?? null,
    metadataLocation: table.metadataLocation ?? null,
    rows,
    files,
    traffic: run.storage.traffic(),
    stages: run.stages(),
  };
}
