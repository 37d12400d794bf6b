import { groupBy, pack, sumOf } from "../collections.ts";
import type { WriteTarget } from "../engine/target.ts";
import { partitionKey } from "../iceberg/partition.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import { overlappingGroups } from "./overlaps.ts";

/** A file under this share of the target size is small, as in Iceberg's own compaction. */
const SMALL_SHARE = 0.75;

/** A full-size file is rewritten only once its deletes cost its readers something. */
const MAX_DELETED_SHARE = 0.05;
const MAX_DELETE_FILES = 2;

const bytesOf = (files: readonly ScanFile[]): number => sumOf(files, ({ file }) => file.file_size_in_bytes);

/**
 * By partition, the groups of files that are worth merging or rewriting. Files that overlap are merged, and small ones
 * with their neighbours in key order, so that no key range covers another. Where the order is not known, small ones
 * come in order of size, which packs them the same way again.
 */
export function planCompaction(files: readonly ScanFile[], target: WriteTarget): Map<string, ScanFile[][]> {
  const isSmall = (group: readonly ScanFile[]): boolean => bytesOf(group) < target.fileBytes * SMALL_SHARE;
  const isWorthwhile = (group: readonly ScanFile[]): boolean =>
    group.length > 1 || group.some((each) => (isSmall(group) ? each.deletes.length > 0 : hasCostlyDeletes(each)));
  const plan = new Map<string, ScanFile[][]>();
  for (const [key, partition] of groupBy(files, ({ file }) => partitionKey(file))) {
    const inOrder =
      overlappingGroups(target, partition) ?? partition.map((each) => [each]).sort((a, b) => bytesOf(a) - bytesOf(b));
    const groups = pack(inOrder, (group) => (isSmall(group) ? bytesOf(group) : Infinity), target.fileBytes)
      .map((run) => run.flat())
      .filter(isWorthwhile);
    if (groups.length > 0) plan.set(key, groups);
  }
  return plan;
}

/** The delete files that apply to none of `files`. */
export function danglingDeletes(deletes: readonly DataFile[], files: readonly ScanFile[]): DataFile[] {
  const needed = new Set(files.flatMap((each) => each.deletes.map((file) => file.file_path)));
  return deletes.filter((file) => !needed.has(file.file_path));
}

function hasCostlyDeletes({ file, deletes }: ScanFile): boolean {
  const deleted = sumOf(deletes, (each) => each.record_count);
  return deletes.length > MAX_DELETE_FILES || deleted > file.record_count * MAX_DELETED_SHARE;
}
