// What `erase` and `drop --purge` share: they delete files of any age, and so must be sure whose those are.
import { readdir, rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import type { EngineContext } from "../engine/context.ts";
import { Scd2Error } from "../errors.ts";
import { flagProperty } from "../iceberg/properties.ts";
import { localPathOf } from "../location.ts";
import type { StoredFile } from "../storage/storage.ts";
import { findOrphans } from "./orphans.ts";

/** The table's orphans. Refuses if its files may be another's too. `refused` says what then does not happen. */
export async function ownOrphans(run: EngineContext, table: Table, refused: string): Promise<StoredFile[]> {
  const name = formatTableName(table.name);
  if (run.catalog.serverOwns(table.metadata) === "all files") return [];
  if (!flagProperty(table.metadata.properties, "gc.enabled")) {
    throw new Scd2Error(
      "refused",
      `${refused}: ${name} has gc.enabled = false, which forbids deleting its files. ` +
        "If no other table shares them, set that property to true.",
    );
  }
  const { orphans, tenant } = await findOrphans(run, table);
  if (tenant === undefined) return orphans;
  throw new Scd2Error(
    "refused",
    `${refused}: the files of ${name} cannot be told from others, because ${table.metadata.location} is shared ` +
      `with ${tenant}. Give the table that location for itself.`,
  );
}

/** The current metadata file, and the earlier ones that it logs. */
export function metadataFilesOf({ metadata, metadataLocation }: Table): string[] {
  return [...metadata["metadata-log"].map((entry) => entry["metadata-file"]), metadataLocation ?? []].flat();
}

/** A partition's folder spells its value. Only a local disk has empty ones; `folder` itself goes if it is empty too. */
export async function removeEmptyFolders(folder: string): Promise<void> {
  const path = localPathOf(folder);
  if (path === undefined) return;
  const entries = await readdir(path, { withFileTypes: true }).catch(() => []);
  for (const entry of entries.filter((each) => each.isDirectory())) await removeEmptyFolders(join(path, entry.name));
  const files = entries.filter((each) => !each.isDirectory());
  // Hadoop keeps a hidden checksum beside each file.
  if (!files.every(({ name }) => /^\..+\.crc$/.test(name))) return;
  for (const { name } of files) await rm(join(path, name), { force: true });
  // It fails, as it should, on a folder that still holds anything.
  await rmdir(path).catch(() => undefined);
}
