import { loadTable, positionOf, type Table, type TablePosition } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { clearAbandoned } from "../catalog/temporary.ts";
import type { EngineContext } from "../engine/context.ts";
import { rowsOf } from "../engine/duckdb/fetch.ts";
import { Scd2Error } from "../errors.ts";
import { EVENTS_OF } from "../history/events-table.ts";
import { flagProperty } from "../iceberg/properties.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import type { OptionsOf } from "../options/derived.ts";
import { OPTIONS } from "../options/table.ts";
import { parseDuration } from "../options/values.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import { withRun } from "../run/with-run.ts";
import { type Compacted, compact, compactEvents, NOTHING_COMPACTED } from "./compact.ts";
import {
  type Expired,
  expireEvents,
  expireSnapshots,
  findCompanion,
  NOTHING_EXPIRED,
  type Retention,
  withoutExpired,
} from "./expire.ts";
import { mergeManifests } from "./manifests.ts";
import { type Moved, moveFiles, strayFiles } from "./move.ts";
import { NO_ORPHANS, type Orphans, removeOrphans } from "./orphans.ts";

export interface MaintainOptions extends OptionsOf<"maintain">, CommonOptions {}

/** A dry run counts what each step would do to the table as it is now. */
export interface MaintainResult extends TablePosition {
  /** `unchanged`: nothing was committed, though orphans may have been removed. */
  readonly status: "committed" | "unchanged" | "dry-run";
  /** The files of an earlier layout, if `alter` has left any. */
  readonly moved?: Moved;
  /** Rows copied into new files. */
  readonly rows: Compacted["rows"];
  readonly files: Compacted["files"];
  readonly manifests: { readonly merged: number };
  readonly expired: Expired;
  readonly orphans: Orphans;
  /** The same for the table of the events that the history has seen, if it has one. */
  readonly events?: Pick<MaintainResult, "table" | "files" | "expired" | "orphans">;
  readonly stages: readonly StageReport[];
}

/** A running load's files look like orphans until it commits. */
const MIN_ORPHAN_AGE_MS = 86_400_000;

const NO_WORK = { ...NOTHING_COMPACTED, manifests: { merged: 0 }, expired: NOTHING_EXPIRED, orphans: NO_ORPHANS };

/** Keeps a table quick and small without changing a row. Each step commits by itself, and leaves the table whole. */
export function maintain(options: MaintainOptions): Promise<MaintainResult> {
  return withRun("maintain", options, async (run) => {
    const dryRun = options.dryRun ?? false;
    const retention = retentionOf(options);
    const orphanAgeMs = orphanAgeOf(options);
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const table = await loadTable(run, name);
    const history = table.metadata.properties[EVENTS_OF];
    if (history !== undefined) {
      // No error, so that a script may maintain every table of the catalog.
      run.notice(`${formatTableName(name)} holds the events of ${history}. Run maintain on that, which tends both.`);
      return { status: dryRun ? "dry-run" : "unchanged", ...positionOf(table), ...NO_WORK, stages: run.stages() };
    }
    const mayDelete = allowsDeleting(run, table, options);
    const companion = await findCompanion(run, table);

    const strays = await strayFiles(run, table);
    const due = strays.length > 0 ? { files: strays.length, added: 0, rows: rowsOf(strays) } : undefined;
    const moved = due && !dryRun ? await run.stage("move", (stage) => moveFiles(run, stage, name)) : due;
    const { rows, files } = await run.stage("compact", (stage) => compact(run, stage, name, dryRun));
    const compactedEvents =
      companion && (await run.stage("compact events", (stage) => compactEvents(run, stage, name, dryRun)));
    const { merged, committed } = await run.stage("merge manifests", () => mergeManifests(run, name, dryRun));
    const cleared = dryRun ? 0 : await clearAbandoned(run, name, orphanAgeMs);
    const unexpired = (metadata: TableMetadata): TableMetadata => withoutExpired(metadata, retention, Date.now());
    const expired = mayDelete
      ? await run.stage("expire snapshots", () => expireSnapshots(run, name, unexpired, dryRun))
      : NOTHING_EXPIRED;
    const orphans = mayDelete
      ? await run.stage("remove orphans", () => removeOrphans(run, name, orphanAgeMs, dryRun))
      : NO_ORPHANS;

    const events = compactedEvents && {
      table: formatTableName(companion.name),
      files: compactedEvents,
      ...(mayDelete && allowsDeleting(run, companion, { table: options.table })
        ? await run.stage("expire events", () =>
            expireEvents(run, table, companion.name, { orphanAgeMs, dryRun, unexpired }),
          )
        : { expired: NOTHING_EXPIRED, orphans: NO_ORPHANS }),
    };
    const changed =
      committed || !!moved?.files || cleared > 0 || [{ files, expired }, events ?? NO_WORK].some(isChange);
    return {
      status: dryRun ? "dry-run" : changed ? "committed" : "unchanged",
      ...positionOf(await loadTable(run, name)),
      ...(moved && { moved }),
      rows,
      files,
      manifests: { merged },
      expired,
      orphans,
      ...(events && { events }),
      stages: run.stages(),
    };
  });
}

function isChange({ files, expired }: Pick<MaintainResult, "files" | "expired">): boolean {
  return files.removed + files.removedDeletes + expired.snapshots + expired.refs > 0;
}

function retentionOf({ expireOlderThan, retainLast }: MaintainOptions): Retention {
  if (retainLast !== undefined && !(Number.isInteger(retainLast) && retainLast >= 1)) {
    throw new Scd2Error("usage", `--retain-last is ${retainLast}. Give a whole number of at least 1.`);
  }
  const maxAgeMs = expireOlderThan === undefined ? undefined : parseDuration(expireOlderThan, "--expire-older-than");
  return { maxAgeMs, minSnapshots: retainLast };
}

function orphanAgeOf({ orphansOlderThan = OPTIONS.orphansOlderThan.default }: MaintainOptions): number {
  const ageMs = parseDuration(orphansOlderThan, "--orphans-older-than");
  if (ageMs >= MIN_ORPHAN_AGE_MS) return ageMs;
  throw new Scd2Error(
    "usage",
    `--orphans-older-than ${orphansOlderThan} is under 24 hours, and could delete the files of a load that is ` +
      "still running. Give 24h or more.",
  );
}

function allowsDeleting(
  run: Pick<EngineContext, "notice" | "catalog">,
  table: Table,
  options: MaintainOptions,
): boolean {
  const isServers = run.catalog.serverOwns(table.metadata) === "all files";
  if (!isServers && flagProperty(table.metadata.properties, "gc.enabled")) return true;
  const state = isServers ? "is in the care of its catalog's server" : "has gc.enabled = false";
  const reason = `The table ${formatTableName(table.name)} ${state}`;
  if ((options.expireOlderThan ?? options.retainLast ?? options.orphansOlderThan) !== undefined) {
    throw new Scd2Error(
      "usage",
      `${reason}, which forbids expiring its snapshots and removing its orphans. Leave those options out.`,
    );
  }
  run.notice(`${reason}, so no snapshot is expired and no file is deleted.`);
  return false;
}
