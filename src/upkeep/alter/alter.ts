import { type Change, commitChange, commitMetadata } from "../../catalog/commit.ts";
import { positionOf, type Table, type TablePosition } from "../../catalog/table.ts";
import { formatTableName, parseTableName } from "../../catalog/table-name.ts";
import { updatesBetween } from "../../catalog/updates.ts";
import { sumOf } from "../../collections.ts";
import { withUploads } from "../../engine/duckdb/uploads.ts";
import { identityColumns } from "../../engine/narrow.ts";
import { writeTarget } from "../../engine/target.ts";
import { Scd2Error } from "../../errors.ts";
import { MOVE_DUE } from "../../history/advice.ts";
import { NEW_FIELD_IDS, refuseHalfUndoneTypes } from "../../history/alterations.ts";
import { openOrClosed } from "../../history/conditions.ts";
import { EVENTS_OF } from "../../history/events-table.ts";
import { kindOf } from "../../history/open.ts";
import { storedHistory } from "../../history/settings.ts";
import { carrying, currentState, newState } from "../../history/state.ts";
import { withLayout } from "../../iceberg/layout.ts";
import { currentSchema, currentSnapshot, defaultOrder, defaultSpec } from "../../iceberg/metadata.ts";
import type { DataFile, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";
import type { Run } from "../../run/run.ts";
import { withRun } from "../../run/with-run.ts";
import { liveFiles } from "../compact.ts";
import { historyIfAny, onLatest } from "../table.ts";
import { dropColumns, renameColumns, setUntracked } from "./columns.ts";
import { newSurrogates, refuseAlteringComputed, surrogatesNotice } from "./computed.ts";
import { type Alteration, type Draft, historyIn } from "./draft.ts";
import { alterEvents, eventsHolder } from "./events.ts";
import { isUpgrade } from "./format-version.ts";
import { noticesOf } from "./notices.ts";
import { repartition } from "./partitioning.ts";
import { misspeltProperty, setMode, setProperties } from "./properties.ts";
import { recorded } from "./record.ts";
import { rewriteRows, tryValues } from "./rewrite.ts";
import { changeTypes } from "./types.ts";

export interface AlterOptions extends OptionsOf<"alter">, CommonOptions {}

export interface AlterResult extends TablePosition {
  readonly status: "committed" | "unchanged" | "dry-run";
  readonly changes: readonly Alteration[];
  /** What `rollback` does not take back, in words. */
  readonly lasting: readonly string[];
  /** The snapshot to roll back to. Null if there is none, or nothing to undo. */
  readonly undoSnapshotId: string | null;
  /** What a change of type wrote again. A dry run has no `added`, and counts deleted rows too. */
  readonly rows: { readonly rewritten: number };
  readonly files: { readonly added: number; readonly removed: number };
  readonly stages: readonly StageReport[];
}

type Outcome = Omit<AlterResult, "stages">;

/** In the summary: the renames and drops that were asked for, as JSON. */
const REQUEST = "scd2.alter";

const NO_REWRITE = { rows: { rewritten: 0 }, files: { added: 0, removed: 0 } };

/** Changes a table's columns, layout, mode or properties, as one snapshot that opens no version. */
export function alter(options: AlterOptions): Promise<AlterResult> {
  return withRun("alter", options, async (run) => {
    const name = parseTableName(options.table, run.config.catalog.namespace);
    if (flagsIn(options).length === 0) {
      throw new Scd2Error(
        "usage",
        "Say what to change: --rename, --drop-column, --types, --partitioning, --untracked, --mode or --set.",
      );
    }
    for (const key of Object.keys(options.set ?? {})) {
      const meant = misspeltProperty(key);
      if (meant) run.notice(`scd2 does not follow the property ${key}. Did you mean ${meant}?`);
    }
    const outcome = await onLatest(run, name, (table) => alterOnce(run, table, options));
    return { ...outcome, stages: run.stages() };
  });
}

function flagsIn(options: AlterOptions): string[] {
  const names = ["rename", "dropColumn", "types", "partitioning", "untracked", "mode", "set"] as const;
  return names.filter((name) => options[name] !== undefined);
}

function requestOf({ rename = {}, dropColumn = [] }: AlterOptions): string {
  return JSON.stringify({ rename, dropColumn });
}

function startOn(run: Run, table: Table, options: AlterOptions): Draft {
  const { name, metadata } = table;
  const kind = kindOf(metadata.properties);
  if ((kind === "mart" || kind === "events") && flagsIn(options).some((flag) => flag !== "set")) {
    const reason =
      kind === "mart"
        ? "is a mart, and takes only --set. Change its section of the settings, and run mart with --replace."
        : `holds events, and takes only --set. Alter ${metadata.properties[EVENTS_OF]}, and they follow it.`;
    throw new Scd2Error("usage", `${formatTableName(name)} ${reason}`);
  }
  refuseHalfUndoneTypes(table);
  // The settings may have a column's new name already.
  const history =
    kind === "history"
      ? storedHistory(currentSchema(metadata), metadata.properties, {}, run.config.openDt)
      : historyIfAny(run.config, table);
  if (!history && options.untracked !== undefined) {
    throw new Scd2Error(
      "usage",
      `--untracked is for a history. Give this one's key under [table.${formatTableName(name)}].`,
    );
  }
  const lasting = [
    kind === "events" && "an events table cannot be rolled back. Set the earlier value again.",
    !currentSnapshot(metadata) && "the table has no snapshot to go back to.",
  ].filter((each) => each !== false);
  return { metadata, state: currentState(metadata) ?? newState(), history, retyped: [], changes: [], lasting };
}

/** Without the schemas, specs and orders between the steps, which no snapshot has and a catalog may find invalid. */
function inOneStep(draft: Draft, before: TableMetadata): Draft {
  const { metadata } = draft;
  if (metadata.schemas === before.schemas && metadata["partition-specs"] === before["partition-specs"]) return draft;
  const layout = { schema: currentSchema(metadata), spec: defaultSpec(metadata), sortOrder: defaultOrder(metadata) };
  const { schemas, "partition-specs": specs, "sort-orders": orders, "last-partition-id": lastId } = before;
  const start = { ...metadata, schemas, "partition-specs": specs, "sort-orders": orders, "last-partition-id": lastId };
  return { ...draft, metadata: withLayout(start, { ...layout, properties: {} }) };
}

/** `--drop-column` and `--rename` take today's names, and the later steps the new ones. */
function plan(run: Run, table: Table, options: AlterOptions, files: readonly ScanFile[]): Draft {
  let draft = startOn(run, table, options);
  // A scheduler's second try must not swap two names back.
  const isRepeated = currentSnapshot(table.metadata)?.summary[REQUEST] === requestOf(options);
  if (!isRepeated) draft = renameColumns(dropColumns(draft, options.dropColumn ?? [], files), options.rename ?? {});
  else if (options.rename ?? options.dropColumn)
    run.notice("The last commit made these renames and drops. rollback undoes it.");
  draft = changeTypes(draft, options.types ?? {}, options.partitioning === undefined);
  draft = repartition(draft, options.partitioning, files);
  draft = setUntracked(draft, options.untracked);
  refuseAlteringComputed(draft);
  return setMode(setProperties(draft, options.set), options.mode);
}

async function alterOnce(run: Run, table: Table, options: AlterOptions): Promise<Outcome> {
  const files =
    (options.dropColumn ?? options.types ?? options.partitioning) ? await liveFiles(run.storage, table) : [];
  const planned = plan(run, table, options, files);
  const unchanged = {
    ...positionOf(table),
    changes: planned.changes,
    lasting: [],
    undoSnapshotId: null,
    ...NO_REWRITE,
  };
  if (planned.changes.length === 0) return { ...unchanged, status: options.dryRun ? "dry-run" : "unchanged" };

  const draft = recorded(inOneStep(planned, table.metadata), table.metadata);
  const { metadata, state, retyped, lasting } = draft;
  run.catalog.refuseUnfit?.(table.name, table.metadata, updatesBetween(table.metadata, metadata));
  const changesColumns = metadata["current-schema-id"] !== table.metadata["current-schema-id"];
  const rows = { name: formatTableName(table.name), metadata: table.metadata, files };
  const events = changesColumns && state.events ? await eventsHolder(run, state.events) : undefined;
  const rewrites = retyped.length > 0;
  if (rewrites)
    await run.stage("try values", (stage) => tryValues(run, stage, draft, events ? [rows, events] : [rows]));

  const strays =
    rewrites || !options.partitioning ? [] : files.filter(({ file }) => file.spec_id !== metadata["default-spec-id"]);
  for (const notice of noticesOf(run.config, table.name, draft, strays.length)) run.notice(notice);
  const rekeying = surrogatesNotice(draft);
  if (rekeying) run.notice(rekeying);
  const removed = rewrites ? files.map(({ file }) => file) : [];
  const reportOf = (written: readonly DataFile[] | undefined): Omit<Outcome, "status"> => ({
    ...unchanged,
    lasting,
    rows: { rewritten: sumOf(written ?? removed, (file) => file.record_count) },
    files: { added: written?.length ?? 0, removed: removed.length },
  });
  if (options.dryRun) return { ...reportOf(undefined), status: "dry-run" };
  if (EVENTS_OF in metadata.properties) {
    // Only its history says which of its snapshots counts.
    return { ...reportOf([]), status: "committed", ...positionOf(await commitMetadata(run, table, metadata)) };
  }

  const history = historyIn(draft);
  async function commit(change: Pick<Change, "added" | "removeAll" | "operation">): Promise<Outcome> {
    const carried = carrying(events ? { ...state, events: await alterEvents(run, table.name, draft, events) } : state);
    const summary = {
      "scd2.command": "alter",
      ...carried.summary,
      ...((options.rename ?? options.dropColumn) && { [REQUEST]: requestOf(options) }),
      ...(rewrites && { [NEW_FIELD_IDS]: retyped.map(({ to }) => to.id).join(",") }),
      ...(strays.length > 0 && { [MOVE_DUE]: String(strays.length) }),
    };
    const manifestGroup = history && openOrClosed(metadata, history);
    const committed = await commitChange(
      run,
      { ...table, metadata },
      { ...change, removed: [], summary, tag: carried.tag, manifestGroup },
    );
    return {
      ...reportOf(change.added),
      status: "committed",
      ...positionOf(committed),
      undoSnapshotId: draft.changes.every(isUpgrade) ? null : unchanged.snapshotId,
    };
  }
  if (!rewrites) return commit({ added: [], operation: "replace" });
  const target = writeTarget(metadata, history && identityColumns(history));
  return withUploads(run, metadata, async (uploads) => {
    const added = await run.stage("rewrite", (stage) =>
      rewriteRows({ run, stage, uploads }, draft, rows, target, newSurrogates(draft)),
    );
    return commit({ added, removeAll: true });
  });
}
