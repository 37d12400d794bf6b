import { pack, sumOf } from "../collections.ts";
import { blamingFiles, DamagedFileError } from "../engine/damage.ts";
import { inBatches, type LocalFile, suspectsOf } from "../engine/duckdb/fetch.ts";
import type { DataFile, Field, ScanFile } from "../iceberg/types.ts";
import type { Run, Stage } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { MissingFileError } from "../storage/storage.ts";
import type { Findings } from "./findings.ts";

/** Bounds the position deletes that one statement holds in memory. */
const ROWS_PER_STATEMENT = 24_000_000;

export interface Reading {
  readonly files: readonly ScanFile[];
  /** The only columns needed, if not all are. */
  readonly columns?: readonly Field[];
  readonly stage: Stage;
  readonly findings: Findings;
}

export function withoutDeletes(file: DataFile): ScanFile {
  return { file, deletes: [] };
}

/**
 * Hands the files to `work`, a local group at a time. A file that cannot be read is noted and left out, and the
 * rest of its group is tried again: so `work` must keep nothing when it fails.
 */
export async function readFiles(
  run: Run,
  { files, columns, stage, findings }: Reading,
  work: (group: readonly LocalFile[]) => Promise<void>,
): Promise<void> {
  const session = await run.duckdb.session();
  const done = new Set<DataFile>();
  const isDue = ({ file, deletes }: ScanFile): boolean =>
    !done.has(file) && ![file, ...deletes].some((each) => findings.isLost(each.file_path));

  async function readGroup(group: readonly LocalFile[]): Promise<void> {
    const started = performance.now();
    await blamingFiles(session, suspectsOf(group), () => work(group));
    for (const { file } of group) done.add(file);
    stage.done({
      name: `${group.length} files`,
      rows: sumOf(group, ({ file }) => file.record_count),
      bytes: sumOf(group, ({ file }) => file.file_size_in_bytes),
      seconds: secondsSince(started),
    });
  }

  stage.expect(sumOf(files.filter(isDue), ({ file }) => file.record_count));
  for (;;) {
    try {
      for await (const batch of inBatches(run, files.filter(isDue), columns)) {
        for (const group of pack(batch, ({ file }) => file.record_count, ROWS_PER_STATEMENT)) await readGroup(group);
      }
      return;
    } catch (error) {
      if (!(error instanceof MissingFileError || error instanceof DamagedFileError)) throw error;
      if (findings.isLost(error.location)) throw error;
      if (error instanceof MissingFileError) findings.addOnce("missing-file", error.location);
      else
        findings.addOnce(
          "unreadable-file",
          error.location,
          /\((.*)\)$/s.exec(error.message.replaceAll(error.location, "the file"))?.[1],
        );
    }
  }
}
