import { groupBy, sumOf } from "../collections.ts";
import type { LocalFile } from "../engine/duckdb/fetch.ts";
import type { Session } from "../engine/engine.ts";
import { readParquet } from "../engine/sql.ts";
import { partitionKey } from "../iceberg/partition.ts";
import { targetOf } from "../iceberg/position-deletes.ts";
import type { DataFile } from "../iceberg/types.ts";
import type { Findings } from "./findings.ts";

/** A data file that a delete file names, and how often. */
export interface Target {
  readonly location: string;
  readonly rows: bigint;
}

/** Holds each position delete file against its manifest entry. `dataFiles` are the live ones, by location. */
export async function auditDeleteFiles(
  session: Session,
  files: readonly LocalFile[],
  dataFiles: ReadonlyMap<string, DataFile>,
  findings: Findings,
): Promise<void> {
  const targets = await session.all<Target & { file: number }>(`
    SELECT CAST(file_index AS INTEGER) AS file, file_path AS location, count(pos) AS rows
    FROM ${readParquet(files.map((each) => each.path))}
    GROUP BY ALL`);
  const byFile = groupBy(targets, (target) => target.file);
  for (const [index, { file }] of files.entries()) judgeDeleteFile(file, byFile.get(index) ?? [], dataFiles, findings);
}

/** Readers pick delete files by partition and by target, so if either is wrong, deleted rows come back. */
export function judgeDeleteFile(
  file: DataFile,
  named: readonly Target[],
  dataFiles: ReadonlyMap<string, DataFile>,
  findings: Findings,
): void {
  const rows = sumOf(named, (target) => Number(target.rows));
  if (rows !== file.record_count) {
    findings.addOnce("file-row-count", file.file_path, `${rows} rows, not ${file.record_count}`);
  }
  for (const { location } of named) {
    const data = dataFiles.get(location);
    if (data && partitionKey(data) !== partitionKey(file)) {
      findings.addOnce("file-partition", file.file_path, `it deletes rows of ${location}, in another partition`);
    }
    if ((targetOf(file) ?? location) !== location) {
      findings.addOnce(
        "file-bounds",
        file.file_path,
        `it deletes rows of ${location}, not of the file it is listed for`,
      );
    }
  }
}
