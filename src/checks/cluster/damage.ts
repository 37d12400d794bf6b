import { RESERVED_PREFIX } from "../../engine/duckdb/address.ts";
import type { Cluster } from "../../engine/engine.ts";
import { StatementError } from "../../engine/session.ts";
import { FILE_ORIGIN } from "../../engine/spark/statements.ts";
import { readParquet } from "../../engine/sql.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { toLocation } from "../../storage/location.ts";
import { readFiles, withoutDeletes } from "../read-files.ts";
import { type Audit, asPart } from "./reading.ts";

const SKIP_DAMAGED = "spark.sql.files.ignoreCorruptFiles";

/**
 * Runs work that reads these files on the cluster. Iceberg does not say which file failed it, so the cluster then
 * looks for suspects, and those alone are decoded here. Returns undefined once damage is noted.
 */
export async function notingDamage<T>(
  cluster: Cluster,
  { run, findings }: Audit,
  { files, stage }: { files: readonly DataFile[]; stage: Stage },
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await asPart(stage, files, work);
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    const session = await run.duckdb.session();
    const suspects = (await suspectsAmong(cluster, files)).map(withoutDeletes);
    await readFiles(run, { files: suspects, stage, findings }, async (group) => {
      for (const { path } of group) await session.run(`SELECT max(hash(*COLUMNS(*))) FROM ${readParquet([path])}`);
    });
    if (findings.hasLostFiles()) return undefined;
    throw error;
  }
}

/** The files that give too few rows when they are read as plain Parquet. */
async function suspectsAmong(cluster: Cluster, files: readonly DataFile[]): Promise<DataFile[]> {
  const locationOf = (file: DataFile): string => toLocation(file.file_path, "/");
  const origin = `${RESERVED_PREFIX}file`;
  await cluster.setOptions({ [SKIP_DAMAGED]: "true" });
  try {
    const view = await cluster.readParquet(files.map(locationOf), [`${FILE_ORIGIN.location} AS ${origin}`]);
    const read = await cluster.all<{ file: string; total: bigint }>(
      `SELECT ${origin} AS file, count(nullif(to_json(struct(*)), '')) AS total FROM ${view} GROUP BY ${origin}`,
    );
    const totals = new Map(read.map(({ file, total }) => [file, Number(total)]));
    return files.filter((file) => (totals.get(locationOf(file)) ?? 0) < file.record_count);
  } catch (error) {
    if (!(error instanceof StatementError && error.reason.startsWith("[UNABLE_TO_INFER_SCHEMA]"))) throw error;
    // Spark takes the columns from the first file by name.
    const [first, ...rest] = files.toSorted((a, b) => (locationOf(a) < locationOf(b) ? -1 : 1));
    return first && rest.length > 0 ? [first, ...(await suspectsAmong(cluster, rest))] : [...files];
  } finally {
    await cluster.setOptions({ [SKIP_DAMAGED]: "false" });
  }
}
