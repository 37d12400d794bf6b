// An export never shares a folder with an Iceberg table: its upkeep would sweep the export, and a replace the table.
import { realpath } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { placesIn, placesOf } from "../catalog/places.ts";
import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { holds, localPathOf, toLocation } from "../location.ts";
import type { Run } from "../run/run.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";

/** The location of the export's folder. */
export async function openDestination(run: Run, text: string | undefined, table: Table): Promise<string> {
  if (!text?.trim()) throw new Scd2Error("usage", "--to is empty. Name a local folder, or s3://bucket/prefix.");
  const root = toLocation(text, process.cwd());
  await refuseOverlap(root, [toLocation(run.config.catalog.warehouse, "/")], "the warehouse");
  await refuseOverlap(
    root,
    placesIn(table.metadata, table.metadataLocation),
    `the table ${formatTableName(table.name)}`,
  );
  if (await run.storage.stat(root)) throw new Scd2Error("usage", `${root} is a file. Give --to a folder.`);
  return root;
}

/** Tables may lie outside the warehouse too. This reads each one's metadata, so it waits until a file is to go. */
export async function refuseOtherTables(run: Run, root: string): Promise<void> {
  await mapInPool(await run.catalog.list(), FILES_AT_ONCE, async (name) => {
    const places = await placesOf(run, name);
    await refuseOverlap(root, places, `the table ${formatTableName(name)}`);
  });
}

async function refuseOverlap(root: string, places: readonly string[], owner: string): Promise<void> {
  const folder = await withoutLinks(root);
  for (const place of places) {
    const other = await withoutLinks(place);
    if (!holds(other, folder) && !holds(folder, other)) continue;
    throw new Scd2Error("usage", `The folder ${root} overlaps ${owner} (${place}). Give --to a folder of its own.`);
  }
}

async function withoutLinks(location: string): Promise<string> {
  const resolved = (path: string): Promise<string> =>
    realpath(path).catch(async () => join(await resolved(dirname(path)), basename(path)));
  const path = localPathOf(location);
  return path === undefined ? location : `file://${await resolved(path)}`;
}
