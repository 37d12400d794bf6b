import { groupBy, pack, sumOf } from "../collections.ts";
import { partitionKey } from "../iceberg/partition.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";

/** A file under this share of the target size is small, as in Iceberg's own compaction. */
export const SMALL_SHARE = 0.75;

/** A full-size file is rewritten only once its deletes cost its readers something. */
const MAX_DELETED_SHARE = 0.05;
const MAX_DELETE_FILES = 2;

/** The files worth rewriting, by partition. Small ones come in order of size, which packs them the same way again. */
export function planCompaction(files: readonly ScanFile[], targetBytes: number): Map<string, ScanFile[]> {
  const bytesOf = ({ file }: ScanFile): number => file.file_size_in_bytes;
  const isSmall = (each: ScanFile): boolean => bytesOf(each) < targetBytes * SMALL_SHARE;
  const plan = new Map<string, ScanFile[]>();
  for (const [key, partition] of groupBy(files, ({ file }) => partitionKey(file))) {
    const small = partition.filter(isSmall).sort((a, b) => bytesOf(a) - bytesOf(b));
    const bins = pack(small, bytesOf, targetBytes).filter(
      (bin) => bin.length > 1 || bin.some(({ deletes }) => deletes.length > 0),
    );
    const chosen = [...bins.flat(), ...partition.filter((each) => !isSmall(each) && hasCostlyDeletes(each))];
    if (chosen.length > 0) plan.set(key, chosen);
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
