import { Scd2Error } from "../errors.ts";
import { readMetadata } from "../iceberg/metadata-file.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { nearest } from "../options/suggest.ts";
import { MissingFileError, type Storage } from "../storage/storage.ts";
import type { Catalog, TableName } from "./catalog.ts";
import { formatTableName } from "./table-name.ts";

export interface TableDeps {
  readonly catalog: Catalog;
  readonly storage: Storage;
  readonly signal: AbortSignal;
}

export interface Table {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  /** Undefined for a table that is not created yet. */
  readonly metadataLocation: string | undefined;
}

export async function findTable(deps: TableDeps, name: TableName): Promise<Table | undefined> {
  let metadataLocation = await deps.catalog.metadataLocation(name);
  while (metadataLocation !== undefined) {
    try {
      return { name, metadata: await readMetadata(deps.storage, metadataLocation), metadataLocation };
    } catch (cause) {
      if (!(cause instanceof MissingFileError)) throw cause;
      // Later commits may have deleted the file since we read the pointer.
      const latest = await deps.catalog.metadataLocation(name);
      if (latest === metadataLocation) throw missingMetadata(name, metadataLocation, cause);
      metadataLocation = latest;
    }
  }
  return undefined;
}

export async function loadTable(deps: TableDeps, name: TableName): Promise<Table> {
  const table = await findTable(deps, name);
  if (table) return table;
  const text = formatTableName(name);
  const tables = await deps.catalog.list();
  const near = nearest(text, tables.map(formatTableName), 3);
  const namesake = tables.find((other) => other.name === name.name);
  const meant = namesake ? formatTableName(namesake) : near;
  const remedy = meant ? `Did you mean ${meant}?` : "List the tables with `scd2 tables`, or create it with copy_init.";
  throw new Scd2Error("usage", `There is no table ${text} in the catalog. ${remedy}`);
}

function missingMetadata(name: TableName, location: string, cause: Error): Scd2Error {
  return new Scd2Error(
    "refused",
    `The metadata file of ${formatTableName(name)}, ${location}, does not exist. Restore it, or point the table's ` +
      "row in the catalog at an earlier metadata file. If the table is gone for good, delete that row of iceberg_tables.",
    { cause },
  );
}
