import type { TableName } from "../catalog/catalog.ts";
import { commitMetadata } from "../catalog/commit.ts";
import { findTable, loadTable, type Table, type TableDeps } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { isTemporary } from "../catalog/temporary.ts";
import { withOnly } from "../catalog/updates.ts";
import { mapInPool } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import { EVENTS_OF, EVENTS_TAG_PREFIX, eventsTableName } from "../history/events-table.ts";
import { type EventsState, type LoadState, STATE_KEY, STATE_TAG, stateSnapshot } from "../history/state.ts";
import {
  ancestors,
  currentSnapshot,
  nextTimestamp,
  snapshotById,
  withCurrentSnapshot,
  withTag,
} from "../iceberg/metadata.ts";
import { numberProperty } from "../iceberg/properties.ts";
import type { Snapshot, SnapshotRef, TableMetadata } from "../iceberg/types.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { type Orphans, removeOrphans } from "./orphans.ts";
import { filesBeyond, filesInUse } from "./reachable.ts";
import { onLatest } from "./table.ts";

export interface Expired {
  readonly snapshots: number;
  /** Branches and tags past their age. */
  readonly refs: number;
  /** Data, delete, manifest and statistics files that only those snapshots needed. */
  readonly files: number;
}

export const NOTHING_EXPIRED: Expired = { snapshots: 0, refs: 0, files: 0 };

/** Expires what `shorten` leaves out. Commits first and deletes after, so that a crash in between leaves only orphans. */
export async function expireSnapshots(
  deps: TableDeps,
  name: TableName,
  shorten: (metadata: TableMetadata) => TableMetadata | Promise<TableMetadata>,
  dryRun: boolean,
): Promise<Expired> {
  const { expired, files } = await onLatest(deps, name, async (table) => {
    const { metadata } = table;
    const next = await shorten(metadata);
    const snapshots = metadata.snapshots.length - next.snapshots.length;
    const refs = Object.keys(metadata.refs).filter((ref) => !Object.hasOwn(next.refs, ref)).length;
    if (snapshots === 0 && refs === 0) return { expired: NOTHING_EXPIRED, files: [] };
    const unused = await filesBeyond(deps.storage, metadata, await filesInUse(deps.storage, next));
    const committed = dryRun ? next : (await commitMetadata(deps, table, next)).metadata;
    // A server may have applied the commit on top of a new branch, which can need those files. Else they are orphans.
    const kept = new Set(next.snapshots.map((snapshot) => snapshot["snapshot-id"]));
    const files = committed.snapshots.every((snapshot) => kept.has(snapshot["snapshot-id"])) ? [...unused] : [];
    return { expired: { snapshots, refs, files: files.length }, files };
  });
  if (!dryRun && files.length > 0) await deps.storage.remove(files);
  return expired;
}

// Which snapshots stay, by the rules of Iceberg's own expiry.

/** Each stands in for the table's property. A branch's own setting wins over both. */
export interface Retention {
  readonly maxAgeMs: number | undefined;
  readonly minSnapshots: number | undefined;
}

/** The metadata without its expired refs and snapshots. */
export function withoutExpired(base: TableMetadata, retention: Retention, nowMs: number): TableMetadata {
  // Another engine may have dropped the tag, or rolled back without it.
  const metadata = withTag(base, STATE_TAG, stateSnapshot(base, currentSnapshot(base))?.["snapshot-id"]);
  const refs = Object.entries(metadata.refs).filter(([name, ref]) => name === "main" || isAlive(metadata, ref, nowMs));
  const next = { ...metadata, refs: Object.fromEntries(refs) };
  return withOnly(next, keptSnapshots(next, retention, nowMs));
}

function isAlive(metadata: TableMetadata, ref: SnapshotRef, nowMs: number): boolean {
  const snapshot = snapshotById(metadata, ref["snapshot-id"]);
  const maxAgeMs = ref["max-ref-age-ms"] ?? numberProperty(metadata.properties, "history.expire.max-ref-age-ms");
  return snapshot !== undefined && nowMs - snapshot["timestamp-ms"] <= maxAgeMs;
}

