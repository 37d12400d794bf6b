import { loadTable, type Table } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { flagProperty } from "../iceberg/properties.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { type Compacted, compact } from "./compact.ts";
import { parseDuration } from "./duration.ts";
import { type Expired, expireSnapshots, NOTHING_EXPIRED } from "./expire.ts";
import { mergeManifests } from "./manifests.ts";
import { NO_ORPHANS, type Orphans, removeOrphans } from "./orphans.ts";
import { positionOf, type TablePosition } from "./position.ts";
import type { Retention } from "./retention.ts";

export interface MaintainOptions extends CommonOptions {
  readonly table: string;
  readonly dryRun?: boolean;
  /** Such as `5d`, `12h` or `0s`. Default: the table's `history.expire.max-snapshot-age-ms`, or 5 days. */
  readonly expireOlderThan?: string;
  /** Snapshots to keep whatever their age. Default: the table's `history.expire.min-snapshots-to-keep`, or 1. */
  readonly retainLast?: number;
  /** At least `24h`. Default: `3d`. */
  readonly orphansOlderThan?: string;
}

/** A dry run counts what each step would do to the table as it is now. */
export interface MaintainResult extends TablePosition {
  /** `unchanged`: nothing was committed, though orphans may have been removed. */
  readonly status: "committed" | "unchanged" | "dry-run";
  /** Rows copied into new files. */
  readonly rows: Compacted["rows"];
  readonly files: Compacted["files"];
  readonly manifests: { readonly merged: number };
  readonly expired: Expired;
  readonly orphans: Orphans;
  readonly stages: readonly StageReport[];
}

/** A running load's files look like orphans until it commits. */
const MIN_ORPHAN_AGE_MS = 86_400_000;

/** Keeps a table quick and small without changing a row. Each step commits by itself, and leaves the table whole. */
export function maintain(options: MaintainOptions): Promise<MaintainResult> {
  return withRun("maintain", options, async (run) => {
    const dryRun = options.dryRun ?? false;
    const retention = retentionOf(options);
    const orphanAgeMs = orphanAgeOf(options);
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const mayDelete = allowsDeleting(run, await loadTable(run, name), options);

    const { rows, files } = await run.stage("compact", (stage) => compact(run, stage, name, dryRun));
    const { merged, committed } = await run.stage("merge manifests", () => mergeManifests(run, name, dryRun));
    const expired = mayDelete
      ? await run.stage("expire snapshots", () => expireSnapshots(run, name, retention, dryRun))
      : NOTHING_EXPIRED;
    const orphans = mayDelete
      ? await run.stage("remove orphans", () => removeOrphans(run, name, orphanAgeMs, dryRun))
      : NO_ORPHANS;

    const changed = committed || files.removed + files.removedDeletes + expired.snapshots + expired.refs > 0;
    return {
      status: dryRun ? "dry-run" : changed ? "committed" : "unchanged",
      ...positionOf(await loadTable(run, name)),
      rows,
      files,
      manifests: { merged },
      expired,
      orphans,
      stages: run.stages(),
    };
  });
}

function retentionOf({ expireOlderThan, retainLast }: MaintainOptions): Retention {
  if (retainLast !== undefined && !(Number.isInteger(retainLast) && retainLast >= 1)) {
    throw new Scd2Error("usage", `--retain-last is ${retainLast}. Give a whole number of at least 1.`);
  }
  const maxAgeMs = expireOlderThan === undefined ? undefined : parseDuration(expireOlderThan, "--expire-older-than");
  return { maxAgeMs, minSnapshots: retainLast };
}

function orphanAgeOf({ orphansOlderThan = "3d" }: MaintainOptions): number {
  const ageMs = parseDuration(orphansOlderThan, "--orphans-older-than");
  if (ageMs >= MIN_ORPHAN_AGE_MS) return ageMs;
  throw new Scd2Error(
    "usage",
    `--orphans-older-than ${orphansOlderThan} is under 24 hours, and could delete the files of a load that is ` +
      "still running. Give 24h or more.",
  );
}

function allowsDeleting(run: Run, table: Table, options: MaintainOptions): boolean {
  if (flagProperty(table.metadata.properties, "gc.enabled")) return true;
  const reason = `The table ${formatTableName(table.name)} has gc.enabled = false`;
  if ((options.expireOlderThan ?? options.retainLast ?? options.orphansOlderThan) !== undefined) {
    throw new Scd2Error(
      "usage",
      `${reason}, which forbids expiring its snapshots and removing its orphans. Leave those options out.`,
    );
  }
  run.notice(`${reason}, so no snapshot is expired and no file is deleted.`);
  return false;
}
