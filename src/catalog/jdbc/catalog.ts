import { Scd2Error } from "../../errors.ts";
import { nextMetadataLocation, printMetadata, readMetadata } from "../../iceberg/metadata-file.ts";
import { flagProperty, numberProperty } from "../../iceberg/properties.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { retry } from "../../retry.ts";
import { pause, throwIfStopped } from "../../storage/stopped.ts";
import { MissingFileError, type Storage } from "../../storage/storage.ts";
import { applyUpdates, meets } from "../apply.ts";
import type { Catalog, TableName, TableVersion } from "../catalog.ts";
import { backoff, CommitUnknownError, conflictOn, discard } from "../commit.ts";
import { vacantLocation } from "../dropped.ts";
import { peek } from "../places.ts";
import { formatTableName } from "../table-name.ts";
import type { Pointers, SwapOutcome } from "./pointers.ts";

/** Iceberg's JDBC catalog: a commit writes a metadata file, and swaps the table's pointer from its base to that. */
export function jdbcCatalog(pointers: Pointers, storage: Storage, signal: AbortSignal): Catalog {
  const { swap, ...rest } = pointers;

  async function load(name: TableName): Promise<TableVersion | undefined> {
    let metadataLocation = await pointers.metadataLocation(name);
    while (metadataLocation !== undefined) {
      try {
        return { name, metadata: await readMetadata(storage, metadataLocation), metadataLocation };
      } catch (cause) {
        if (!(cause instanceof MissingFileError)) throw cause;
        // Later commits may have deleted the file since we read the pointer.
        const latest = await pointers.metadataLocation(name);
        if (latest === metadataLocation) throw missingMetadata(name, metadataLocation, cause);
        metadataLocation = latest;
      }
    }
    return undefined;
  }

  async function store(name: TableName, base: TableVersion | undefined, changed: TableMetadata): Promise<TableVersion> {
    const { metadata, unlogged } = succeeding(base, changed);
    const location = nextMetadataLocation(metadata, base?.metadataLocation);
    const next = { name, metadata, metadataLocation: location };
    let outcome: SwapOutcome;
    try {
      await storage.write(location, printMetadata(metadata, location));
      throwIfStopped(signal);
      outcome = await swap(name, base?.metadataLocation, location);
    } catch (error) {
      await discard(storage, [location]);
      throw error;
    }
    // Any other error from here would tell the caller to delete files that the table may now hold.
    if (outcome === "unknown") outcome = await settle(base, next).catch((): SwapOutcome => "unknown");
    if (outcome === "unknown") throw new CommitUnknownError(name);
    if (outcome === "rejected") {
      await discard(storage, [location]);
      throw conflictOn(name);
    }
    if (flagProperty(metadata.properties, "write.metadata.delete-after-commit.enabled"))
      await discard(storage, unlogged);
    return next;
  }

  /** Finds out what became of a swap that got no answer, and fails if it cannot. */
  function settle(base: TableVersion | undefined, next: TableVersion): Promise<SwapOutcome> {
    const started = Date.now();
    return retry(
      async () => {
        const outcome = await checkStatus(base, next);
        if (outcome === "unknown") throw new CommitUnknownError(next.name);
        return outcome;
      },
      async (error, retries) => {
        const wait = backoff(next.metadata.properties, "commit.status-check", retries, started);
        if (wait === undefined || signal.aborted) throw error;
        await pause(wait, signal).catch(() => undefined);
      },
    );
  }

  async function checkStatus(base: TableVersion | undefined, next: TableVersion): Promise<SwapOutcome> {
    const expected = base?.metadataLocation;
    let pointer = await pointers.metadataLocation(next.name);
    if (pointer === expected && !signal.aborted) {
      // The first statement may still be in flight. At most one of the two can apply, and both say the same;
      // but this one may be rejected because the first has just landed, so only another look can tell.
      if ((await swap(next.name, expected, next.metadataLocation)) === "swapped") return "swapped";
      pointer = await pointers.metadataLocation(next.name);
    }
    if (pointer === next.metadataLocation) return "swapped";
    if (pointer === expected || pointer === undefined) return "unknown";
    return outcomeShownBy(await readMetadata(storage, pointer), base, next);
  }

  return {
    ...rest,
    serverOwns: () => "nothing",
    list: async (namespace) =>
      (await pointers.list()).filter((name) => name.namespace === (namespace ?? name.namespace)),
    load,
    peek: async (name) => peek({ storage }, await pointers.metadataLocation(name)),
    stage: async (_name, metadata) => ({ ...metadata, location: await vacantLocation(storage, metadata.location) }),
    create: (name, metadata) => store(name, undefined, metadata),
    async commit(base, requirements, updates) {
      if (!meets(base.metadata, requirements)) throw conflictOn(base.name);
      return store(base.name, base, applyUpdates(base.metadata, updates));
    },
  };
}

/** Stamps metadata as the successor of `base`. `unlogged` are the metadata files that fall off its log. */
function succeeding(
  base: TableVersion | undefined,
  next: TableMetadata,
): { metadata: TableMetadata; unlogged: string[] } {
  const previousMs = next["last-updated-ms"];
  const log = [...next["metadata-log"]];
  if (base) log.push({ "metadata-file": base.metadataLocation, "timestamp-ms": previousMs });
  const keep = Math.max(1, numberProperty(next.properties, "write.metadata.previous-versions-max"));
  const updatedMs = Math.max(Date.now(), previousMs, next["snapshot-log"].at(-1)?.["timestamp-ms"] ?? 0);
  return {
    metadata: { ...next, "last-updated-ms": updatedMs, "metadata-log": log.slice(-keep) },
    unlogged: log.slice(0, -keep).map((entry) => entry["metadata-file"]),
  };
}

/** Reads our commit's fate from metadata that somebody else committed since. */
function outcomeShownBy(head: TableMetadata, base: TableVersion | undefined, next: TableVersion): SwapOutcome {
  const sameUuid = head["table-uuid"] === next.metadata["table-uuid"];
  if (!base) return sameUuid ? "swapped" : "rejected";
  const log = head["metadata-log"].map((entry) => entry["metadata-file"]);
  if (log.includes(next.metadataLocation)) return "swapped";
  if (log.includes(base.metadataLocation)) return "rejected";
  // The log is too short to show who followed the base, but a new snapshot of ours may still be there.
  const earlier = new Set(base.metadata.snapshots.map((snapshot) => snapshot["snapshot-id"]));
  const ours = next.metadata.snapshots.find((snapshot) => !earlier.has(snapshot["snapshot-id"]));
  return head.snapshots.some((snapshot) => snapshot["snapshot-id"] === ours?.["snapshot-id"]) ? "swapped" : "unknown";
}

function missingMetadata(name: TableName, location: string, cause: Error): Scd2Error {
  return new Scd2Error(
    "refused",
    `The metadata file of ${formatTableName(name)}, ${location}, does not exist. Restore it, or point the table's ` +
      "row in the catalog at an earlier metadata file. If the table is gone for good, delete that row of iceberg_tables.",
    { cause },
  );
}
