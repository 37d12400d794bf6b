// Counts of rows and files, as far as the manifests tell them.
import { groupBy, sumOf } from "../../collections.ts";
import type { History } from "../../history/settings.ts";
import { indexEqualityDeletes } from "../../iceberg/equality-deletes.ts";
import { mayHoldLiveFiles, readManifestList } from "../../iceberg/manifest-list.ts";
import { type Entry, readManifests } from "../../iceberg/manifest-reader.ts";
import { currentSnapshot } from "../../iceberg/metadata.ts";
import { partitionKey } from "../../iceberg/partition.ts";
import { contentBytes, indexDeletes, targetOf } from "../../iceberg/position-deletes.ts";
import { mayMatch } from "../../iceberg/scan.ts";
import type { DataFile, RangeFilter, TableMetadata } from "../../iceberg/types.ts";
import type { Storage } from "../../storage/storage.ts";
import type { Bounds, Description } from "./types.ts";

/** The current snapshot's data and delete files, also those that scd2 cannot read. */
export async function liveEntries(storage: Storage, metadata: TableMetadata): Promise<Entry[]> {
  const manifests = (await readManifestList(storage, currentSnapshot(metadata))).filter(mayHoldLiveFiles);
  return (await readManifests(storage, metadata, manifests)).flat();
}

export const exactly = (count: number): Bounds => ({ min: count, max: count });

const recordsOf = (files: Iterable<DataFile>): number => sumOf(files, (file) => file.record_count);

/** A data file, and how many of its rows are deleted. */
interface Stored {
  readonly file: DataFile;
  readonly deleted: Bounds;
  /** Its position delete files. Undefined under an equality delete, which may match any number of rows. */
  readonly deletes: readonly DataFile[] | undefined;
}

function storedFiles(metadata: TableMetadata, entries: readonly Entry[]): Stored[] {
  const byContent = groupBy(entries, ({ file }) => file.content);
  const deletesOf = indexDeletes(byContent.get(1) ?? []);
  const equalitiesOf = indexEqualityDeletes(metadata, byContent.get(2) ?? []);
  return (byContent.get(0) ?? []).map((entry) => {
    const { file } = entry;
    const deletes = deletesOf(entry);
    const underEquality = equalitiesOf(entry).length > 0;
    // Two delete files may name one row, and one that names no single data file may have nothing of this one.
    const surely = Math.max(0, ...deletes.filter(targetOf).map((each) => each.record_count));
    const atMost = underEquality ? file.record_count : recordsOf(deletes);
    const deleted = { min: Math.min(file.record_count, surely), max: Math.min(file.record_count, atMost) };
    return { file, deleted, deletes: underEquality ? undefined : deletes };
  });
}

/** The live rows among those that `among` counts in each file. */
function liveRows(stored: readonly Stored[], among: (file: DataFile) => Bounds): Bounds {
  const parts = stored.map((each) => ({ ...each, rows: among(each.file) })).filter(({ rows }) => rows.max > 0);
  const fileByFile = sumOf(parts, ({ rows, deleted }) => Math.max(0, rows.min - deleted.max));
  // A delete file that several data files share counts once.
  const known = parts.filter(({ deletes }) => deletes);
  const together =
    sumOf(known, ({ rows }) => rows.min) - recordsOf(new Set(known.flatMap(({ deletes = [] }) => deletes)));
  return {
    min: Math.max(fileByFile, together),
    max: sumOf(parts, ({ file, rows, deleted }) => Math.min(rows.max, file.record_count - deleted.min)),
  };
}

/** How many of a file's stored rows are open. */
function openIn(metadata: TableMetadata, { validTo, openEnd }: History, file: DataFile): Bounds {
  const may = (range: Omit<RangeFilter, "fieldId">): boolean =>
    mayMatch(metadata, file, [{ fieldId: validTo.id, ...range }]);
  const all = file.record_count;
  if (openEnd === null) {
    const nulls = file.null_value_counts.get(validTo.id);
    if (nulls !== undefined) return exactly(nulls);
    // An empty range leaves only NULL to match.
    const [low, high] = validTo.type === "date" ? [0, 1] : [0n, 1n];
    return { min: may({}) ? 0 : all, max: may({ min: high, max: low, orNull: true }) ? all : 0 };
  }
  if (!may({ min: openEnd, max: openEnd })) return exactly(0);
  const [before, after] = typeof openEnd === "bigint" ? [openEnd - 1n, openEnd + 1n] : [openEnd - 1, openEnd + 1];
  return { min: may({ max: before, orNull: true }) || may({ min: after }) ? 0 : all, max: all };
}

export function countRows(
  metadata: TableMetadata,
  history: History | undefined,
  entries: readonly Entry[],
): Description["rows"] {
  const stored = storedFiles(metadata, entries);
  const total = liveRows(stored, (file) => exactly(file.record_count));
  const open = history && ((file: DataFile): Bounds => openIn(metadata, history, file));
  return {
    total,
    open: open ? liveRows(stored, open) : null,
    closed: open ? liveRows(stored, (file) => restOf(file.record_count, open(file))) : null,
    deleted: restOf(recordsOf(stored.map(({ file }) => file)), total),
  };
}

function restOf(whole: number, { min, max }: Bounds): Bounds {
  return { min: whole - max, max: whole - min };
}

export function countFiles(metadata: TableMetadata, entries: readonly Entry[]): Description["files"] {
  const data = entries.map(({ file }) => file).filter((file) => file.content === 0);
  const sizes = data.map((file) => file.file_size_in_bytes).sort((a, b) => a - b);
  return {
    data: data.length,
    deletes: entries.length - data.length,
    bytes: sumOf(entries, ({ file }) => contentBytes(file)),
    medianBytes: sizes[sizes.length >> 1] ?? 0,
    partitions: new Set(data.map(partitionKey)).size,
    oldLayout: data.filter((file) => file.spec_id !== metadata["default-spec-id"]).length,
  };
}
