import { allFinished, groupBy, pack, sumOf } from "../collections.ts";
import { blamingFiles } from "../engine/damage.ts";
import type { Session } from "../engine/engine.ts";
import { required } from "../errors.ts";
import { partitionKey } from "../iceberg/partition.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";
import type { Run, Stage } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { ADDRESS, type FileNumbers, fileNumberSql, type RowSet, selectAddresses } from "./address.ts";
import { refuseChangedBytes } from "./checksum.ts";
import { BATCH_ROWS } from "./copy.ts";
import { type LocalFile, Prefetcher, suspectsOf } from "./fetch.ts";
import { PART } from "./partitions.ts";
import { selectRows } from "./select.ts";
import type { WriteTarget } from "./target.ts";
import type { Uploads } from "./uploads.ts";
import { reportFiles, writeFiles } from "./write.ts";

export interface Rewrite {
  readonly target: WriteTarget;
  readonly files: readonly ScanFile[];
  /** Rows to leave out, besides those that delete files remove. */
  readonly without?: RowSet;
  /** Smaller files of one partition are merged, which costs a sort. */
  readonly mergeBelowBytes: number;
}

/** An anti-join with more rows than this may spill, and then loses the order. */
const ROWS_HASHED_IN_MEMORY = 1_000_000;

const rowsOf = (files: readonly ScanFile[]): number => sumOf(files, ({ file }) => file.record_count);
const bytesOf = ({ file }: ScanFile): number => file.file_size_in_bytes;

/** The files of each statement, largest first so that the workers finish together. */
function planStatements({ files, target, mergeBelowBytes }: Rewrite): ScanFile[][] {
  const jobs = [...groupBy(files, ({ file }) => partitionKey(file)).values()].flatMap((partition) => [
    ...partition.filter((each) => bytesOf(each) >= mergeBelowBytes).map((each) => [each]),
    ...pack(
      partition.filter((each) => bytesOf(each) < mergeBelowBytes),
      bytesOf,
      target.fileBytes,
    ),
  ]);
  // A statement costs as much as writing some thousands of rows, so tiny jobs share one.
  const bySize = jobs.sort((a, b) => rowsOf(b) - rowsOf(a));
  return pack(bySize, rowsOf, BATCH_ROWS).map((group) => group.flat());
}

async function rewriteTogether(
  run: Run,
  session: Session,
  { target, without }: Rewrite,
  files: readonly LocalFile[],
): Promise<DataFile[]> {
  const entries = files.map(({ file }) => file);
  const numberOf: FileNumbers = without?.numberOf ?? ((file) => entries.indexOf(file));
  const partitions = [...groupBy(entries, partitionKey).values()];
  const parts = partitions.flatMap((group, part) => group.map((file) => `WHEN ${numberOf(file)} THEN ${part}`));
  const part = partitions.length === 1 ? "0" : `CASE ${fileNumberSql(ADDRESS)} ${parts.join(" ")} END`;
  const select = `SELECT * EXCLUDE (${ADDRESS}), ${part} AS ${PART}
    FROM (${await selectRows(session, target.metadata, target.schema.fields, files, numberOf)})
    ${without ? `ANTI JOIN (${selectAddresses(without, entries)}) USING (${ADDRESS})` : ""}`;

  const { file, deletes } = required(files[0], "a file");
  const hashed = (without?.countIn(file) ?? 0) + sumOf(deletes, (each) => each.record_count);
  const inOrder = target.sortOrderId !== undefined && file.sort_order_id === target.sortOrderId;
  return writeFiles(run, session, target, {
    select,
    partitions: partitions.map((group) => required(group[0], "a file")),
    count: rowsOf(files),
    sorted: files.length === 1 && inOrder && hashed <= ROWS_HASHED_IN_MEMORY,
  });
}

/** Writes the files' live rows again, side by side, each row in the partition that it had. */
export async function rewriteFiles(run: Run, stage: Stage, rewrite: Rewrite, uploads: Uploads): Promise<void> {
  const statements = planStatements(rewrite);
  const prefetcher = new Prefetcher(run, statements, run.engine.threads);
  stage.expect(sumOf(rewrite.files, ({ file }) => file.record_count - (rewrite.without?.countIn(file) ?? 0)));
  try {
    await run.engine.sideBySide([...statements.keys()], async (index, session) => {
      const { files, release } = await prefetcher.take(index);
      const start = performance.now();
      const suspects = suspectsOf(files);
      const verified = refuseChangedBytes(suspects);
      const writing = blamingFiles(session, suspects, () => rewriteTogether(run, session, rewrite, files));
      await allFinished<unknown>([verified, writing]);
      const written = await writing;
      reportFiles(stage, rewrite.target, written, secondsSince(start));
      await release();
      await uploads.add(written);
    });
  } finally {
    await prefetcher.close();
  }
}
