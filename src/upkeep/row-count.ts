import { sumOf } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import { inBatches } from "../engine/duckdb/fetch.ts";
import { quoteText, readParquet } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import type { DataFile, ScanFile } from "../iceberg/types.ts";

/** Refuses unless `written` has as many rows as the manifests and delete files say are live in `inputs`. */
export async function requireSameRowCount(
  run: EngineContext,
  inputs: readonly ScanFile[],
  written: readonly DataFile[],
): Promise<void> {
  const rowsOf = (files: Iterable<DataFile>): number => sumOf(files, (file) => file.record_count);
  const stored = rowsOf(inputs.map(({ file }) => file));
  const deletes = [...new Set(inputs.flatMap((each) => each.deletes))];
  if (rowsOf(written) === stored - rowsOf(deletes)) return;
  // Another engine's delete files may repeat a position, or also be about other data files.
  const expected = stored - (await countDeleted(run, inputs));
  if (rowsOf(written) === expected) return;
  throw new Scd2Error(
    "refused",
    `The files to compact in the partition of ${inputs[0]?.file.file_path} hold ${rowsOf(written)} rows, where the ` +
      `manifests say ${expected}. They were left as they are. Run scd2 check to find the damaged file.`,
  );
}

async function countDeleted(run: EngineContext, inputs: readonly ScanFile[]): Promise<number> {
  const affected = inputs.filter(({ deletes }) => deletes.length > 0);
  let count = 0;
  // No column of the data files is needed.
  for await (const batch of inBatches(run, affected, [])) {
    const counts = await run.duckdb.sideBySide(batch, ({ file, deletePaths }, session) =>
      session.one<{ deleted: bigint }>(`SELECT count(DISTINCT pos) AS deleted FROM ${readParquet(deletePaths)}
        WHERE file_path = ${quoteText(file.file_path)} AND pos < ${file.record_count}`),
    );
    count += sumOf(counts, ({ deleted }) => Number(deleted));
  }
  return count;
}
