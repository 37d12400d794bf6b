import { rm, stat } from "node:fs/promises";
import { loadTable, type Table } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { blamingFiles } from "../engine/damage.ts";
import { copyParquet } from "../engine/duckdb/copy-parquet.ts";
import { inBatches, type LocalFile, suspectsOf } from "../engine/duckdb/fetch.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import type { Cluster } from "../engine/engine.ts";
import { selectOnCluster } from "../engine/spark/read-table.ts";
import { sparkColumns } from "../engine/spark/shapes.ts";
import { ROW_ORIGIN } from "../engine/spark/statements.ts";
import { stateAt } from "../history/state.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { SourceFile, SourceListing } from "./list.ts";
import { openSource, type Source } from "./open.ts";
import { type RemoteSource, SOURCE_FILE, SOURCE_ROW } from "./raw.ts";

export const TABLE_PREFIX = "table:";
const COPY_OPTIONS = "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, WRITE_BLOOM_FILTER false";

/** A table's current snapshot. Its one file stands for that snapshot, and cannot be opened. */
export interface TableListing extends SourceListing {
  readonly table: Table;
}

export async function listTable(run: Run, text: string): Promise<TableListing> {
  return tableListing(await loadTable(run, parseTableName(text, run.config.catalog.namespace)));
}

export function tableListing(table: Table): TableListing {
  const location = TABLE_PREFIX + formatTableName(table.name);
  const { metadata } = table;
  const version = [metadata["table-uuid"], metadata["current-snapshot-id"], metadata["current-schema-id"]].join();
  return { location, table, files: [{ location, size: 0, modifiedMs: 0, version, folderValues: [] }] };
}

function inferredColumns(metadata: TableMetadata): Set<string> {
  const ids = stateAt(metadata, currentSnapshot(metadata))?.inferred;
  const fields = currentSchema(metadata).fields.filter(({ id }) => ids?.includes(id));
  return new Set(fields.map(({ name }) => name.toLowerCase()));
}

/** Copies the live rows to the scratch folder: the table's own files also hold deleted rows and old columns. */
export async function openTableSource(run: Run, { location, table: { metadata } }: TableListing): Promise<Source> {
  const session = await run.duckdb.session();
  const files: (SourceFile & { localPath: string })[] = [];

  async function copy(batch: readonly LocalFile[]): Promise<void> {
    const localPath = run.scratchPath(".parquet");
    const select = await selectRows(session, metadata, currentSchema(metadata).fields, batch);
    await blamingFiles(session, suspectsOf(batch), () =>
      copyParquet(session, { select, path: localPath, options: COPY_OPTIONS }),
    );
    const name = files.length === 0 ? location : `${location} (part ${files.length + 1})`;
    const { size } = await stat(localPath);
    files.push({ location: name, localPath, size, modifiedMs: 0, version: "", folderValues: [] });
  }

  const stored = await planFiles(run.storage, metadata, currentSnapshot(metadata));
  for await (const batch of inBatches(run, stored)) await copy(batch);
  if (files.length === 0) await copy([]);
  return {
    ...(await openSource(run, { location, files })),
    inferredInTable: inferredColumns(metadata),
    release: async () => void (await Promise.all(files.map((file) => rm(file.localPath, { force: true })))),
  };
}

export async function openRemoteTable(cluster: Cluster, { location, table }: TableListing): Promise<RemoteSource> {
  const { fields } = currentSchema(table.metadata);
  const columns = sparkColumns(fields, formatTableName(table.name));
  await cluster.expectTable(table);
  const snapshot = currentSnapshot(table.metadata);
  const origin = (file: string, row: string): string => `${file} AS ${SOURCE_FILE}, ${row} AS ${SOURCE_ROW}`;
  const rows = selectOnCluster(cluster, { ...table, snapshot }, fields, [
    origin(ROW_ORIGIN.file, `${ROW_ORIGIN.position} + 1`),
  ]);
  const select = snapshot ? rows : `SELECT *, ${origin("''", "0")} FROM (${rows})`;
  return {
    location,
    files: [],
    folderTypes: new Map(),
    textColumns: new Map(),
    inferredInTable: inferredColumns(table.metadata),
    release: () => Promise.resolve(),
    relations: [{ location, columns, select, dialect: cluster.dialect }],
    rows: undefined,
  };
}
