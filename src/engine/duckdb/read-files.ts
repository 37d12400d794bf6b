import { required } from "../../errors.ts";
import { currentSchema, currentSnapshot } from "../../iceberg/metadata.ts";
import { planFiles } from "../../iceberg/scan.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { EngineContext } from "../context.ts";
import { namingDamage } from "../damage.ts";
import { DUCKDB } from "../dialect.ts";
import { type AlikeFiles, type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../files.ts";
import { storedValue } from "../footers.ts";
import { perFile, quoteName, quoteText, readParquetByPosition } from "../sql.ts";
import { copyParquet } from "./copy-parquet.ts";
import { inBatches, type LocalFile, suspectsOf } from "./fetch.ts";
import { selectRows } from "./select.ts";

export const SOURCE_FORMAT = "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, WRITE_BLOOM_FILTER false";

export function readFiles({ files, folders }: AlikeFiles): RawRelation {
  const first = required(files[0], "a file");
  const stored = first.shape.fields;
  const hasLines = first.lastLine !== undefined;
  const hasOldBounds = files.some((file) => file.hasOldBounds);
  const columns = [
    ...stored.map((column, index) => `${storedValue(column, index, hasOldBounds)} AS ${quoteName(column.name)}`),
    ...folders.map(({ shape, constants }) => `${perFile(constants)} AS ${quoteName(shape.name)}`),
    `${perFile(files.map((file) => quoteText(file.location)))} AS ${SOURCE_FILE}`,
    `${hasLines ? `c${stored.length}` : "file_row_number + 1"} AS ${SOURCE_ROW}`,
  ];
  const paths = files.map((file) => file.path);
  return {
    location: first.location,
    columns: [...stored, ...folders.map(({ shape }) => shape)],
    select: `SELECT ${columns.join(", ")} FROM ${readParquetByPosition(paths, stored.length + (hasLines ? 1 : 0))}`,
    dialect: DUCKDB,
  };
}

/** Copies the live rows to the scratch folder: the table's own files also hold deleted rows and old columns. */
export async function copyTable(run: EngineContext, metadata: TableMetadata): Promise<string[]> {
  const session = await run.duckdb.session();
  const paths: string[] = [];

  async function copy(batch: readonly LocalFile[]): Promise<void> {
    const path = run.scratchPath(".parquet");
    const select = await selectRows(session, metadata, currentSchema(metadata).fields, batch);
    await namingDamage(session, suspectsOf(batch), () =>
      copyParquet(session, { select, path, options: SOURCE_FORMAT }),
    );
    paths.push(path);
  }

  const stored = await planFiles(run.storage, metadata, currentSnapshot(metadata));
  for await (const batch of inBatches(run, stored)) await copy(batch);
  if (paths.length === 0) await copy([]);
  return paths;
}
