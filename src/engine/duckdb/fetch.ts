import { groupBy, mapInPool, pack, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { allDeletes } from "../../iceberg/equality-deletes.ts";
import { contentBytes, entryKey, isVector } from "../../iceberg/position-deletes.ts";
import type { DataFile, Field, ScanFile } from "../../iceberg/types.ts";
import { localPathOf } from "../../location.ts";
import { FILES_AT_ONCE } from "../../storage/storage.ts";
import type { EngineContext } from "../context.ts";
import type { Suspect } from "../damage.ts";
import { removeAll } from "../files.ts";
import type { Stretch, WantedRows } from "./row-groups.ts";
import { downloadParts } from "./sparse.ts";
import { readVector, writePositions } from "./vectors.ts";

/** A data file and its delete files, where the engine can read them. */
export interface LocalFile extends ScanFile {
  readonly path: string;
  readonly deletePaths: readonly string[];
  readonly equalityPaths?: readonly string[];
  /** Set if the copy holds only these columns. */
  readonly columns?: readonly Field[];
  /** Set if the copy lacks row groups, so that its row numbers are not the file's positions. */
  readonly stretches?: readonly Stretch[];
}

interface Fetched {
  readonly files: readonly LocalFile[];
  /** Removes the copies. */
  release(): Promise<void>;
}

const BATCH_BYTES = 256 << 20;
const BATCH_FILES = 2000;
/** Below this, one request for the whole file is cheaper than several for its parts. */
const WHOLE_FILE_BYTES = 32 << 10;
/** Decoding so many costs about as much as choosing among their row groups. */
const FEW_ROWS = 100_000;

export function withoutDeletes(file: DataFile): ScanFile {
  return { file, deletes: [] };
}

export const rowsOf = (files: readonly ScanFile[]): number => sumOf(files, ({ file }) => file.record_count);
export const bytesOf = (files: readonly ScanFile[]): number => sumOf(files, ({ file }) => file.file_size_in_bytes);

/**
 * The engine skips a local file's row groups itself, but for two or more texts it looks only at their first eight bytes.
 * A copy of the right groups then pays, up to this size.
 */
function localCopyBytes(file: DataFile, wanted: WantedRows | undefined): number {
  const listsTexts = wanted?.filters.some(({ oneOf }) => typeof oneOf?.[1] === "string");
  return listsTexts && file.content === 0 && file.record_count > FEW_ROWS ? file.file_size_in_bytes / 2 : 0;
}

/**
 * Downloads what is not local already. With `columns`, only the bytes of those, and of equality deletes' keys. With
 * `wanted`, only the row groups that may hold such rows.
 */
export async function fetchFiles(
  run: EngineContext,
  files: readonly ScanFile[],
  columns?: readonly Field[],
  wanted?: WantedRows,
): Promise<Fetched> {
  const rows = wanted?.filters.length ? wanted : undefined;
  const keys = [...new Set(files.flatMap((each) => each.equalityDeletes ?? []))].flatMap((each) => each.keys.flat());
  const fieldIds = columns && new Set([...columns, ...keys].map((field) => field.id));
  const copies = new Map<string, string>();
  const parts = new Map<string, Pick<LocalFile, "path" | "columns" | "stretches">>();
  const downloads: (() => Promise<void>)[] = [];

  async function takeParts(file: DataFile, path: string, maxBytes?: number): Promise<boolean> {
    if (!(fieldIds || rows) || file.content !== 0 || file.file_size_in_bytes <= WHOLE_FILE_BYTES) return false;
    const copy = await downloadParts(run.storage, file, { fieldIds, rows, maxBytes }, path);
    if (copy) parts.set(entryKey(file), { ...copy, path, columns });
    return copy !== undefined;
  }

  /** `data` is the file that a delete file is about. */
  function pathOf(file: DataFile, data?: DataFile): string {
    const local = isVector(file) ? undefined : localPathOf(file.file_path);
    const maxBytes = localCopyBytes(file, rows);
    if (local !== undefined && maxBytes === 0) return local;
    const known = copies.get(entryKey(file));
    if (known !== undefined) return local ?? known;
    const path = run.scratchPath(".parquet");
    copies.set(entryKey(file), path);
    downloads.push(async () => {
      if (isVector(file)) await writePositions(await readVector(run.storage, file, data?.record_count), path);
      else if (local !== undefined) await takeParts(file, path, maxBytes);
      else if (!(await takeParts(file, path))) await run.storage.download(file.file_path, path);
    });
    return local ?? path;
  }

  const whole = files.map((each) => ({
    ...each,
    path: pathOf(each.file),
    deletePaths: each.deletes.map((file) => pathOf(file, each.file)),
    equalityPaths: each.equalityDeletes?.map(({ file }) => pathOf(file)),
  }));
  await mapInPool(downloads, FILES_AT_ONCE, (download) => download());
  return {
    files: whole.map((each) => ({ ...each, ...parts.get(entryKey(each.file)) })),
    release: () => removeAll(copies.values()),
  };
}

/** A file that several groups have is fetched with the first, and removed once each has released it. */
function sharingFiles(
  run: EngineContext,
  groups: readonly (readonly ScanFile[])[],
  columns?: readonly Field[],
  wanted?: WantedRows,
): (index: number) => Promise<Fetched> {
  const shared = new Map<ScanFile, { users: number; fetch?: Promise<Fetched> }>();
  for (const [file, uses] of groupBy(groups.flat(), (each) => each)) {
    if (uses.length > 1) shared.set(file, { users: uses.length });
  }
  async function borrow(file: ScanFile): Promise<Fetched> {
    const copy = required(shared.get(file), "a shared file");
    copy.fetch ??= fetchFiles(run, [file], columns, wanted);
    const { files, release } = await copy.fetch;
    return { files, release: async () => (--copy.users === 0 ? release() : undefined) };
  }
  return async (index) => {
    const group = required(groups[index], "a group of files");
    const [own, common] = [group.filter((file) => !shared.has(file)), group.filter((file) => shared.has(file))];
    const parts = [await fetchFiles(run, own, columns, wanted), ...(await mapInPool(common, FILES_AT_ONCE, borrow))];
    return {
      files: parts.flatMap(({ files }) => files),
      release: async () => void (await Promise.all(parts.map((part) => part.release()))),
    };
  };
}

/** Fetches groups of files a few ahead of their use, so that transfers overlap with work and scratch stays bounded. */
export function prefetch(
  run: EngineContext,
  groups: readonly (readonly ScanFile[])[],
  ahead: number,
  columns?: readonly Field[],
  wanted?: WantedRows,
): { take(index: number): Promise<Fetched>; close(): Promise<unknown> } {
  const start = sharingFiles(run, groups, columns, wanted);
  const fetches: Promise<Fetched>[] = [];
  return {
    take(index) {
      while (fetches.length < Math.min(groups.length, index + 1 + ahead)) {
        const fetch = start(fetches.length);
        // A failure is thrown where the group is taken.
        fetch.catch(() => undefined);
        fetches.push(fetch);
      }
      return required(fetches[index], "a fetch");
    },
    // Waits for what was fetched ahead in vain. The run's clean-up removes it.
    close: () => Promise.allSettled(fetches),
  };
}

function bytesToFetch({ file, deletes }: ScanFile, columns?: readonly Field[], rows?: WantedRows): number {
  if (localPathOf(file.file_path) !== undefined) return localCopyBytes(file, rows);
  const size = file.file_size_in_bytes;
  const wanted = columns ? sumOf(columns, (field) => file.column_sizes.get(field.id) ?? size) : size;
  return Math.min(size, wanted) + sumOf(deletes, contentBytes);
}

/** The files in bounded batches. A batch is removed from the scratch folder when the next is asked for. */
export async function* inBatches(
  run: EngineContext,
  files: readonly ScanFile[],
  columns?: readonly Field[],
  wanted?: WantedRows,
): AsyncIterable<readonly LocalFile[]> {
  const batches = pack(
    files,
    (file) => Math.max(bytesToFetch(file, columns, wanted), BATCH_BYTES / BATCH_FILES),
    BATCH_BYTES,
  );
  const prefetcher = prefetch(run, batches, 1, columns, wanted);
  try {
    for (const index of batches.keys()) {
      const batch = await prefetcher.take(index);
      yield batch.files;
      await batch.release();
    }
  } finally {
    await prefetcher.close();
  }
}

/** For `namingDamage`. */
export function suspectsOf(files: readonly LocalFile[]): Suspect[] {
  const deletes = files.flatMap((each) => {
    const paths = [...each.deletePaths, ...(each.equalityPaths ?? [])];
    return allDeletes(each).map((file, index) => [required(paths[index], "a path"), file.file_path] as const);
  });
  return [
    ...files.map(({ file, path, columns }) => ({
      path,
      location: file.file_path,
      columns: columns?.map((field) => field.name),
    })),
    ...[...new Map(deletes)].map(([path, location]) => ({ path, location })),
  ];
}
