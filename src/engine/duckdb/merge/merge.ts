import { commitChange } from "../../../catalog/commit.ts";
import { groupBy, pack, sumOf } from "../../../collections.ts";
import { isFormatV3 } from "../../../iceberg/metadata.ts";
import { partitionKey } from "../../../iceberg/partition.ts";
import { targetOf } from "../../../iceberg/position-deletes.ts";
import type { DataFile, ScanFile } from "../../../iceberg/types.ts";
import type { Stage } from "../../context.ts";
import type { Incoming, StagedMerge, ValidMerge } from "../../merge.ts";
import { takesDeletes } from "../../mode.ts";
import { withoutDeletes } from "../fetch.ts";
import { ownDeletes, writePositionDeletes } from "../position-deletes.ts";
import { rewriteFiles } from "../rewrite.ts";
import { type Uploads, withUploads } from "../uploads.ts";
import { writeVectors } from "../write-vectors.ts";
import { probe } from "./probe.ts";
import { type FileChange, validate } from "./validate.ts";
import { type Merge, openWorkspace, stage } from "./workspace.ts";

/** What happens to each file. */
interface FileWork {
  /** Staged files that go in as they are. */
  readonly ready: readonly DataFile[];
  /** Staged and stored files that are written again, without their dropped rows or with inherited row ids. */
  readonly rewritten: readonly ScanFile[];
  /** Stored files that get a position delete file or a deletion vector. */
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

/** A vector stands for all earlier position deletes, but a file of those may also be about other data files. */
function deletesOfItAlone({ file, deletes }: ScanFile): DataFile[] {
  return deletes.filter((each) => targetOf(each) === file.file_path);
}

function assignWork({ mode, target }: Merge, { staged, stored, dropped, heirs }: FileChange): FileWork {
  // Two delete files may name the same row, so only one of them can be counted on.
  const keepsRows = (each: ScanFile): boolean =>
    dropped.countIn(each.file) + sumOf(ownDeletes(each).slice(0, 1), (file) => file.record_count) <
    each.file.record_count;
  const isReady = (file: DataFile): boolean => dropped.countIn(file) === 0 && !heirs?.countIn(file);
  const trimmed = staged.filter((file) => !isReady(file)).map(withoutDeletes);
  const marked = stored.filter(keepsRows).filter(({ file, deletes }) => {
    const deleted = dropped.countIn(file) + sumOf(deletes, (each) => each.record_count);
    return takesDeletes(mode, { rows: file.record_count, bytes: file.file_size_in_bytes }, deleted);
  });
  const isMarked = new Set(marked);
  const leaving = stored.filter((each) => !isMarked.has(each));
  return {
    ready: staged.filter(isReady),
    rewritten: [...trimmed, ...leaving].filter(keepsRows),
    marked,
    removed: [
      ...leaving.map(({ file }) => file),
      ...marked.flatMap(isFormatV3(target.metadata) ? deletesOfItAlone : ownDeletes),
    ],
  };
}

/** Writes and uploads every new file, and returns their entries. */
async function rewrite(
  { run, target }: Merge,
  stage: Stage,
  { dropped, heirs }: FileChange,
  work: FileWork,
  uploads: Uploads,
): Promise<DataFile[]> {
  await uploads.add(work.ready);
  await rewriteFiles(
    run,
    stage,
    { target, groups: mergingTiny(work.rewritten, target.fileBytes), without: dropped, heirs },
    uploads,
  );
  const writeDeletes = isFormatV3(target.metadata) ? writeVectors : writePositionDeletes;
  await writeDeletes(run, stage, { target, files: work.marked, rows: dropped }, uploads);
  return uploads.finished();
}

function validMerge(merge: Merge, planned: FileChange): ValidMerge {
  const { run, table, change } = merge;
  const dataFiles = (files: readonly DataFile[]): number => files.filter((file) => file.content === 0).length;
  const work = assignWork(merge, planned);
  const files = { removed: dataFiles(work.removed), addedDeletes: work.marked.length };
  return {
    rows: planned.rows,
    estimateFiles: async () => ({ added: work.ready.length + work.rewritten.length, ...files }),
    rewrite: (finish) =>
      withUploads(run, table.metadata, async (uploads) => {
        const added = await run.stage(change.removeAll ? "store" : "rewrite", (step) =>
          rewrite(merge, step, planned, work, uploads),
        );
        return run.stage("commit", () =>
          finish(async (summary) => ({
            table: await commitChange(run, table, { ...change, summary, added, removed: [...work.removed] }),
            files: { added: dataFiles(added), ...files },
          })),
        );
      }),
  };
}

export async function stageMerge(merge: Merge, incoming: Incoming | undefined): Promise<StagedMerge> {
  const staged = incoming
    ? await incoming.reading(() => stage(merge, incoming))
    : { files: [], versions: 0, hasDistinctKeys: false };
  await incoming?.source.release();
  const work = await openWorkspace(merge, staged);
  return {
    probe: () => merge.run.stage("probe", (step) => probe(work, step)),
    validate: async (check) => validMerge(merge, await validate(work, check)),
  };
}
