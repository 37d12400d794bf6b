import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { CONCURRENT_REQUESTS } from "../iceberg/manifest-reader.ts";
import { readMetadata } from "../iceberg/metadata-file.ts";
import { numberProperty } from "../iceberg/properties.ts";
import { type Change, CommitConflictError, prepareSnapshot } from "../iceberg/snapshot.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { retry } from "../retry.ts";
import { pause } from "../storage/stopped.ts";
import { MissingFileError, type Storage } from "../storage/storage.ts";
import type { TableName } from "./catalog.ts";
import { CREATED_IN, findTable, type Table, type TableDeps, tableAt } from "./table.ts";
import { formatTableName } from "./table-name.ts";
import { requirementsOf, updatesBetween } from "./updates.ts";

export { type Change, CommitConflictError };

/** The commit may have landed, or may yet. Every file that it names must be kept. */
export class CommitUnknownError extends Scd2Error {
  constructor(name: TableName, message?: string) {
    super(
      "service",
      message ??
        `The catalog gave no answer to the commit to ${formatTableName(name)}, so it is not known whether ` +
          "the commit landed. The table is whole either way, and no file was deleted. Run the command again.",
    );
  }
}

export function conflictOn(name: TableName, cause?: unknown): CommitConflictError {
  const message = `Another writer changed ${formatTableName(name)} first. Run the command again.`;
  return new CommitConflictError(message, { cause });
}

/**
 * Commits one snapshot on `table.metadata`. After any error but `CommitUnknownError` nothing was committed,
 * and the caller may delete the files that it added. `finish` makes any other changes of the same commit.
 */
export async function commitChange(
  deps: TableDeps,
  table: Table,
  change: Change,
  finish = (metadata: TableMetadata): TableMetadata => metadata,
): Promise<Table> {
  const { metadata, files } = await prepareSnapshot(deps.storage, table.metadata, change);
  try {
    await mapInPool([...files], CONCURRENT_REQUESTS, ([path, bytes]) => deps.storage.write(path, bytes));
    return await commitMetadata(deps, table, finish(metadata));
  } catch (error) {
    if (!(error instanceof CommitUnknownError)) await discard(deps.storage, [...files.keys()]);
    throw error;
  }
}

/** Commits whatever `next` changes in the stored table, or creates the table with it. */
export async function commitMetadata(deps: TableDeps, table: Table, next: TableMetadata): Promise<Table> {
  const { catalog, storage } = deps;
  const { name, metadataLocation } = table;
  if (metadataLocation === undefined) {
    const properties = { ...next.properties, [CREATED_IN]: catalog.fingerprint };
    return tableAt(await catalog.create(name, { ...next, properties }));
  }
  const metadata = table.stored ?? (await readMetadata(storage, metadataLocation));
  const requirements = requirementsOf(metadata, Object.keys(next.refs));
  const updates = updatesBetween(metadata, next);
  return tableAt(await catalog.commit({ name, metadata, metadataLocation }, requirements, updates));
}

/** Runs `attempt` on the newest state of a table, and again from scratch whenever another writer got in first. */
export async function retryOnConflict<T>(
  deps: TableDeps,
  name: TableName,
  attempt: (table: Table | undefined) => Promise<T>,
): Promise<T> {
  const started = Date.now();
  let table = await findTable(deps, name);
  return retry(
    () => attempt(table),
    async (error, retries) => {
      if (!(await lostRace(deps, table, error))) throw error;
      const wait = backoff(table?.metadata.properties ?? {}, "commit.retry", retries, started);
      if (wait === undefined) {
        throw new CommitConflictError(
          `Other writers changed ${formatTableName(name)} during each of ${retries + 1} attempts, and nothing was ` +
            "committed. Run the command again, or raise the table property commit.retry.num-retries.",
          { cause: error },
        );
      }
      await pause(wait, deps.signal);
      table = sameTable(table, await findTable(deps, name));
    },
  );
}

/** A file can also go missing because the table moved on and the snapshot that we were reading expired. */
async function lostRace(deps: TableDeps, table: Table | undefined, error: unknown): Promise<boolean> {
  if (error instanceof CommitConflictError) return true;
  if (!table || !(error instanceof MissingFileError)) return false;
  return (await deps.catalog.metadataLocation(table.name)) !== table.metadataLocation;
}

function sameTable(before: Table | undefined, after: Table | undefined): Table | undefined {
  if (!before || before.metadata["table-uuid"] === after?.metadata["table-uuid"]) return after;
  throw new Scd2Error(
    "service",
    `The table ${formatTableName(before.name)} was dropped or replaced by another while this command ran. ` +
      "Nothing was committed. Run the command again if it is meant for the table as it is now.",
  );
}

/** What cannot be removed is an orphan for upkeep to sweep, and must not hide the commit's outcome. */
export async function discard(storage: Storage, locations: readonly string[]): Promise<void> {
  if (locations.length > 0) await storage.remove(locations).catch(() => undefined);
}

/** The wait before the next try, or undefined when the tries or the time are used up. */
export function backoff(
  properties: TableMetadata["properties"],
  prefix: "commit.retry" | "commit.status-check",
  retries: number,
  startedMs: number,
): number | undefined {
  if (retries >= numberProperty(properties, `${prefix}.num-retries`)) return undefined;
  if (Date.now() - startedMs > numberProperty(properties, `${prefix}.total-timeout-ms`)) return undefined;
  // The jitter keeps writers that lost the same race from meeting again.
  const wait = numberProperty(properties, `${prefix}.min-wait-ms`) * 2 ** retries * (1 + Math.random());
  return Math.min(wait, numberProperty(properties, `${prefix}.max-wait-ms`));
}
