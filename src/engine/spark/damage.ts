import type { DataFile } from "../../iceberg/types.ts";
import { toLocation } from "../../location.ts";
import { MissingFileError } from "../../storage/storage.ts";
import { DamagedFileError } from "../damage.ts";
import { StatementError } from "../session.ts";
import { RESERVED_PREFIX } from "../sql.ts";
import type { Cluster } from "./cluster.ts";
import { FILE_ORIGIN } from "./statements.ts";

const LOCATION = /(?:s3[an]?|file):\/\S*?(?=\.?(?:[\s),]|$))/;
const MISSING = /FILE_NOT_EXIST|NotFoundException/;
const DAMAGED = /FAILED_READ_FILE|not a Parquet file|Failed to open Parquet file|ParquetDecodingException|EOFException/;
const SKIP_DAMAGED = "spark.sql.files.ignoreCorruptFiles";

/** Throws the error again, as the fault of a file if Spark names one that it could not read. */
export function throwNamingFile(error: unknown): never {
  const named = error instanceof StatementError && LOCATION.exec(error.reason)?.[0];
  if (!named) throw error;
  const location = named.replace(/^file:\/+/, "file:///").replace(/^s3[an]:/, "s3:");
  if (MISSING.test(error.reason)) throw new MissingFileError(location);
  if (DAMAGED.test(error.reason)) throw new DamagedFileError(location, error.reason);
  throw error;
}

/** The files that give too few rows when they are read as plain Parquet. */
export async function suspectsAmong(cluster: Cluster, files: readonly DataFile[]): Promise<DataFile[]> {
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
