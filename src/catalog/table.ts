import { required, Scd2Error } from "../errors.ts";
import { newMetadata, type TableLayout, withLayout } from "../iceberg/layout.ts";
import { schemaById } from "../iceberg/metadata.ts";
import type { Schema, Snapshot, TableMetadata } from "../iceberg/types.ts";
import { refuseUnsupported } from "../iceberg/unsupported.ts";
import { joinLocation } from "../location.ts";
import { nearest } from "../options/suggest.ts";
import type { Storage } from "../storage/storage.ts";
import type { Catalog, TableName, TableVersion } from "./catalog.ts";
import { formatTableName } from "./table-name.ts";

export interface TableDeps {
  readonly catalog: Catalog;
  readonly storage: Storage;
  readonly signal: AbortSignal;
}

export interface Table {
  readonly name: TableName;
  /** With any changes that the next commit is to carry. */
  readonly metadata: TableMetadata;
  /** Without them. If it is left out, a commit reads it again. */
  readonly stored?: TableMetadata;
  /** Undefined for a table that is not created yet. */
  readonly metadataLocation: string | undefined;
}

export const tableAt = (version: TableVersion): Table => ({ ...version, stored: version.metadata });

export async function findTable({ catalog }: Pick<TableDeps, "catalog">, name: TableName): Promise<Table | undefined> {
  const version = await catalog.load(name);
  if (version) refuseUnsupported(version.metadata, formatTableName(name));
  return version && tableAt(version);
}

/** For a name that was not found. A login may have the right to some tables, and not to the list of all. */
export function tablesToSuggest({ catalog }: Pick<TableDeps, "catalog">): Promise<TableName[]> {
  return catalog.list().catch((error: unknown) => {
    if (error instanceof Scd2Error && error.kind === "usage") return [];
    throw error;
  });
}

export async function loadTable(deps: Pick<TableDeps, "catalog">, name: TableName): Promise<Table> {
  const table = await findTable(deps, name);
  if (table) return table;
  const text = formatTableName(name);
  const tables = await tablesToSuggest(deps);
  const near = nearest(text, tables.map(formatTableName), 3);
  const namesake = tables.find((other) => other.name === name.name);
  const meant = namesake ? formatTableName(namesake) : near;
  const remedy = meant ? `Did you mean ${meant}?` : "List the tables with `scd2 tables`, or create it with copy_init.";
  throw new Scd2Error("usage", `There is no table ${text} in the catalog. ${remedy}`);
}

/** The property with the fingerprint of the catalog that a table's first metadata file was written for. */
export const CREATED_IN = "scd2.created-in";

export const NEW_TABLE_PROPERTIES = {
  "write.parquet.compression-codec": "zstd",
  "write.target-file-size-bytes": String(128 << 20),
  // Each lost race means that another load won, so this many loads can run at once.
  "commit.retry.num-retries": "20",
  "commit.retry.max-wait-ms": "2000",
};

/** Readers cut a location at `#` and `?`, and a name must not lead out of the warehouse. */
export function tableLocation(warehouse: string, { namespace, name }: TableName): string {
  const folder = (text: string): string => text.replace(/[/\\#?%:\p{Cc}]|^\./gu, "_");
  return joinLocation(warehouse, ...namespace.split(".").map(folder), folder(name));
}

/** A table with this layout, not yet committed: the existing one changed, or else a new one in the warehouse. */
export function laidOut(warehouse: string, name: TableName, existing: Table | undefined, layout: TableLayout): Table {
  if (existing) return { ...existing, metadata: withLayout(existing.metadata, layout) };
  const properties = { ...NEW_TABLE_PROPERTIES, ...layout.properties };
  const metadata = newMetadata(tableLocation(warehouse, name), { ...layout, properties });
  return { name, metadata, metadataLocation: undefined };
}

/** A table that is about to be created, where and as its catalog wants it. Any other stays as it is. */
export async function staged({ catalog }: Pick<TableDeps, "catalog">, table: Table): Promise<Table> {
  if (table.metadataLocation !== undefined) return table;
  return { ...table, metadata: await catalog.stage(table.name, table.metadata) };
}

/** Files that were written for a new table must not join one that another writer has created elsewhere. */
export function expectSamePlace(planned: TableMetadata, { name, metadata }: Table): void {
  if (planned.location === metadata.location) return;
  throw new Scd2Error(
    "service",
    `Another writer created or moved ${formatTableName(name)} while this command ran. Run the command again.`,
  );
}

/** The columns that go with a snapshot. Without one, the current ones. */
export function schemaAt(metadata: TableMetadata, snapshot: Snapshot | undefined): Schema {
  return schemaById(metadata, snapshot?.["schema-id"] ?? metadata["current-schema-id"]);
}

/** What a command's result says of its table. */
export interface TablePosition {
  readonly table: string;
  /** The snapshot that was read, or that is current when the command ends. */
  readonly snapshotId: string | null;
  readonly metadataLocation: string;
}

export function positionOf(table: Table, read?: Snapshot): TablePosition {
  return {
    table: formatTableName(table.name),
    snapshotId: (read?.["snapshot-id"] ?? table.metadata["current-snapshot-id"])?.toString() ?? null,
    metadataLocation: required(table.metadataLocation, "a stored table"),
  };
}
