import type { TableName } from "../../catalog/catalog.ts";
import { droppedNote } from "../../catalog/dropped.ts";
import { placesIn } from "../../catalog/places.ts";
import { CREATED_IN, loadTable } from "../../catalog/table.ts";
import { formatTableName, parseTableName } from "../../catalog/table-name.ts";
import { isTemporary, temporaryPrefix } from "../../catalog/temporary.ts";
import { Scd2Error } from "../../errors.ts";
import { EVENTS_OF } from "../../history/events-table.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { canonical, holds } from "../../location.ts";
import type { OptionsOf } from "../../options/derived.ts";
import type { CommonOptions, StageReport } from "../../run/options.ts";
import type { Run } from "../../run/run.ts";
import { withRun } from "../../run/with-run.ts";
import { companionsOf, eventsNamedBy, otherTables } from "../expire.ts";
import { type Entry, type Journal, journalOf, readJournal, remainderOf, removeJournal } from "./journal.ts";
import { deleteFiles, type Purge, planPurge } from "./purge.ts";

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
    const { catalog, storage } = run;
    const name = parseTableName(options.table, run.config.catalog.namespace);
    const report = ({ table, metadataLocation }: Dropped, events: readonly Dropped[], purge?: Purge): DropResult => ({
      status: options.dryRun ? "dry-run" : "committed",
      table,
      metadataLocation,
      events: events.map(({ table, metadataLocation }) => ({ table, metadataLocation })),
      files: { deleted: purge?.files.length ?? 0, shared: purge?.shared ?? 0 },
      stages: run.stages(),
    });
    const journal = journalOf(run, name);
    const earlier = await readJournal(run, journal);
    const isBegun = earlier !== undefined && !(await isInCatalog(run, earlier.tables[0]));
    // Even if its metadata is damaged.
    const exists = (await catalog.metadataLocation(name)) !== undefined;
    if (options.purge && isBegun) {
      const purge = await finishPurge(run, earlier, options);
      if (!options.dryRun) await removeJournal(run, journal);
      if (!exists) return report(earlier.tables[0], earlier.tables.slice(1), purge);
    }
    if (!exists) await loadTable(run, name);

    const own = await entryOf(run, name);
    const events = await Promise.all((await ownCompanions(run, name)).map((each) => entryOf(run, each)));
    const tables: Journal["tables"] = [own, ...events];
    const names = tables.map((each) => each.name);
    const temporary = (await catalog.list()).filter((each) => names.some((table) => isTemporaryOf(each, table)));
    const purge = options.purge ? await run.stage("list files", () => planPurge(run, names, temporary)) : undefined;
    if (options.dryRun) return report(own, events, purge);

    await run.stage("drop", async () => {
      // The table outlived that purge, and its files are now to be listed anew or kept.
      if (earlier && !isBegun) await removeJournal(run, journal);
      if (purge && journal) await storage.write(journal, Buffer.from(JSON.stringify({ tables, purge })));
      for (const each of tables) await leaveNote(run, each);
      // The history goes first: without its events it would be broken, while they can be dropped by their own name.
      for (const each of [...temporary, ...names]) await catalog.drop(each);
    });
    if (purge) {
      await run.stage("delete files", () => deleteFiles(run, purge, journal !== undefined));
      await removeJournal(run, journal);
    }
    return report(own, events, purge);
  });
}

async function entryOf({ catalog }: Run, name: TableName): Promise<Entry> {
  const metadataLocation = (await catalog.metadataLocation(name)) ?? "";
  return { name, table: formatTableName(name), metadataLocation, uuid: (await catalog.peek(name))["table-uuid"] };
}

/** Not if a new table has taken the name. */
async function isInCatalog(run: Run, { name, uuid }: Entry): Promise<boolean> {
  const now = await entryOf(run, name);
  return now.metadataLocation !== "" && (now.uuid === undefined || now.uuid === uuid);
}

async function finishPurge(run: Run, { tables, purge }: Journal, { dryRun }: DropOptions): Promise<Purge> {
  // A new history of that name takes over an events table that is left.
  const histories = [...(await otherTables(run, tables[0].name)), await run.catalog.peek(tables[0].name)];
  const used = histories.flatMap(eventsNamedBy).map(({ table }) => formatTableName(table));
  const left: TableName[] = [];
  for (const each of tables) {
    if (!used.includes(each.table) && (await isInCatalog(run, each))) left.push(each.name);
  }
  const rest = await run.stage("list files", () => remainderOf(run, purge, left));
  if (dryRun) return rest;
  for (const name of left) await run.catalog.drop(name);
  await run.stage("delete files", () => deleteFiles(run, rest, true));
  return rest;
}

/** Only where scd2 may put another table, and only beside files that exist. */
async function leaveNote({ catalog, config, storage }: Run, { name, table, metadataLocation }: Entry): Promise<void> {
  const metadata = await catalog.peek(name);
  // Damaged metadata does not say where the table is.
  const [location] = placesIn({ location: metadata.location ?? /^(.+)\/metadata\/[^/]+$/.exec(metadataLocation)?.[1] });
  if (location === undefined) return;
  const isOurs =
    metadata.properties?.[CREATED_IN] === catalog.fingerprint
      ? catalog.serverOwns(metadata as TableMetadata) !== "all files"
      : holds(canonical(config.catalog.warehouse), location) && (await storage.stat(metadataLocation));
  if (!isOurs || (await storage.stat(droppedNote(location)))) return;
  const text = `${table} was dropped. Its last metadata file was ${metadataLocation}\n`;
  await storage.write(droppedNote(location), Buffer.from(text));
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
