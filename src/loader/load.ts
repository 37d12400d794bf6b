import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { sumOf } from "../collections.ts";
import { startPart } from "../engine/context.ts";
import { type MergePlan, NO_FILES, NO_ROWS, type RowCounts } from "../engine/merge.ts";
import { tableMode } from "../engine/mode.ts";
import { writeTarget } from "../engine/target.ts";
import { openOrClosed } from "../history/conditions.ts";
import type { History } from "../history/settings.ts";
import { snapshotSummary } from "../history/snapshot-load.ts";
import { carrying, type LoadState, STATE_TAG, withInput } from "../history/state.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import { countDataFiles } from "../iceberg/scan.ts";
import type { Field, Snapshot } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { SourceHints } from "../sources/hints.ts";
import type { SourceListing } from "../sources/list.ts";
import type { Source } from "../sources/open.ts";
import { openShaped } from "../sources/shaped.ts";
import { checkedVersions } from "./check-rows.ts";
import { type Load, storedTable } from "./context.ts";
import { noticeDefaults } from "./defaults.ts";
import { noticeIdleOptions } from "./idle-options.ts";
import { refuseRespeltKeys, withInferredTypes } from "./inferred-types.ts";
import { derive } from "./kinds/derive.ts";
import type { LoadOptions, LoadResult } from "./options.ts";
import { rejectsFor, reportRejects } from "./rejects/report.ts";
import type { Request } from "./request.ts";
import { mergeRules } from "./rules.ts";
import { validate } from "./validate.ts";

/** One try at `copy_init` or `join`, on one state of the table. */
interface Attempt {
  readonly command: "copy_init" | "join";
  readonly request: Request;
  readonly hints: SourceHints;
  /** Works out the table's columns and settings from the source's. */
  define(source: Source): Promise<Definition>;
}

interface Definition {
  /** With the metadata that the snapshot is added to. */
  readonly table: Table;
  readonly history: History;
  readonly options: LoadOptions;
  readonly base?: Snapshot;
  /** The state that the load starts from. */
  readonly state: LoadState;
  /** The table's columns before the load. */
  readonly storedFields?: readonly Field[];
  /** The id of the table's schema before the load, if the load changes it. */
  readonly schemaBefore?: number;
  /** A load that changes no row, and ends in this state, needs no commit. */
  readonly idleState?: LoadState;
}

export interface Outcome extends Pick<LoadResult, "status" | "rows" | "files"> {
  readonly table: Table;
}

export const NO_CHANGE = { rows: NO_ROWS, files: NO_FILES };

/** Every load, from its source to its commit. */
export async function runLoad(run: Run, attempt: Attempt): Promise<Outcome & { readonly defined: Definition }> {
  const { request } = attempt;
  const replacing = attempt.command === "copy_init";

  // Read
  const rejects = rejectsFor(request.options, attempt.hints.key);
  const source = await readSource(run, request.listing, { ...attempt.hints, rejects });
  const defined = await attempt.define(source);
  const { table, history, options, base } = defined;
  const load = {
    run,
    name: table.name,
    options,
    history,
    base,
    rejects,
    target: writeTarget(table.metadata, history.key, options.mode),
  };
  const typed = await checkColumns(load, source, defined);

  // Derive
  const increment = await derive(load, source, request.amendState?.(typed) ?? typed);

  // Stage
  const incoming = await checkedVersions(load, increment);
  const staged = await run.engine.stage(mergePlan(load, table, replacing), incoming);

  // Probe
  if (base) await staged.probe();

  // Validate
  const given = { ...load, mayReopen: increment.mayReopen, isDerived: increment.rows !== undefined };
  const valid = await staged.validate((versions, stage) => validate({ ...given, ...versions }, stage));
  const rows = await reportRejects(load, { ...valid.rows, ...increment.rows });
  const emptied = replacing && {
    removed: await countDataFiles(run.storage, table.metadata, currentSnapshot(table.metadata)),
  };
  const status = replacing || rows.added + rows.replaced + rows.deleted > 0 ? "committed" : "unchanged";
  const isIdle =
    status === "unchanged" &&
    !increment.commitEvents &&
    JSON.stringify(increment.state) === JSON.stringify(defined.idleState);
  if (options.dryRun || isIdle) {
    const files = { ...(await valid.estimateFiles()), ...emptied };
    return { status: options.dryRun ? "dry-run" : status, table, rows, files, defined };
  }

  // Rewrite
  const merged = await valid.rewrite(async (commit) => {
    // Commit: the events table first, since the history's state names its snapshot.
    const events = increment.commitEvents && { events: await increment.commitEvents() };
    const state = { ...withInput(increment.state, request.fingerprint), ...events };
    return commit({ ...carrying(state).summary, ...summaryOf(attempt, defined, rows) });
  });
  return { status, table: merged.table, rows, files: { ...merged.files, ...emptied }, defined };
}

function readSource(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  return run.stage("read", async (stage) => {
    const done = startPart(stage);
    const source = await openShaped(run, listing, hints);
    const [rows, bytes] = [sumOf(source.files, (file) => file.rows), sumOf(source.files, (file) => file.size)];
    done(source.location, rows, bytes);
    return source;
  });
}

/** Refuses columns that the engine cannot load or that would change values. Returns the state with the inferred ones. */
async function checkColumns(load: Load, source: Source, { state, storedFields }: Definition): Promise<LoadState> {
  const { engine } = load.run;
  engine.expectColumns(load.target.schema.fields, load.name);
  if (!load.options.dryRun) await engine.expectCatalog();
  await noticeIdleOptions(load, source);
  noticeDefaults(load, source);
  const typed = await withInferredTypes(load, source, state, storedFields);
  await refuseRespeltKeys(load, source);
  return typed;
}

function mergePlan(load: Load, table: Table, replacing: boolean): MergePlan {
  const { options, history, target, base } = load;
  return {
    table,
    target,
    base,
    history,
    foreign: storedTable(load).foreign,
    rules: mergeRules(load),
    mode: options.mode ?? tableMode(table.metadata),
    change: { removeAll: replacing, manifestGroup: openOrClosed(table.metadata, history), tag: STATE_TAG },
  };
}

function summaryOf(
  { command, request }: Attempt,
  { schemaBefore, options }: Definition,
  rows: RowCounts,
): Record<string, string> {
  return {
    "scd2.command": command,
    "scd2.source": request.listing.location,
    ...snapshotSummary(options),
    "scd2.rows-added": String(rows.added),
    "scd2.rows-replaced": String(rows.replaced),
    "scd2.rows-deleted": String(rows.deleted),
    ...(schemaBefore !== undefined && { "scd2.schema-before": String(schemaBefore) }),
  };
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
