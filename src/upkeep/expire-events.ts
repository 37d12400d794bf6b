import type { TableName } from "../catalog/catalog.ts";
import { peek } from "../catalog/places.ts";
import { findTable, loadTable, type Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { withOnly } from "../catalog/updates.ts";
import { mapInPool } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import { EVENTS_OF, EVENTS_TAG_PREFIX, eventsTableName } from "../history/events-table.ts";
import { type EventsState, type LoadState, STATE_KEY } from "../history/state.ts";
import { nextTimestamp, withCurrentSnapshot } from "../iceberg/metadata.ts";
import type { Snapshot, TableMetadata } from "../iceberg/types.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { type Expired, expireSnapshots } from "./expire.ts";
import { type Orphans, removeOrphans } from "./orphans.ts";

interface EventsExpiry {
  readonly orphanAgeMs: number;
  readonly dryRun: boolean;
  /** The history's own expiry, which a dry run has not committed. */
  unexpired(history: TableMetadata): TableMetadata;
}

/** A history's events table, also one that its state no longer names. */
export async function findCompanion(run: EngineContext, history: Table): Promise<Table | undefined> {
  const named = eventsNamedBy(history.metadata).at(-1)?.table;
  const name = named ?? eventsTableName(history.name);
  const owner = (await peek(run, await run.catalog.metadataLocation(name))).properties?.[EVENTS_OF];
  const isOwn = named ? owner !== undefined : owner === formatTableName(history.name);
  return isOwn ? findTable(run, name) : undefined;
}

/** Drops the snapshots of an events table that no history names or is about to. `history` is from before its expiry. */
export async function expireEvents(
  run: EngineContext,
  history: Table,
  name: TableName,
  { orphanAgeMs, dryRun, unexpired }: EventsExpiry,
): Promise<{ expired: Expired; orphans: Orphans }> {
  async function shorten(events: TableMetadata): Promise<TableMetadata> {
    const { metadata } = await loadTable(run, history.name);
    const everNamed = namedIn(events, [history.metadata, metadata]);
    // A load commits to the history only if that has not moved since it began. So a snapshot that is older than a
    // named one has had its chance. A newer one may be a running load's, for as long as a new file may.
    const settled = Math.max(0, ...everNamed.map((snapshot) => snapshot["sequence-number"]));
    const awaited = events.snapshots.filter(
      (snapshot) => snapshot["sequence-number"] > settled && Date.now() - snapshot["timestamp-ms"] < orphanAgeMs,
    );
    const named = namedIn(events, [dryRun ? unexpired(metadata) : metadata]);
    if (named.length + awaited.length === events.snapshots.length) return events;
    return keeping(events, [...awaited, ...namedIn(events, await otherTables(run, history.name)), ...named]);
  }

  const expired = await expireSnapshots(run, name, shorten, dryRun);
  return { expired, orphans: await removeOrphans(run, name, orphanAgeMs, dryRun) };
}

function eventsNamedBy({ snapshots = [] }: Partial<TableMetadata>): EventsState[] {
  return snapshots.flatMap(({ summary }) => (JSON.parse(summary?.[STATE_KEY] ?? "{}") as LoadState).events ?? []);
}

function namedIn(events: TableMetadata, histories: readonly Partial<TableMetadata>[]): Snapshot[] {
  const ids = new Set(histories.flatMap(eventsNamedBy).map(({ snapshotId }) => snapshotId));
  return events.snapshots.filter((snapshot) => ids.has(String(snapshot["snapshot-id"])));
}

/** A history that another engine renamed keeps its events table, which a new one of the old name then shares. */
async function otherTables(run: EngineContext, history: TableName): Promise<Partial<TableMetadata>[]> {
  const names = (await run.catalog.list()).filter((name) => formatTableName(name) !== formatTableName(history));
  return mapInPool(names, FILES_AT_ONCE, async (name) => {
    const { snapshots } = await peek(run, await run.catalog.metadataLocation(name));
    return { snapshots: snapshots?.filter(({ summary }) => summary?.[STATE_KEY]?.includes('"events"')) };
  });
}

/** Keeps these snapshots, and those of users' own tags and branches. If main's goes, main moves to the last given. */
function keeping(metadata: TableMetadata, snapshots: readonly Snapshot[]): TableMetadata {
  const refs = Object.entries(metadata.refs);
  const kept = new Set([
    ...snapshots.map((snapshot) => snapshot["snapshot-id"]),
    ...refs
      .filter(([name]) => name !== "main" && !name.startsWith(EVENTS_TAG_PREFIX))
      .map(([, ref]) => ref["snapshot-id"]),
  ]);
  const next = withOnly(
    { ...metadata, refs: Object.fromEntries(refs.filter(([, ref]) => kept.has(ref["snapshot-id"]))) },
    kept,
  );
  if (next.refs.main) return next;
  const head = snapshots.at(-1)?.["snapshot-id"];
  if (head === undefined) return { ...next, "current-snapshot-id": undefined };
  return withCurrentSnapshot(next, head, nextTimestamp(metadata));
}
