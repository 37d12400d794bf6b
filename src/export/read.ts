import { allFinished, pack } from "../collections.ts";
import { namingDamage } from "../engine/damage.ts";
import { fileNumberSql, numbering } from "../engine/duckdb/address.ts";
import { refuseChangedBytes } from "../engine/duckdb/checksum.ts";
import { prefetch, suspectsOf } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import type { Session } from "../engine/session.ts";
import { ADDRESS } from "../engine/sql.ts";
import { required } from "../errors.ts";
import type { Field, ScanFile } from "../iceberg/types.ts";
import type { Selection } from "../query/selection.ts";
import type { Run } from "../run/run.ts";

/** SQL: the place of a row's file among the selection's files. */
export const FILE_NUMBER = fileNumberSql(ADDRESS);

const GROUP_BYTES = 64 << 20;
const GROUP_FILES = 500;

/** Some of the selection's files, by their places. */
export interface FileGroup {
  readonly files: readonly number[];
}

export function fileAt({ files }: Selection, number: number): ScanFile {
  return required(files[number], "a file");
}

export function inGroups(selection: Selection, numbers: Iterable<number>): FileGroup[] {
  const weightOf = (number: number): number =>
    Math.max(fileAt(selection, number).file.file_size_in_bytes, GROUP_BYTES / GROUP_FILES);
  return pack(numbers, weightOf, GROUP_BYTES).map((files) => ({ files }));
}

/**
 * Gives `work` a SELECT of each group's chosen rows, side by side. Only a few groups are in the scratch folder at a
 * time. With `columns`, only those are fetched; otherwise the files' checksums are verified too.
 */
export async function readGroups<G extends FileGroup>(
  run: Run,
  selection: Selection,
  groups: readonly G[],
  work: (group: G, select: string, session: Session) => Promise<void>,
  columns?: readonly Field[],
): Promise<void> {
  const { table, schema, condition } = selection;
  const numberOf = numbering(selection.files);
  const scans = groups.map(({ files }) => files.map((number) => fileAt(selection, number)));
  const prefetcher = prefetch(run, scans, 1, columns);
  try {
    await run.duckdb.sideBySide([...groups.entries()], async ([index, group], session) => {
      const { files, release } = await prefetcher.take(index);
      const suspects = suspectsOf(files);
      const reading = namingDamage(session, suspects, async () => {
        const rows = await selectRows(session, table.metadata, columns ?? schema.fields, files, numberOf);
        await work(group, `SELECT * FROM (${rows}) WHERE ${condition}`, session);
      });
      await allFinished([refuseChangedBytes(columns ? [] : suspects), reading]);
      await release();
    });
  } finally {
    await prefetcher.close();
  }
}
