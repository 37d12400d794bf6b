import { sumOf } from "../../collections.ts";
import { partitionColumns } from "../../engine/duckdb/partitions.ts";
import { writeSorted } from "../../engine/duckdb/sort.ts";
import { nameList, quoteText } from "../../engine/sql.ts";
import { identityColumns } from "../../history/settings.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import type { DataFile } from "../../iceberg/types.ts";
import { selectChunks } from "../../sources/chunks.ts";
import type { Source } from "../../sources/open.ts";
import { changingSource } from "../../sources/remote.ts";
import { IS_DELETE, type Reading, selectSource } from "../../sources/typed.ts";
import { type Load, readingOf } from "../context.ts";
import { readingSource } from "../read-source.ts";
import { type Survey, survey } from "../survey.ts";

/** The source as the table's final data files, still in the scratch folder. */
export interface Staged {
  readonly files: readonly DataFile[];
  readonly versions: number;
  /** The keys and starts of the rows that delete, as a local Parquet file. */
  readonly deletes?: { readonly path: string; readonly rows: number };
}

function writeVersions({ run, target }: Load, source: Source, reading: Reading, counted: Survey): Promise<DataFile[]> {
  const versions = (rows: string): string => `SELECT ${nameList(reading.fields)} FROM (${rows}) WHERE NOT ${IS_DELETE}`;
  return writeSorted(run, target, {
    select: versions(selectSource(source, reading)),
    partitions: counted.partitions,
    bytes: sumOf(source.files, (file) => file.size),
    chunks: (count) =>
      selectChunks(source, reading, count).map((chunk) => ({ ...chunk, select: versions(chunk.select) })),
  });
}

/** Checks the source row by row, and writes it as sorted data files, by partition. */
export function stage(load: Load, source: Source): Promise<Staged> {
  const { run, options, history, target } = load;
  const reading = readingOf(load);
  const select = selectSource(source, reading);

  return readingSource(run, source, options, async () => {
    const session = await run.duckdb.session();
    const counted = await survey(
      { ...load, session },
      source,
      partitionColumns(target.schema, defaultSpec(target.metadata)),
    );
    const deletes = counted.deletes > 0 ? { path: run.scratchPath(".parquet"), rows: counted.deletes } : undefined;
    if (deletes) {
      await session.run(`COPY (SELECT ${nameList(identityColumns(history))} FROM (${select}) WHERE ${IS_DELETE})
        TO ${quoteText(deletes.path)} (FORMAT parquet)`);
    }
    const files = await writeVersions(load, source, reading, counted);
    const written = sumOf(files, (file) => file.record_count);
    if (written + counted.deletes !== sumOf(source.files, (file) => file.rows)) throw changingSource(source);
    return { files, versions: counted.versions, deletes };
  });
}
