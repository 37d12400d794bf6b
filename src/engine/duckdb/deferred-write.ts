import { rm } from "node:fs/promises";
import { sumOf } from "../../collections.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import type { DataFile, Value } from "../../iceberg/types.ts";
import type { EngineContext } from "../context.ts";
import type { Session } from "../engine.ts";
import { partitionColumns } from "../partitions.ts";
import { readParquet } from "../sql.ts";
import type { WriteTarget } from "../target.ts";
import { copyParquet } from "./copy-parquet.ts";
import { writeSorted } from "./sort.ts";

/**
 * Saves a SELECT of a table's columns in the scratch folder, and returns the function that makes data files of it.
 * That needs all the memory, so call it once the SELECT's tables are dropped. It runs within the caller's stage.
 */
export async function deferWrite(
  run: EngineContext,
  session: Session,
  target: WriteTarget,
  select: string,
): Promise<() => Promise<DataFile[]>> {
  const folder = run.scratchPath("");
  const saved = await copyParquet<{ filename: string; file_size_bytes: bigint }>(session, {
    select,
    path: folder,
    options: `FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1,
      DICTIONARY_SIZE_LIMIT 1024, WRITE_BLOOM_FILTER false, FILE_SIZE_BYTES '64MB', RETURN_STATS`,
  });
  const paths = saved.map((file) => file.filename);
  const spec = defaultSpec(target.metadata);
  const columns = partitionColumns(target.schema, spec);

  return async () => {
    const all = `SELECT * FROM ${readParquet(paths)}`;
    const counts = await session.all<Record<string, Value | null>>(`
      SELECT ${[...columns.map(({ sql }, index) => `${sql} AS p${index}`), "count(*) AS total"]} FROM (${all}) GROUP BY ALL`);
    const files = await writeSorted({ ...run, stage: (_, work) => work({ expect() {}, done() {} }) }, target, {
      select: all,
      partitions: counts.map((group) => ({
        spec_id: spec["spec-id"],
        partition: columns.map((_, index) => group[`p${index}`] ?? null),
        rows: Number(group.total),
      })),
      bytes: sumOf(saved, (file) => Number(file.file_size_bytes)),
      chunks: async () => paths.map((name) => ({ name, select: `SELECT * FROM ${readParquet([name])}` })),
    });
    await rm(folder, { recursive: true });
    return files;
  };
}
