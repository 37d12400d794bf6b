import { loadTable, schemaAt, type Table, type TableDeps } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { currentSnapshot, snapshotById } from "../iceberg/metadata.ts";
import type { Schema, Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { Config } from "../options/config.ts";
import type { Run } from "../run/run.ts";
import { refuseHalfUndoneTypes } from "./alterations.ts";
import { EVENTS_OF } from "./events-table.ts";
import { type History, storedHistory, type TableSettings, withFallback } from "./settings.ts";
import { stateAt } from "./state.ts";

export interface OpenHistory {
  readonly table: Table;
  /** Undefined while the table is empty. */
  readonly snapshot: Snapshot | undefined;
  readonly schema: Schema;
  readonly history: History;
}

/** Holds the name of a mart's section. */
export const MART_PROPERTY = "scd2.mart";

export type TableKind = "history" | "events" | "mart" | "table";

/** What a table says that it is. Another engine's `table` may be a history all the same. */
export function kindOf(properties: TableMetadata["properties"]): TableKind {
  if (EVENTS_OF in properties) return "events";
  if ("scd2.key" in properties) return "history";
  return MART_PROPERTY in properties ? "mart" : "table";
}

export function snapshotNamed(table: Table, id: string): Snapshot {
  const snapshot = /^-?\d+$/.test(id) ? snapshotById(table.metadata, BigInt(id)) : undefined;
  if (snapshot) return snapshot;
  const name = formatTableName(table.name);
  throw new Scd2Error("usage", `The table ${name} has no snapshot ${id}. List them with: scd2 snapshots ${name}`);
}

/** A table as it is, or as it was at a snapshot, with that time's columns and settings. */
export function historyOf(config: Config, table: Table, given: TableSettings, snapshotId?: string): OpenHistory {
  const { metadata } = table;
  const kind = kindOf(metadata.properties);
  if (kind === "mart" || kind === "events") {
    const what = kind === "mart" ? "a mart. Prove it with mart --compare" : "an events table. Name its history";
    throw new Scd2Error("usage", `${formatTableName(table.name)} is no history, but ${what}.`);
  }
  const past = snapshotId === undefined ? undefined : snapshotNamed(table, snapshotId);
  if (!past) refuseHalfUndoneTypes(table);
  const schema = schemaAt(metadata, past);
  const properties = stateAt(metadata, past)?.definition?.properties;
  const settings = withFallback(given, past && properties ? undefined : config.tables.get(formatTableName(table.name)));
  const history = storedHistory(schema, properties ?? metadata.properties, settings, config.openDt);
  return { table, snapshot: past ?? currentSnapshot(metadata), schema, history };
}

export async function openHistory(
  run: TableDeps & Pick<Run, "config">,
  tableText: string,
  given: TableSettings,
  snapshotId?: string,
): Promise<OpenHistory> {
  const table = await loadTable(run, parseTableName(tableText, run.config.catalog.namespace));
  return historyOf(run.config, table, given, snapshotId);
}
