// Once the catalog has forgotten a table, only its name leads to its files. So a purge lists them first, in a place that
// follows from the name, and deletes that list last.
import { dirname } from "node:path/posix";
import type { TableName } from "../../catalog/catalog.ts";
import { tableLocation } from "../../catalog/table.ts";
import { mapInPool } from "../../collections.ts";
import { CONCURRENT_REQUESTS } from "../../iceberg/manifest-reader.ts";
import { joinLocation } from "../../location.ts";
import type { Run } from "../../run/run.ts";
import { removeEmptyFolders } from "../delete-files.ts";
import { type Purge, withoutShared } from "./purge.ts";

export interface Entry {
  readonly name: TableName;
  readonly table: string;
  readonly metadataLocation: string;
  readonly uuid: string | undefined;
}

export interface Journal {
  /** The history, then its events tables. */
  readonly tables: readonly [Entry, ...Entry[]];
  readonly purge: Purge;
}

/** Undefined behind a server, which decides where a table lies. */
export function journalOf({ config: { catalog } }: Run, name: TableName): string | undefined {
  if (catalog.address.kind === "rest") return undefined;
  return joinLocation(tableLocation(catalog.warehouse, name), "scd2-purge.json");
}

export async function readJournal({ storage }: Run, journal: string | undefined): Promise<Journal | undefined> {
  if (journal === undefined || !(await storage.stat(journal))) return undefined;
  return JSON.parse((await storage.read(journal)).toString());
}

export async function removeJournal({ storage }: Run, journal: string | undefined): Promise<void> {
  if (journal === undefined) return;
  await storage.remove([journal]);
  await removeEmptyFolders(dirname(journal));
}

/** The files that are still there, and that no table has taken up since. */
export async function remainderOf(run: Run, purge: Purge, dropped: readonly TableName[]): Promise<Purge> {
  const stored = await mapInPool(purge.files, CONCURRENT_REQUESTS, (file) => run.storage.stat(file));
  return withoutShared(run, { ...purge, files: purge.files.filter((_, index) => stored[index]) }, dropped);
}
