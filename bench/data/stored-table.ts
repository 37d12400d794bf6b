// Verifies an Iceberg table, whoever wrote it. The product lists the files; the rows and deletes are read here.
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { openCatalog } from "../../src/catalog/open.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { parseTableName } from "../../src/catalog/table-name.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { planFiles } from "../../src/iceberg/scan.ts";
import type { ScanFile } from "../../src/iceberg/types.ts";
import { localPathOf } from "../../src/location.ts";
import type { S3Settings } from "../../src/s3-settings.ts";
import { openStorage } from "../../src/storage/open.ts";
import type { Storage } from "../../src/storage/storage.ts";
import { type Digest, digestFiles, EMPTY, type LocalFile, sumDigests } from "./digest.ts";
import { remove } from "./workspace.ts";

/** Every contender's table is in the catalog `default`, kept in `catalog.db` in this folder. */
export interface TableAddress {
  readonly folder: string;
  readonly table: string;
  readonly s3?: S3Settings;
}

export interface StoredTable {
  readonly metadataLocation: string;
  readonly files: readonly ScanFile[];
}

const signal = new AbortController().signal;

/** Iceberg files never change, so one that an earlier run left alone is not decoded again. */
const knownDigests = new Map<string, Digest>();

export async function inspectTable({ folder, table, s3 }: TableAddress): Promise<StoredTable> {
  const address = { kind: "sqlite", path: join(folder, "catalog.db") } as const;
  return withStorage(s3, async (storage) => {
    const catalog = openCatalog(
      { name: "default", address, warehouse: folder, namespace: "default" },
      storage,
      signal,
      () => {},
    );
    const found = await loadTable({ catalog }, parseTableName(table, "default")).finally(() => catalog.close());
    const { metadata, metadataLocation = "" } = found;
    return { metadataLocation, files: await planFiles(storage, metadata, currentSnapshot(metadata)) };
  });
}

export async function digestTable(address: TableAddress, columns: readonly string[]): Promise<Digest> {
  const { files } = await inspectTable(address);
  const keyOf = ({ file, deletes }: ScanFile): string => [file, ...deletes].map((each) => each.file_path).join("\n");
  const unknown = files.filter((file) => !knownDigests.has(keyOf(file)));
  const downloads = join(address.folder, "downloads");
  try {
    const local = await withStorage(address.s3, (storage) => toLocalFiles(storage, unknown, downloads));
    const digests = await digestFiles(local, columns);
    for (const [index, file] of unknown.entries()) knownDigests.set(keyOf(file), digests[index] ?? EMPTY);
  } finally {
    await remove(downloads);
  }
  return sumDigests(files.map((file) => knownDigests.get(keyOf(file)) ?? EMPTY));
}

/** Of the current snapshot. */
export async function countFiles(address: TableAddress): Promise<{ dataFiles: number; deleteFiles: number }> {
  const { files } = await inspectTable(address);
  const deletes = new Set(files.flatMap((file) => file.deletes.map((each) => each.file_path)));
  return { dataFiles: files.length, deleteFiles: deletes.size };
}

export async function withStorage<T>(s3: S3Settings | undefined, work: (storage: Storage) => Promise<T>): Promise<T> {
  const storage = openStorage({ shared: s3 ?? {}, buckets: new Map() }, signal);
  try {
    return await work(storage);
  } finally {
    storage.close();
  }
}

async function toLocalFiles(storage: Storage, files: readonly ScanFile[], downloads: string): Promise<LocalFile[]> {
  await mkdir(downloads, { recursive: true });
  let count = 0;
  const fetch = async (location: string): Promise<string> => {
    const local = localPathOf(location);
    if (local !== undefined) return local;
    const path = join(downloads, `${count++}.parquet`);
    await storage.download(location, path);
    return path;
  };
  const local: LocalFile[] = [];
  for (const { file, deletes } of files) {
    const deletePaths = await Promise.all(deletes.map((each) => fetch(each.file_path)));
    local.push({ location: file.file_path, path: await fetch(file.file_path), deletePaths });
  }
  return local;
}
