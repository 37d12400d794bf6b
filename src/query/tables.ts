import type { TableName } from "../catalog/catalog.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { isTemporary } from "../catalog/temporary.ts";
import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { EVENTS_OF } from "../history/events-table.ts";
import { kindOf, type TableKind } from "../history/open.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import { liveRowsOf, summaryCount, totalsOf } from "../iceberg/summary.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";

const TABLES_AT_ONCE = 8;

/** Figures are those of the current snapshot, and null where its manifest list and summary do not tell. */
export interface TableInfo {
  readonly table: string;
  /** `events` holds the events that a history has seen; `table` is any other. Null if it cannot be read. */
  readonly kind: TableKind | null;
  /** The history that an `events` table serves. */
  readonly eventsOf: string | null;
  readonly snapshotId: string | null;
  readonly metadataLocation: string | null;
  /** An ISO time. */
  readonly committedAt: string | null;
  readonly rows: number | null;
  readonly files: number | null;
  readonly bytes: number | null;
}

export interface TablesResult {
  /** `failed` if a table cannot be read. */
  readonly status: "unchanged" | "failed";
  readonly tables: readonly TableInfo[];
  readonly stages: readonly StageReport[];
}

/** Lists the catalog's tables by name. One that cannot be read is listed without figures, and fails the run. */
export function tables(options: CommonOptions = {}): Promise<TablesResult> {
  return withRun("tables", options, async (run) => {
    const unreadable = new Set<TableName>();
    const tables = await run.stage("list", async () => {
      const names = (await run.catalog.list()).filter((name) => !isTemporary(name));
      return mapInPool(names, TABLES_AT_ONCE, (name) => describeTable(run, name, unreadable));
    });
    return { status: unreadable.size > 0 ? "failed" : "unchanged", tables, stages: run.stages() };
  });
}

async function describeTable(run: Run, name: TableName, unreadable: Set<TableName>): Promise<TableInfo> {
  const report = (error: unknown): undefined => {
    // One table in another format or bucket must not hide the rest.
    if (!(error instanceof Scd2Error) || error.kind === "service" || error.kind === "internal") throw error;
    run.notice(`Cannot read ${formatTableName(name)}. ${error.message}`);
    unreadable.add(name);
    return undefined;
  };
  const table = await run.catalog.load(name).catch(report);
  const current = table && currentSnapshot(table.metadata);
  const snapshot = current && { ...current, summary: (await totalsOf(run.storage, current).catch(report)) ?? {} };
  return {
    table: formatTableName(name),
    kind: table ? kindOf(table.metadata.properties) : null,
    eventsOf: table?.metadata.properties[EVENTS_OF] ?? null,
    snapshotId: snapshot ? String(snapshot["snapshot-id"]) : null,
    metadataLocation: table?.metadataLocation ?? null,
    committedAt: snapshot ? new Date(snapshot["timestamp-ms"]).toISOString() : null,
    rows: liveRowsOf(snapshot),
    files: summaryCount(snapshot, "total-data-files"),
    bytes: summaryCount(snapshot, "total-files-size"),
  };
}
