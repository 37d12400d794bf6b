import { groupBy, pack, sumOf } from "../../collections.ts";
import { ownDeletes, writePositionDeletes } from "../../engine/duckdb/position-deletes.ts";
import { rewriteFiles } from "../../engine/duckdb/rewrite.ts";
import type { Uploads } from "../../engine/duckdb/uploads.ts";
import { partitionKey } from "../../iceberg/partition.ts";
import type { DataFile, ScanFile } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { type Load, modeOf } from "../context.ts";
import type { Plan } from "./plan.ts";

/** What happens to each file. */
export interface FileWork {
  /** Staged files that go in as they are. */
  readonly ready: readonly DataFile[];
  /** Staged and stored files that are written again without their dropped rows. */
  readonly rewritten: readonly ScanFile[];
  /** Stored files that get a position delete file. */
  readonly marked: readonly ScanFile[];
  /** Data and delete files that leave the table. */
  readonly removed: readonly DataFile[];
}

/** Sorting files this small costs less than keeping them apart. */
const MERGE_BELOW_BYTES = 256 << 10;

function mergingTiny(files: readonly ScanFile[], fileBytes: number): ScanFile[][] {
  const bytesOf = ({ file }: ScanFile): number => file.file_size_in_bytes;
  const tiny = files.filter((each) => bytesOf(each) < MERGE_BELOW_BYTES);
  return [
    ...files.filter((each) => bytesOf(each) >= MERGE_BELOW_BYTES).map((each) => [each]),
    ...[...groupBy(tiny, ({ file }) => partitionKey(file)).values()].flatMap((some) => pack(some, bytesOf, fileBytes)),
  ];
}

export function assignWork(load: Load, { staged, stored, dropped }: Plan): FileWork {
  // Two delete files may name the same row, so only one of them can be counted on.
  const keepsRows = (each: ScanFile): boolean =>
    dropped.countIn(each.file) + sumOf(ownDeletes(each).slice(0, 1), (file) => file.record_count) <
    each.file.record_count;
  const trimmed = staged.filter((file) => dropped.countIn(file) > 0).map((file) => ({ file, deletes: [] }));
  const marked = modeOf(load) === "merge-on-read" ? stored.filter(keepsRows) : [];
  const isMarked = new Set(marked);
  const leaving = stored.filter((each) => !isMarked.has(each));
  return {
    ready: staged.filter((file) => dropped.countIn(file) === 0),
    rewritten: [...trimmed, ...leaving].filter(keepsRows),
    marked,
    removed: [...leaving.map(({ file }) => file), ...marked.flatMap(ownDeletes)],
  };
}

/** Writes and uploads every new file, and returns their entries. */
export async function rewrite(
  { run, target }: Load,
  stage: Stage,
  { dropped }: Plan,
  work: FileWork,
  uploads: Uploads,
): Promise<DataFile[]> {
  await uploads.add(work.ready);
  await rewriteFiles(
    run,
    stage,
    { target, groups: mergingTiny(work.rewritten, target.fileBytes), without: dropped },
    uploads,
  );
  await writePositionDeletes(run, stage, { target, files: work.marked, rows: dropped }, uploads);
  return uploads.finished();
}
