import { groupBy, pack, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import type { DataFile, Field, ScanFile, TableMetadata } from "../../iceberg/types.ts";
import { MissingFileError } from "../../storage/storage.ts";
import { type EngineContext, secondsSince } from "../context.ts";
import { DamagedFileError, namingDamage } from "../damage.ts";
import type { DeleteTarget, FileGroup, FileScan, Scanner } from "../scanner.ts";
import type { Session } from "../session.ts";
import { ADDRESS, readParquet } from "../sql.ts";
import { fileNumberSql } from "./address.ts";
import { inBatches, type LocalFile, suspectsOf, withoutDeletes } from "./fetch.ts";
import { HASHING } from "./hashing.ts";
import { selectRows } from "./select.ts";
import { spilledSlices } from "./slices.ts";

/** Bounds the position deletes that one statement holds in memory. */
const ROWS_PER_STATEMENT = 24_000_000;

/** Hands the files to `work`, a local group at a time. The rest of a lost file's group is tried again. */
export async function readFiles(
  run: EngineContext,
  { stage, lost }: FileScan,
  files: readonly ScanFile[],
  work: (group: readonly LocalFile[], session: Session) => Promise<void>,
  columns?: readonly Field[],
): Promise<void> {
  const session = await run.duckdb.session();
  const done = new Set<DataFile>();
  const isDue = ({ file, deletes }: ScanFile): boolean =>
    !done.has(file) && ![file, ...deletes].some((each) => lost.isLost(each.file_path));

  async function readGroup(group: readonly LocalFile[]): Promise<void> {
    const started = performance.now();
    await namingDamage(session, suspectsOf(group), () => work(group, session));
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
      if (lost.isLost(error.location)) throw error;
      lost.addLost(error);
    }
  }
}

function groupOf(session: Session, metadata: TableMetadata, files: readonly LocalFile[]): FileGroup {
  return {
    files: files.map(({ file }) => file),
    liveRows: (fields) => selectRows(session, metadata, fields, files),
    async aggregate<T>(fields: readonly Field[], aggregates: string) {
      const numbers = new Map(files.map(({ file }, index) => [file, index]));
      const numberOf = (file: DataFile): number => required(numbers.get(file), "a file's number");
      const whole = files.map((each) => ({ ...each, deletes: [], deletePaths: [] }));
      const found = await session.all<T & { file: number }>(`
        SELECT ${fileNumberSql(ADDRESS)} AS file, ${aggregates}
        FROM (${await selectRows(session, metadata, fields, whole, numberOf)}) GROUP BY 1`);
      const byNumber = new Map(found.map((each) => [each.file, each]));
      return (file) => byNumber.get(numberOf(file));
    },
  };
}

export function duckDbScanner(run: EngineContext): Scanner {
  return {
    hashing: HASHING,
    readsIdentityPartitions: true,
    expectLocalDecoding() {},

    scanData: (scan, files, work, columns) =>
      readFiles(run, scan, files, (group, session) => work(groupOf(session, scan.metadata, group)), columns),

    scanDeletes: (scan, files, found) =>
      readFiles(run, scan, files.map(withoutDeletes), async (group, session) => {
        const targets = await session.all<DeleteTarget & { file: number }>(`
          SELECT CAST(file_index AS INTEGER) AS file, file_path AS location, count(pos) AS rows
          FROM ${readParquet(group.map(({ path }) => path))} GROUP BY ALL`);
        const byFile = groupBy(targets, ({ file }) => file);
        for (const [index, { file }] of group.entries()) found(file, byFile.get(index) ?? []);
      }),

    slices: (key, size) => spilledSlices(run, key, size),

    groupWithExamples: (session, { select, by, aggregates, examples }) =>
      session.all(`SELECT ${by}, ${aggregates}, min(example, ${examples}) AS examples FROM (${select}) GROUP BY ${by}`),
  };
}
