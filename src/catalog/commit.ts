import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { CONCURRENT_REQUESTS } from "../iceberg/manifest-reader.ts";
import { nextMetadataLocation, printMetadata, readMetadata } from "../iceberg/metadata-file.ts";
import { flagProperty, numberProperty } from "../iceberg/properties.ts";
import { type Change, CommitConflictError, prepareSnapshot } from "../iceberg/snapshot.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { pause, throwIfStopped } from "../storage/stopped.ts";
import { MissingFileError } from "../storage/storage.ts";
import type { SwapOutcome, TableName } from "./catalog.ts";
import { CREATED_IN } from "./new-table.ts";
import { findTable, type Table, type TableDeps } from "./table.ts";
import { formatTableName } from "./table-name.ts";

export { type Change, CommitConflictError };

/** The commit may have landed, or may yet. Every file that it names must be kept. */
export class CommitUnknownError extends Scd2Error {
  constructor(name: TableName) {
    super(
      "service",
      `The catalog gave no answer to the commit to ${formatTableName(name)}, so it is not known whether ` +
        "the commit landed. The table is whole either way, and no file was deleted. Run the command again.",
    );
  }
}

/**
 * Commits one snapshot on `table.metadata`. After any error but `CommitUnknownError` nothing was committed,
 * and the caller may delete the files that it added.
 */
export async function commitChange(deps: TableDeps, table: Table, change: Change): Promise<Table> {
  const { metadata, files } = await prepareSnapshot(deps.storage, table.metadata, change);
  return commit(deps, table, metadata, files);
}

/** Commits metadata that has no new snapshot. Its time and its metadata log are set here. */
export function commitMetadata(deps: TableDeps, table: Table, next: TableMetadata): Promise<Table> {
  return commit(deps, table, next, new Map());
}

/** Runs `attempt` on the newest state of a table, and again from scratch whenever another writer got in first. */
export async function retryOnConflict<T>(
  deps: TableDeps,
  name: TableName,
  attempt: (table: Table | undefined) => Promise<T>,
): Promise<T> {
  const started = Date.now();
  let table = await findTable(deps, name);
  for (let retries = 0; ; retries++) {
    try {
      return await attempt(table);
    } catch (error) {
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
    }
  }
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

async function commit(
  deps: TableDeps,
  table: Table,
  changed: TableMetadata,
  manifests: ReadonlyMap<string, Buffer>,
): Promise<Table> {
  const origin = table.metadataLocation === undefined && { [CREATED_IN]: deps.catalog.fingerprint };
  const { metadata, unlogged } = succeeding(table, { ...changed, properties: { ...changed.properties, ...origin } });
  const location = nextMetadataLocation(metadata, table.metadataLocation);
  const next = { name: table.name, metadata, metadataLocation: location };
  const files = new Map([...manifests, [location, printMetadata(metadata, location)]]);
  let outcome: SwapOutcome;
  try {
    await mapInPool([...files], CONCURRENT_REQUESTS, ([path, bytes]) => deps.storage.write(path, bytes));
    throwIfStopped(deps.signal);
    outcome = await deps.catalog.swap(table.name, table.metadataLocation, location);
  } catch (error) {
    await discard(deps, [...files.keys()]);
    throw error;
  }
  // Any other error from here would tell the caller to delete files that the table may now hold.
  if (outcome === "unknown") outcome = await settle(deps, table, next).catch((): SwapOutcome => "unknown");
  if (outcome === "unknown") throw new CommitUnknownError(table.name);
  if (outcome === "rejected") {
    await discard(deps, [...files.keys()]);
    throw new CommitConflictError(
      `Another writer changed ${formatTableName(table.name)} first. Run the command again.`,
    );
  }
  if (flagProperty(metadata.properties, "write.metadata.delete-after-commit.enabled")) await discard(deps, unlogged);
  return next;
}

/** Stamps metadata as the successor of the table's. `unlogged` are the metadata files that fall off its log. */
function succeeding(table: Table, next: TableMetadata): { metadata: TableMetadata; unlogged: string[] } {
  const previousMs = table.metadata["last-updated-ms"];
  const log = [...table.metadata["metadata-log"]];
  if (table.metadataLocation) log.push({ "metadata-file": table.metadataLocation, "timestamp-ms": previousMs });
  const keep = Math.max(1, numberProperty(next.properties, "write.metadata.previous-versions-max"));
  const updatedMs = Math.max(Date.now(), previousMs, next["snapshot-log"].at(-1)?.["timestamp-ms"] ?? 0);
  return {
    metadata: { ...next, "last-updated-ms": updatedMs, "metadata-log": log.slice(-keep) },
    unlogged: log.slice(0, -keep).map((entry) => entry["metadata-file"]),
  };
}

/** What cannot be removed is an orphan for upkeep to sweep, and must not hide the commit's outcome. */
async function discard({ storage }: TableDeps, locations: readonly string[]): Promise<void> {
  if (locations.length > 0) await storage.remove(locations).catch(() => undefined);
}

type Committed = Table & { readonly metadataLocation: string };

/** Finds out what became of a swap that got no answer. Being stopped leaves it unknown, never failed. */
async function settle(deps: TableDeps, base: Table, next: Committed): Promise<SwapOutcome> {
  const started = Date.now();
  for (let retries = 0; ; retries++) {
    const outcome = await checkStatus(deps, base, next).catch((): SwapOutcome => "unknown");
    if (outcome !== "unknown") return outcome;
    const wait = backoff(next.metadata.properties, "commit.status-check", retries, started);
    if (wait === undefined || deps.signal.aborted) return "unknown";
    await pause(wait, deps.signal).catch(() => undefined);
  }
}

async function checkStatus(deps: TableDeps, base: Table, next: Committed): Promise<SwapOutcome> {
  let pointer = await deps.catalog.metadataLocation(base.name);
  if (pointer === base.metadataLocation && !deps.signal.aborted) {
    // The first statement may still be in flight. At most one of the two can apply, and both say the same;
    // but this one may be rejected because the first has just landed, so only another look can tell.
    const repeated = await deps.catalog.swap(base.name, base.metadataLocation, next.metadataLocation);
    if (repeated === "swapped") return repeated;
    pointer = await deps.catalog.metadataLocation(base.name);
  }
  if (pointer === next.metadataLocation) return "swapped";
  if (pointer === base.metadataLocation || pointer === undefined) return "unknown";
  return outcomeShownBy(await readMetadata(deps.storage, pointer), base, next);
}

/** Reads our commit's fate from metadata that somebody else committed since. */
function outcomeShownBy(head: TableMetadata, base: Table, next: Committed): SwapOutcome {
  const sameUuid = head["table-uuid"] === next.metadata["table-uuid"];
  if (base.metadataLocation === undefined) return sameUuid ? "swapped" : "rejected";
  const log = head["metadata-log"].map((entry) => entry["metadata-file"]);
  if (log.includes(next.metadataLocation)) return "swapped";
  if (log.includes(base.metadataLocation)) return "rejected";
  // The log is too short to show who followed the base, but a new snapshot of ours may still be there.
  const earlier = new Set(base.metadata.snapshots.map((snapshot) => snapshot["snapshot-id"]));
  const ours = next.metadata.snapshots.find((snapshot) => !earlier.has(snapshot["snapshot-id"]));
  return head.snapshots.some((snapshot) => snapshot["snapshot-id"] === ours?.["snapshot-id"]) ? "swapped" : "unknown";
}

/** The wait before the next try, or undefined when the tries or the time are used up. */
function backoff(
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
