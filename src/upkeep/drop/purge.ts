// Which files are a dropped table's alone, and their deletion.
import { basename } from "node:path/posix";
import type { TableName } from "../../catalog/catalog.ts";
import { droppedNote } from "../../catalog/dropped.ts";
import { loadTable } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { groupBy } from "../../collections.ts";
import { messageOf, Scd2Error } from "../../errors.ts";
import { canonical, holds } from "../../location.ts";
import type { Run } from "../../run/run.ts";
import { metadataFilesOf, ownOrphans, removeEmptyFolders } from "../delete-files.ts";
import { isMetadataFile } from "../orphans.ts";
import { filesBeyond } from "../reachable.ts";

export interface Purge {
  readonly locations: readonly string[];
  readonly files: readonly string[];
  readonly shared: number;
}

export async function planPurge(
  run: Run,
  names: readonly TableName[],
  temporary: readonly TableName[],
): Promise<Purge> {
  const files = new Set<string>();
  const locations: string[] = [];
  for (const name of names) {
    // No row is read, so its columns may be of any type.
    const table = (await run.catalog.load(name)) ?? (await loadTable(run, name));
    const owned = run.catalog.serverOwns(table.metadata);
    if (owned !== "nothing") {
      const what = owned === "all files" ? "files" : owned;
      run.notice(`The catalog's server owns the ${what} of ${formatTableName(name)}, so scd2 deletes none of them.`);
    }
    if (owned === "all files") continue;
    const orphans = await ownOrphans(run, table, "Nothing was dropped, since --purge is not safe");
    const all = [
      ...(await filesBeyond(run.storage, table.metadata, new Set())),
      ...orphans.map(({ location }) => location),
      ...(owned === "nothing" ? metadataFilesOf(table) : []),
    ];
    for (const location of all)
      if (owned === "nothing" || !isMetadataFile({ location })) files.add(canonical(location));
    locations.push(canonical(table.metadata.location));
  }
  return withoutShared(run, { locations, files: [...files], shared: 0 }, [...names, ...temporary]);
}

/** Leaves out what any table but the `dropped` ones refers to. */
export async function withoutShared(run: Run, purge: Purge, dropped: readonly TableName[]): Promise<Purge> {
  const used = purge.files.length > 0 ? await usedByOthers(run, dropped, purge.files) : new Set();
  return { ...purge, files: purge.files.filter((location) => !used.has(location)), shared: purge.shared + used.size };
}

/** Which of these files the catalog's other tables refer to. */
async function usedByOthers(run: Run, dropped: readonly TableName[], files: readonly string[]): Promise<Set<string>> {
  // By name alone, as with orphans: a file's folder may have another spelling.
  const byName = groupBy(files, (location) => basename(location));
  const used = new Set<string>();
  const others = (await run.catalog.list()).filter(
    (name) => !dropped.map(formatTableName).includes(formatTableName(name)),
  );
  for (const name of others) {
    const theirs = await run.catalog
      .load(name)
      .then(async (table) =>
        table ? [...metadataFilesOf(table), ...(await filesBeyond(run.storage, table.metadata, new Set()))] : [],
      )
      .catch((error: unknown) => {
        if (!(error instanceof Scd2Error) || error.kind === "service") throw error;
        run.notice(`${formatTableName(name)} cannot be read, so it is taken to share no file.`);
        return [];
      });
    for (const location of theirs) for (const own of byName.get(basename(location)) ?? []) used.add(own);
  }
  return used;
}

/** The metadata files go last, so that what a stopped run leaves is still known for a table's. */
export async function deleteFiles(run: Run, { locations, files, shared }: Purge, canResume: boolean): Promise<void> {
  const outside = files.filter((file) => !locations.some((location) => holds(location, file))).length;
  const places = [...locations, ...(outside > 0 ? [`${outside} files elsewhere`] : [])].join(", ");
  try {
    await run.storage.remove(files.filter((location) => !isMetadataFile({ location })));
    await run.storage.remove(files.filter((location) => isMetadataFile({ location })));
    // A new table in that place would take the shared files for its orphans.
    if (shared === 0) await run.storage.remove(locations.map(droppedNote));
  } catch (cause) {
    const remedy = canResume ? "Run the command again, or delete" : "Delete";
    const message = `The table was dropped, but not all of its files were deleted. ${remedy} what is left of ${places}.`;
    throw new Scd2Error("service", `${message} (${messageOf(cause)})`, { cause });
  }
  for (const location of locations) await removeEmptyFolders(location);
}
