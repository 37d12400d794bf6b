// A load's input: files, or a table of the catalog.

import { stat } from "node:fs/promises";
import { loadTable, type Table } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { mapInPool } from "../collections.ts";
import { removeAll, type SourceRows } from "../engine/files.ts";
import { currentState } from "../history/state.ts";
import { CONCURRENT_REQUESTS } from "../iceberg/manifest-reader.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Storage } from "../storage/storage.ts";
import { isEmptyBucket, withoutEmptyBuckets } from "./empty-buckets.ts";
import { type Content, formatOf } from "./files/formats.ts";
import { orc } from "./files/orc/format.ts";
import { parquet } from "./files/parquet/format.ts";
import type { SourceHints } from "./hints.ts";
import { listSource, type SourceFile, type SourceListing } from "./list.ts";
import { openSource, type Source } from "./open.ts";
import { listStdin, STDIN } from "./stdin.ts";
import { filterSource } from "./where.ts";

export const TABLE_PREFIX = "table:";
const HEAD_BYTES = 4096;

/** A table's current snapshot. Its one file stands for that snapshot, and cannot be opened. */
interface TableListing extends SourceListing {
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

/** A file, folder or glob, `table:NAME` for a table of the catalog, or `-`. */
export function listInput(run: Run, text: string, remedy?: string): Promise<SourceListing> {
  if (text === STDIN) return listStdin(run);
  if (text.startsWith(TABLE_PREFIX)) return listTable(run, text.slice(TABLE_PREFIX.length));
  return listSource(run.storage, text, remedy);
}

function inferredColumns(metadata: TableMetadata): Set<string> {
  const ids = currentState(metadata)?.inferred;
  const fields = currentSchema(metadata).fields.filter(({ id }) => ids?.includes(id));
  return new Set(fields.map(({ name }) => name.toLowerCase()));
}

/** Opens rows that the engine has made. A relation may go back to the files of its `origin`, which stay part of it. */
export async function openRows(run: Run, location: string, rows: SourceRows, origin?: Source): Promise<Source> {
  if (!Array.isArray(rows)) {
    const none = { location, files: [], folderTypes: new Map(), textColumns: new Map(), async release() {} };
    return { ...(origin ?? none), relations: [rows], rows: undefined, reshape: undefined };
  }
  const files = await mapInPool([...rows.entries()], 1, async ([index, localPath]) => {
    const name = index === 0 ? location : `${location} (part ${index + 1})`;
    const { size } = await stat(localPath);
    return { location: name, localPath, size, modifiedMs: 0, version: "", folderValues: [] };
  });
  return { ...(await openSource(run, { location, files })), release: () => removeAll(rows) };
}

async function formatOfStored(storage: Storage, { location, size }: SourceFile): Promise<Content> {
  const head = size > 0 ? await storage.read(location, { offset: 0, length: HEAD_BYTES }) : Buffer.alloc(0);
  return formatOf(head, location);
}

/** The rows of a listing, of which only those of text files have met `--where`. */
export async function openWhole(run: Run, listing: SourceListing | TableListing, hints?: SourceHints): Promise<Source> {
  const { engine, storage } = run;
  const { location } = listing;
  if ("table" in listing) {
    const source = await openRows(run, location, await engine.tableAsSource(listing.table, location));
    return { ...source, inferredInTable: inferredColumns(listing.table.metadata) };
  }
  const { copyFooter } = engine;
  if (!copyFooter) return openSource(run, listing, hints);
  const filled = listing.files.find(({ size }) => size > 0);
  const isHiveOrc = filled && listing.files.some(isEmptyBucket) && (await formatOfStored(storage, filled)) === orc;
  const listed = isHiveOrc ? withoutEmptyBuckets(run, listing.files) : listing.files;
  const files = await mapInPool(listed, CONCURRENT_REQUESTS, async (file) => {
    const format = (): Promise<Content> => formatOfStored(storage, file);
    if (!parquet.extension?.test(file.location) && (await format()) === orc) {
      return { ...file, ...(await (await import("./files/orc/in-place.ts")).describeOrc(run, file, hints ?? {})) };
    }
    return { ...file, localPath: await copyFooter(file, async () => (await format()) === parquet) };
  });
  const source = await openSource(run, { location, files });
  await removeAll(files.map((file) => file.localPath));
  return source;
}

/** The rows of a listing that meet `--where`. */
export async function openInput(run: Run, listing: SourceListing, hints?: SourceHints): Promise<Source> {
  return filterSource(run, await openWhole(run, listing, hints), hints?.options?.where);
}
