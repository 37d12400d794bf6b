// Writes stored files' live rows again under a table's current partitioning, in bounded memory and scratch space.
import { groupBy, pack } from "../collections.ts";
import { type EngineContext, type Stage, startPart } from "../engine/context.ts";
import { namingDamage } from "../engine/damage.ts";
import { refuseChangedBytes } from "../engine/duckdb/checksum.ts";
import { bytesOf, inBatches, type LocalFile, rowsOf, suspectsOf } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import { type SavedRows, saveRows, writeSaved } from "../engine/duckdb/sort.ts";
import { withLineage } from "../engine/duckdb/write.ts";
import { nameList, quoteName } from "../engine/sql.ts";
import type { WriteTarget } from "../engine/target.ts";
import { LINEAGE_FIELDS } from "../iceberg/lineage.ts";
import { partitionKey } from "../iceberg/partition.ts";
import type { DataFile, Field, ScanFile, TableMetadata } from "../iceberg/types.ts";
import { requireSameRowCount } from "./compact.ts";

/** The files that are sorted together. The scratch folder holds them a few times over. */
const SHARE_BYTES = 2 ** 31;
/** Bounds the position deletes that one statement holds in memory. */
const ROWS_PER_STATEMENT = 24_000_000;

/** Some of a table's files, to be read as `fields`. */
export interface StoredRows {
  readonly metadata: TableMetadata;
  readonly fields: readonly Field[];
  readonly files: readonly ScanFile[];
}

/** Neighbouring partitions stay together, so that few of the new files overlap. */
export function inShares(files: readonly ScanFile[]): ScanFile[][] {
  const partitions = [...groupBy(files, ({ file }) => partitionKey(file))];
  const ordered = partitions.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  return pack(
    ordered.flatMap(([, partition]) => partition),
    ({ file }) => file.file_size_in_bytes,
    SHARE_BYTES,
  );
}

/** Hands `work` a SELECT of the live rows, a few files at a time. */
export async function readInParts(
  run: EngineContext,
  stage: Stage,
  { metadata, fields, files }: StoredRows,
  work: (select: string, part: readonly LocalFile[]) => Promise<void>,
  columns?: readonly Field[],
): Promise<void> {
  const session = await run.duckdb.session();
  for await (const batch of inBatches(run, files, columns)) {
    for (const part of pack(batch, ({ file }) => file.record_count, ROWS_PER_STATEMENT)) {
      const done = startPart(stage);
      const select = await selectRows(session, metadata, fields, part);
      await namingDamage(session, suspectsOf(part), () => work(select, part));
      done(`${part.length} files`, rowsOf(part), bytesOf(part));
    }
  }
}

/** Returns files in the scratch folder, whose rows keep their lineage. `selectList` makes the target's columns from the stored ones. */
export async function copyRows(
  run: EngineContext,
  stage: Stage,
  stored: StoredRows,
  target: WriteTarget,
  selectList: string = nameList(stored.fields),
): Promise<DataFile[]> {
  const session = await run.duckdb.session();
  const saved: SavedRows[] = [];
  const lineage = stored.files.some(({ file }) => file.lineage) ? LINEAGE_FIELDS : [];
  const columns = [selectList, ...lineage.map(({ name }) => quoteName(name))].join(", ");
  await readInParts(run, stage, { ...stored, fields: [...stored.fields, ...lineage] }, async (select, part) => {
    await refuseChangedBytes(suspectsOf(part));
    saved.push(await saveRows(run, session, `SELECT ${columns} FROM (${select})`));
  });
  const written = await writeSaved(run, session, lineage.length > 0 ? withLineage(target) : target, saved);
  await requireSameRowCount(run, stored.metadata, stored.files, written);
  return written;
}
