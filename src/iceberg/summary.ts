import { sumOf } from "../collections.ts";
import type { Storage } from "../storage/storage.ts";
import { liveCounts, readManifestList } from "./manifest-list.ts";
import { partitionKey } from "./partition.ts";
import { contentBytes, isVector } from "./position-deletes.ts";
import type { DataFile, Snapshot } from "./types.ts";

interface Measure {
  readonly name: string;
  /** The spec says `deleted-` of some and `removed-` of others. */
  readonly removal: "deleted" | "removed";
  readonly hasTotal: boolean;
  readonly of: (file: DataFile) => number;
}

const MEASURES: readonly Measure[] = [
  { name: "data-files", removal: "deleted", hasTotal: true, of: (file) => Number(file.content === 0) },
  { name: "records", removal: "deleted", hasTotal: true, of: (file) => rowsOf(file, 0) },
  { name: "files-size", removal: "removed", hasTotal: true, of: contentBytes },
  { name: "delete-files", removal: "removed", hasTotal: true, of: (file) => Number(file.content !== 0) },
  {
    name: "position-delete-files",
    removal: "removed",
    hasTotal: false,
    of: (file) => Number(file.content === 1 && !isVector(file)),
  },
  { name: "dvs", removal: "removed", hasTotal: false, of: (file) => Number(isVector(file)) },
  { name: "position-deletes", removal: "removed", hasTotal: true, of: (file) => rowsOf(file, 1) },
  { name: "equality-delete-files", removal: "removed", hasTotal: false, of: (file) => Number(file.content === 2) },
  { name: "equality-deletes", removal: "removed", hasTotal: true, of: (file) => rowsOf(file, 2) },
];

/** Other engines choose by this label which snapshots to check their own commits against. */
export function operationOf(added: readonly DataFile[], removed: readonly DataFile[]): string {
  if (removed.length === 0 && added.every((file) => file.content === 0)) return "append";
  return added.some((file) => file.content === 0) ? "overwrite" : "delete";
}

/** A snapshot's totals as its manifest list has them. Those that it lacks come from the summary, if the two agree. */
export async function totalsOf(storage: Storage, snapshot: Snapshot): Promise<Snapshot["summary"]> {
  const manifests = await readManifestList(storage, snapshot);
  const [data, deletes] = [liveCounts(manifests, 0), liveCounts(manifests, 1)];
  if (!data || !deletes) return snapshot.summary;
  const counted = {
    "total-data-files": String(data.files),
    "total-records": String(data.rows),
    "total-delete-files": String(deletes.files),
    ...(deletes.files === 0 && { "total-position-deletes": "0", "total-equality-deletes": "0" }),
  };
  const { summary } = snapshot;
  const deleted = Number(summary["total-position-deletes"] ?? 0) + Number(summary["total-equality-deletes"] ?? 0);
  const agrees = deleted === deletes.rows && Object.entries(counted).every(([key, n]) => (summary[key] ?? n) === n);
  return { ...(agrees && summary), ...counted };
}

/** Deltas and totals. With no `base` totals, the added files are all that the table holds. */
export function countsOf(
  base: Snapshot["summary"] | undefined,
  added: readonly DataFile[],
  removed: readonly DataFile[],
): Record<string, string> {
  const counts: Record<string, string> = {};
  for (const { name, removal, hasTotal, of } of MEASURES) {
    const plus = sumOf(added, of);
    const minus = sumOf(removed, of);
    if (plus > 0) counts[`added-${name}`] = String(plus);
    if (minus > 0) counts[`${removal}-${name}`] = String(minus);
    // NaN, and so left out, when the base has no such total.
    const total = base ? Number(base[`total-${name}`]) + plus - minus : plus;
    if (hasTotal && total >= 0) counts[`total-${name}`] = String(total);
  }
  counts["changed-partition-count"] = String(new Set([...added, ...removed].map(partitionKey)).size);
  return counts;
}

/** Null if the summary has no such count. */
export function summaryCount(snapshot: Snapshot | undefined, key: string): number | null {
  const text = snapshot?.summary[key] ?? "";
  return /^\d+$/.test(text) ? Number(text) : null;
}

/** The stored rows less the deleted ones. Null where the totals cannot tell. */
export function liveRowsOf(snapshot: Snapshot | undefined): number | null {
  const stored = summaryCount(snapshot, "total-records");
  if (stored === null || summaryCount(snapshot, "total-equality-deletes")) return null;
  const deleted = summaryCount(snapshot, "total-position-deletes");
  if (deleted === null && summaryCount(snapshot, "total-delete-files")) return null;
  const live = stored - (deleted ?? 0);
  return live < 0 ? null : live;
}

function rowsOf(file: DataFile, content: DataFile["content"]): number {
  return file.content === content ? file.record_count : 0;
}
