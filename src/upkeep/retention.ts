// Which snapshots stay, by the rules of Iceberg's own expiry.
import { withOnly } from "../catalog/updates.ts";
import { STATE_TAG, stateSnapshot } from "../history/state.ts";
import { ancestors, currentSnapshot, snapshotById, withTag } from "../iceberg/metadata.ts";
import { numberProperty } from "../iceberg/properties.ts";
import type { Snapshot, SnapshotRef, TableMetadata } from "../iceberg/types.ts";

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
  const kept = keptSnapshots({ ...metadata, refs: Object.fromEntries(refs) }, retention, nowMs);
  return withOnly({ ...metadata, refs: Object.fromEntries(refs) }, kept);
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