function keptSnapshots(metadata: TableMetadata, retention: Retention, nowMs: number): Set<bigint> {
  const { properties, refs } = metadata;
  const maxAgeMs = retention.maxAgeMs ?? numberProperty(properties, "history.expire.max-snapshot-age-ms");
  const minSnapshots = retention.minSnapshots ?? numberProperty(properties, "history.expire.min-snapshots-to-keep");
  const isYoung = (snapshot: Snapshot, ageMs: number | bigint): boolean => nowMs - snapshot["timestamp-ms"] < ageMs;

  const kept: Snapshot[] = [];
  const onBranches = new Set<Snapshot>();
  for (const ref of Object.values(refs).filter(({ type }) => type === "branch")) {
    const line = ancestors(metadata, ref["snapshot-id"]);
    const count = Math.max(1, ref["min-snapshots-to-keep"] ?? minSnapshots);
    const end = line.findIndex(
      (each, index) => index >= count && !isYoung(each, ref["max-snapshot-age-ms"] ?? maxAgeMs),
    );
    kept.push(...(end < 0 ? line : line.slice(0, ref === refs.main ? throughState(metadata, line, end) : end)));
    for (const snapshot of line) onBranches.add(snapshot);
  }
  kept.push(...metadata.snapshots.filter((snapshot) => !onBranches.has(snapshot) && isYoung(snapshot, maxAgeMs)));
  return new Set([...kept, ...Object.values(refs)].map((item) => item["snapshot-id"]));
}

/**
 * Moves the end of main's kept snapshots back to the one that holds the state of the oldest of them, so that a
 * rollback to another engine's commit still finds it. The tagged snapshot needs no such line of parents.
 */
function throughState(metadata: TableMetadata, line: readonly Snapshot[], end: number): number {
  const holder = stateSnapshot(metadata, line[end - 1]);
  if (!holder || holder["snapshot-id"] === metadata.refs[STATE_TAG]?.["snapshot-id"]) return end;
  return line.indexOf(holder) + 1;
}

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
  const owner = (await run.catalog.peek(name)).properties?.[EVENTS_OF];
  const isOwn = named ? owner !== undefined : owner === formatTableName(history.name);
  return isOwn ? findTable(run, name) : undefined;
}

/** The events tables that any of a history's snapshots names, and the one that has its name. */
export async function companionsOf(
  run: EngineContext,
  name: TableName,
  metadata: Partial<TableMetadata>,
): Promise<TableName[]> {
  const named = new Map(eventsNamedBy(metadata).map(({ table }) => [formatTableName(table), table]));
  const own = eventsTableName(name);
  const companions: TableName[] = [];
  for (const [text, each] of new Map([...named, [formatTableName(own), own]])) {
    const owner = (await run.catalog.peek(each)).properties?.[EVENTS_OF];
    if (named.has(text) ? owner !== undefined : owner === formatTableName(name)) companions.push(each);
  }
  return companions;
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

export function eventsNamedBy({ snapshots = [] }: Partial<TableMetadata>): EventsState[] {
  return snapshots.flatMap(({ summary }) => (JSON.parse(summary?.[STATE_KEY] ?? "{}") as LoadState).events ?? []);
}

export function namedIn(events: TableMetadata, histories: readonly Partial<TableMetadata>[]): Snapshot[] {
  const ids = new Set(histories.flatMap(eventsNamedBy).map(({ snapshotId }) => snapshotId));
  return events.snapshots.filter((snapshot) => ids.has(String(snapshot["snapshot-id"])));
}

/** A history that another engine renamed keeps its events table, which a new one of the old name then shares. */
export async function otherTables(
  run: EngineContext,
  history: TableName,
): Promise<(Partial<TableMetadata> & { name: TableName })[]> {
  const names = (await run.catalog.list()).filter(
    (name) => formatTableName(name) !== formatTableName(history) && !isTemporary(name),
  );
  return mapInPool(names, FILES_AT_ONCE, async (name) => {
    const { snapshots } = await run.catalog.peek(name);
    return { name, snapshots: snapshots?.filter(({ summary }) => summary?.[STATE_KEY]?.includes('"events"')) };
  });
}

/** Keeps these snapshots, and those of users' own tags and branches. If main's goes, main moves to the last given. */
export function keeping(metadata: TableMetadata, snapshots: readonly Snapshot[]): TableMetadata {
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
