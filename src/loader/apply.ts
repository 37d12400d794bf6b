import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { sumOf } from "../collections.ts";
import { openOrClosed } from "../history/manifest-group.ts";
import { carrying, type LoadState, STATE_TAG } from "../history/state.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import { countDataFiles } from "../iceberg/scan.ts";
import type { Run } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { openInput } from "../sources/input.ts";
import type { SourceListing } from "../sources/list.ts";
import type { Source } from "../sources/open.ts";
import type { SourceHints } from "../sources/options.ts";
import { prepareOnCluster } from "./cluster/prepare.ts";
import { prepareEmbedded } from "./embedded/prepare.ts";
import type { Increment } from "./kinds/derive.ts";
import type { LoadResult } from "./options.ts";

export interface Outcome extends Pick<LoadResult, "status" | "rows" | "files"> {
  readonly table: Table;
}

export const NO_CHANGE = {
  rows: { read: 0, added: 0, replaced: 0, deleted: 0, unchanged: 0, duplicates: 0 },
  files: { added: 0, removed: 0, addedDeletes: 0 },
} as const;

export function readSource(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  return run.stage("read", async (step) => {
    const start = performance.now();
    const source = await openInput(run, listing, hints);
    const [rows, bytes] = [sumOf(source.files, (file) => file.rows), sumOf(source.files, (file) => file.size)];
    step.done({ name: source.location, rows, bytes, seconds: secondsSince(start) });
    return source;
  });
}

export interface Commit {
  readonly command: "copy_init" | "join";
  /** The source's. */
  readonly location: string;
  readonly state: LoadState;
  /** Whether the state or the columns change, so that there is a commit even if no row does. */
  readonly always: boolean;
  /** The id of the table's schema before this load, if the load changes it. */
  readonly schemaBefore?: number;
}

/** Validates, rewrites and commits, on the run's engine. `table` has the metadata that the snapshot is added to. */
export async function apply(increment: Increment, table: Table, commit: Commit): Promise<Outcome> {
  const { load, source } = increment;
  const { cluster } = load.run;
  const replacing = commit.command === "copy_init";
  const prepared = await (cluster ? prepareOnCluster(cluster, load, source) : prepareEmbedded(load, source));
  const rows = { ...prepared.rows, ...increment.rows };
  const emptied = replacing && {
    removed: await countDataFiles(load.run.storage, table.metadata, currentSnapshot(table.metadata)),
  };
  const files = { ...prepared.files, ...emptied };
  if (load.options.dryRun) return { status: "dry-run", table, rows, files };
  const status = replacing || rows.added + rows.replaced + rows.deleted > 0 ? "committed" : "unchanged";
  if (status === "unchanged" && !commit.always && !increment.record) return { status, table, rows, files };

  const landed = await prepared.commit(table, {
    change: { removeAll: replacing, manifestGroup: openOrClosed(table.metadata, load.history), tag: STATE_TAG },
    summary: async () => ({
      ...carrying({ ...commit.state, ...(await increment.record?.()) }).summary,
      "scd2.command": commit.command,
      "scd2.source": commit.location,
      "scd2.rows-added": String(rows.added),
      "scd2.rows-replaced": String(rows.replaced),
      "scd2.rows-deleted": String(rows.deleted),
      ...(commit.schemaBefore !== undefined && { "scd2.schema-before": String(commit.schemaBefore) }),
    }),
  });
  return { status, table: landed.table, rows, files: { ...landed.files, ...emptied } };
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
