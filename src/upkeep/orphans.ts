import { basename } from "node:path/posix";
import type { Catalog, TableName } from "../catalog/catalog.ts";
import { droppedNote } from "../catalog/dropped.ts";
import { peek, placesOf } from "../catalog/places.ts";
import { CREATED_IN, type Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { IS_TEMPORARY, isTemporary, temporaryPrefix } from "../catalog/temporary.ts";
import { sumOf } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { canonical, holds } from "../location.ts";
import { isUnfinished } from "../storage/local.ts";
import type { Storage, StoredFile } from "../storage/storage.ts";
import { filesInUse } from "./reachable.ts";
import { onLatest } from "./table.ts";

export interface Orphans {
  readonly files: number;
  readonly bytes: number;
}

export const NO_ORPHANS: Orphans = { files: 0, bytes: 0 };

/** Deletes old files that nothing refers to from the table's data and metadata folders. */
export async function removeOrphans(
  run: EngineContext,
  name: TableName,
  minAgeMs: number,
  dryRun: boolean,
): Promise<Orphans> {
  const cutoffMs = Date.now() - minAgeMs;
  const { table, unused } = await onLatest(run, name, async (table) => ({
    table,
    unused: await listUnused(run.storage, table),
  }));
  const old = unused.filter((file) => file.modifiedMs < cutoffMs && isInFolders(table, file));
  if (old.length === 0) return NO_ORPHANS;
  const { tenant, views } = await neighboursOf(run, table, unused, old);
  if (tenant) {
    run.notice(`Orphan files were not removed, because ${table.metadata.location} is shared with ${tenant}.`);
    return NO_ORPHANS;
  }
  const unclaimed = old.filter((file) => !views.has(file.location));
  const leavesMetadata = run.catalog.serverOwns(table.metadata) !== "nothing";
  const orphans = unclaimed.filter((file) => !(leavesMetadata && isMetadataFile(file)));
  if (orphans.length < unclaimed.length) {
    run.notice(
      `The catalog's server owns the metadata files of ${formatTableName(name)}, so ${unclaimed.length - orphans.length} ` +
        "old ones stay. With the table property write.metadata.delete-after-commit.enabled = true it may delete later ones.",
    );
  }
  if (!dryRun) await run.storage.remove(orphans.map((file) => file.location));
  return { files: orphans.length, bytes: sumOf(orphans, (file) => file.size) };
}

/**
 * The orphans of any age, for a command that also does away with the table's temporary ones. `tenant` describes
 * whatever else keeps files at the location, in which case they may not be orphans at all.
 */
export async function findOrphans(
  run: EngineContext,
  table: Table,
): Promise<{ orphans: StoredFile[]; tenant: string | undefined }> {
  const unused = await listUnused(run.storage, table);
  const orphans = unused.filter((file) => isInFolders(table, file));
  const isOwn = (name: TableName): boolean =>
    isTemporary(name) && name.namespace === table.name.namespace && name.name.startsWith(temporaryPrefix(table.name));
  const { tenant, views } = await neighboursOf(run, table, unused, orphans, isOwn);
  return { orphans: orphans.filter((file) => !views.has(file.location)), tenant };
}

/** No engine writes beside these folders, so what lies there is the user's: the table's own source, perhaps. */
function isInFolders({ metadata }: Table, { location }: StoredFile): boolean {
  return ["data", "metadata"].some((folder) => location.startsWith(`${canonical(metadata.location)}/${folder}/`));
}

export function isMetadataFile({ location }: Pick<StoredFile, "location">): boolean {
  return /\.metadata\.json(\.gz)?$/.test(location);
}

async function listUnused(storage: Storage, { metadata, metadataLocation = "" }: Table): Promise<StoredFile[]> {
  const logged = metadata["metadata-log"].map((entry) => entry["metadata-file"]);
  // Matched by name alone. Iceberg's file names are unique, and no other spelling of a live file's folder
  // (a scheme, a link, a bucket alias, percent-encoding) can then make it look like an orphan.
  const inUse = [metadataLocation, ...logged, ...(await filesInUse(storage, metadata)), "version-hint.text"];
  const used = new Set(inUse.map((location) => basename(location)));
  const root = canonical(metadata.location);
  const unused: StoredFile[] = [];
  for await (const file of storage.list(root)) {
    if (used.has(basename(file.location)) || file.linked || isHidden(file.location.slice(root.length))) continue;
    unused.push(file);
  }
  return unused;
}

/** Like Iceberg, leave what starts with `.` or `_`, unless it is a partition's folder. */
function isHidden(relativePath: string): boolean {
  return relativePath.split("/").some((part) => /^[._][^=]*$/.test(part) && !isUnfinished(part));
}

interface Neighbours {
  /** Describes whatever else keeps files under the table's location, whose files would pass for orphans. */
  readonly tenant?: string;
  /** The metadata files of views. A view has no other files, so the rest can be swept. */
  readonly views: ReadonlySet<string>;
}

async function neighboursOf(
  run: EngineContext,
  table: Table,
  unused: readonly StoredFile[],
  orphans: readonly StoredFile[],
  isOwn: (name: TableName) => boolean = () => false,
): Promise<Neighbours> {
  const views = new Set<string>();
  const tenant = await knownTenant(run, table, isOwn);
  if (tenant) return { tenant, views };

  // A table of another catalog shows only by its metadata files.
  const orphanNames = new Set(orphans.map((file) => basename(file.location)));
  const hasDropped = unused.some(({ location }) => location === droppedNote(canonical(table.metadata.location)));
  for (const { location } of unused.filter(isMetadataFile)) {
    const other = await peek(run, location);
    // In format v1 a table need not have a UUID.
    if (other["format-version"] === undefined) continue;
    const isOurs = other["table-uuid"] === table.metadata["table-uuid"];
    if ("view-uuid" in other) views.add(location);
    else if (
      isOurs ? isFork(other, table.metadata, orphanNames) : hasDropped || !isFailedCreation(run.catalog, other)
    ) {
      const remedy = "If that table is gone for good, delete its metadata files";
      return { tenant: `the table that ${location} describes. ${remedy}`, views };
    }
  }
  return { views };
}

/** A place that the settings name, or another table of the catalog. */
async function knownTenant(
  run: EngineContext,
  table: Table,
  isOwn: (name: TableName) => boolean,
): Promise<string | undefined> {
  const root = canonical(table.metadata.location);
  const { catalog, source, logDir } = run.config;
  const database = catalog.address.kind === "sqlite" ? [catalog.address.path] : [];
  const setting = [catalog.warehouse, source, logDir, ...database].find((place) => holds(root, canonical(place)));
  if (setting) return `${setting}, which the settings name`;

  for (const name of await run.catalog.list()) {
    if (formatTableName(name) === formatTableName(table.name) || isOwn(name)) continue;
    const places = await placesOf(run, name);
    if (places.some((place) => holds(root, place) || holds(place, root))) return `the table ${formatTableName(name)}`;
  }
  return undefined;
}

/**
 * Whether this is the first commit of a table that was meant for our catalog, which does not have it. A cluster writes
 * that commit in a temporary table, which has a metadata file before it.
 */
function isFailedCreation(catalog: Catalog, other: Partial<TableMetadata>): boolean {
  if (other.properties?.[CREATED_IN] !== catalog.fingerprint) return false;
  const commitsBefore = other["metadata-log"]?.length ?? 0;
  return commitsBefore === 0 || (commitsBefore === 1 && other.properties[IS_TEMPORARY] === "true");
}

/**
 * Whether the table also went on elsewhere, as it does in a copy of its catalog. A failed commit is never built on,
 * so an orphan that `other` logs was committed; and in the time that our own log covers, not through our catalog.
 */
function isFork(other: Partial<TableMetadata>, ours: TableMetadata, orphanNames: ReadonlySet<string>): boolean {
  // A temporary table has its table's UUID, and commits of its own.
  if (other.properties?.[IS_TEMPORARY] === "true") return false;
  const sinceMs = ours["metadata-log"][0]?.["timestamp-ms"] ?? ours["last-updated-ms"];
  return (other["metadata-log"] ?? []).some(
    (entry) => entry["timestamp-ms"] > sinceMs && orphanNames.has(basename(entry["metadata-file"])),
  );
}
