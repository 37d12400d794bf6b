import { basename } from "node:path/posix";
import type { TableName } from "../catalog/catalog.ts";
import { loadTable } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { isTemporary, temporaryPrefix } from "../catalog/temporary.ts";
import { groupBy } from "../collections.ts";
import { messageOf, Scd2Error } from "../errors.ts";
import { EVENTS_OF } from "../history/events-table.ts";
import { canonical, holds } from "../location.ts";
import type { OptionsOf } from "../options/derived.ts";
import type { CommonOptions, StageReport } from "../run/options.ts";
import type { Run } from "../run/run.ts";
import { withRun } from "../run/with-run.ts";
import { metadataFilesOf, ownOrphans, removeEmptyFolders } from "./delete-files.ts";
import { companionsOf, eventsNamedBy, otherTables } from "./expire.ts";
import { isMetadataFile } from "./orphans.ts";
import { filesBeyond } from "./reachable.ts";

export interface DropOptions extends OptionsOf<"drop">, CommonOptions {}

interface Dropped {
  readonly table: string;
  /** Its last metadata file, by which another engine can register it again unless it was purged. */
  readonly metadataLocation: string;
}

export interface DropResult extends Dropped {
  readonly status: "committed" | "dry-run";
  /** The events tables that went with it. */
  readonly events: readonly Dropped[];
  /** With `purge`. `shared` ones stay, since another table refers to them. */
  readonly files: { readonly deleted: number; readonly shared: number };
  readonly stages: readonly StageReport[];
}

/** Takes a table and its events out of the catalog, and with `purge` deletes their files. */
export function drop(options: DropOptions): Promise<DropResult> {
  return withRun("drop", options, async (run) => {
    const { catalog } = run;
    const name = parseTableName(options.table, run.config.catalog.namespace);
    // A table whose metadata is damaged can be dropped too.
    const metadataLocation =
      (await catalog.metadataLocation(name)) ?? String((await loadTable(run, name)).metadataLocation);
    const companions = await ownCompanions(run, name);
    const events: Dropped[] = [];
    for (const each of companions) {
      events.push({ table: formatTableName(each), metadataLocation: (await catalog.metadataLocation(each)) ?? "" });
    }
    const tables = [name, ...companions];
    const temporary = (await catalog.list()).filter((each) => tables.some((table) => isTemporaryOf(each, table)));
    const purge = options.purge ? await run.stage("list files", () => planPurge(run, tables, temporary)) : undefined;

    if (!options.dryRun) {
      // The history goes first: without its events it would be broken, while they can be dropped by their own name.
      await run.stage("drop", async () => {
        for (const each of [...temporary, ...tables]) await catalog.drop(each);
      });
      if (purge) await run.stage("delete files", () => deleteFiles(run, purge));
    }
    return {
      status: options.dryRun ? "dry-run" : "committed",
      table: formatTableName(name),
      metadataLocation,
      events,
      files: { deleted: purge?.files.length ?? 0, shared: purge?.shared ?? 0 },
      stages: run.stages(),
    };
  });
}

function isTemporaryOf(name: TableName, table: TableName): boolean {
  return (
    isTemporary(name) && name.namespace === table.namespace && name.name.startsWith(`${temporaryPrefix(table)}scd2_`)
  );
}

/** The events tables that no other history needs. Refuses a table that is itself such events. */
async function ownCompanions(run: Run, name: TableName): Promise<TableName[]> {
  const metadata = await run.catalog.peek(name);
  const companions = await companionsOf(run, name, metadata);
  const isEvents = metadata.properties?.[EVENTS_OF] !== undefined;
  const others = isEvents || companions.length > 0 ? await otherTables(run, name) : [];
  const userOf = (events: TableName): string | undefined => {
    const user = others.find((other) =>
      eventsNamedBy(other).some(({ table }) => formatTableName(table) === formatTableName(events)),
    );
    return user && formatTableName(user.name);
  };
  const history = userOf(name);
  if (history !== undefined) {
    throw new Scd2Error(
      "usage",
      `${formatTableName(name)} holds the events of ${history}. Drop that, which drops both.`,
    );
  }
  return companions.filter((events) => {
    const user = userOf(events);
    if (user !== undefined) run.notice(`${formatTableName(events)} stays, since it also holds the events of ${user}.`);
    return user === undefined;
  });
}

interface Purge {
  readonly locations: readonly string[];
  readonly files: readonly string[];
  readonly shared: number;
}

async function planPurge(run: Run, names: readonly TableName[], temporary: readonly TableName[]): Promise<Purge> {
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
  const used = files.size > 0 ? await usedByOthers(run, [...names, ...temporary], files) : new Set();
  const own = [...files].filter((location) => !used.has(location));
  return { locations, files: own, shared: files.size - own.length };
}

/** Which of these files the catalog's other tables refer to. */
async function usedByOthers(run: Run, dropped: readonly TableName[], files: ReadonlySet<string>): Promise<Set<string>> {
  // By name alone, as with orphans: a file's folder may have another spelling.
  const byName = groupBy(files, (location) => basename(location));
  const used = new Set<string>();
  const others = (await run.catalog.list()).filter(
    (name) => !dropped.map(formatTableName).includes(formatTableName(name)),
  );
  for (const name of others) {
    const theirs = await run.catalog
      .load(name)
      .then((table): Promise<Iterable<string>> | string[] =>
        table ? filesBeyond(run.storage, table.metadata, new Set()) : [],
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
async function deleteFiles(run: Run, { locations, files }: Purge): Promise<void> {
  const outside = files.filter((file) => !locations.some((location) => holds(location, file))).length;
  const places = [...locations, ...(outside > 0 ? [`${outside} files elsewhere`] : [])].join(", ");
  try {
    await run.storage.remove(files.filter((location) => !isMetadataFile({ location })));
    await run.storage.remove(files.filter((location) => isMetadataFile({ location })));
  } catch (cause) {
    const message = `The table was dropped, but not all of its files were deleted. Delete what is left of ${places}.`;
    throw new Scd2Error("service", `${message} (${messageOf(cause)})`, { cause });
  }
  for (const location of locations) await removeEmptyFolders(location);
}
