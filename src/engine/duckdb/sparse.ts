import { open } from "node:fs/promises";
import type { FileMetaData } from "hyparquet";
import { mapInPool, sumOf } from "../../collections.ts";
import { messageOf } from "../../errors.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { ByteRange, Storage } from "../../storage/storage.ts";
import { DamagedFileError } from "../damage.ts";
import type { Stretch, WantedRows } from "./row-groups.ts";

const MAGIC = Buffer.from("PAR1");
/** Ranges this close are fetched as one: a request costs more than the bytes between. */
const GAP_BYTES = 4096;
const RANGE_BYTES = 8 << 20;
const RANGES_AT_ONCE = 8;

/** What is needed of a file. Default: all. */
interface Parts {
  readonly fieldIds?: ReadonlySet<number>;
  readonly rows?: WantedRows;
  /** Parts that come to more are not worth a copy. */
  readonly maxBytes?: number;
}

/** The footer and the eight bytes after it. */
async function readTail(storage: Storage, file: DataFile): Promise<Buffer> {
  const size = file.file_size_in_bytes;
  const last = (length: number): Promise<Buffer> => storage.read(file.file_path, { offset: size - length, length });
  const guess = await last(Math.min(size, 4096 + Math.ceil(size / 1000)));
  const needed =
    guess.length >= 8 && guess.subarray(-4).equals(MAGIC) ? guess.readUInt32LE(guess.length - 8) + 8 : size;
  if (needed >= size) throw new DamagedFileError(file.file_path, "it has no footer where its manifest says it ends");
  return needed > guess.length ? last(needed) : guess.subarray(-needed);
}

/** Undefined for a file without field ids, whose columns cannot be told from the footer alone. */
async function rangesOf(footer: FileMetaData, fieldIds: Parts["fieldIds"]): Promise<ByteRange[] | undefined> {
  const { parquetSchema } = await import("hyparquet");
  const columns = parquetSchema(footer).children.map((child) => child.element);
  if (columns.some((column) => column.field_id === undefined)) return undefined;
  const wanted = columns.filter((column) => fieldIds?.has(column.field_id ?? -1) ?? true);
  const names = new Set(wanted.map((column) => column.name));
  const ranges: { offset: number; length: number }[] = [];
  for (const { meta_data: chunk } of footer.row_groups.flatMap((group) => group.columns)) {
    if (!chunk || !names.has(chunk.path_in_schema[0] ?? "")) continue;
    const offset = Number(chunk.dictionary_page_offset || chunk.data_page_offset);
    ranges.push({ offset, length: Number(chunk.total_compressed_size) });
    // The engine asks a Bloom filter before it reads a row group, and zeros there would mean "no such key".
    if (chunk.bloom_filter_offset) {
      if (!chunk.bloom_filter_length) return undefined;
      ranges.push({ offset: Number(chunk.bloom_filter_offset), length: chunk.bloom_filter_length });
    }
  }
  return coalesce(ranges.sort((a, b) => a.offset - b.offset));
}

function coalesce(sorted: readonly ByteRange[]): ByteRange[] {
  const merged: ByteRange[] = [];
  for (const range of sorted) {
    const last = merged.at(-1);
    if (last && range.offset - (last.offset + last.length) <= GAP_BYTES && last.length < RANGE_BYTES) {
      const end = Math.max(last.offset + last.length, range.offset + range.length);
      merged[merged.length - 1] = { offset: last.offset, length: end - last.offset };
    } else {
      merged.push(range);
    }
  }
  return merged;
}

async function parseFooter(tail: Buffer, location: string): Promise<FileMetaData> {
  const { parquetMetadata } = await import("hyparquet");
  try {
    return parquetMetadata(new Uint8Array(tail).buffer);
  } catch (error) {
    throw new DamagedFileError(location, messageOf(error));
  }
}

function withTrailer(footer: Buffer): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32LE(footer.length);
  return Buffer.concat([footer, length, MAGIC]);
}

/** Makes a local copy that holds only these parts, with holes for the rest. Undefined if the whole file serves better. */
export async function downloadParts(
  storage: Storage,
  file: DataFile,
  { fieldIds, rows, maxBytes = Infinity }: Parts,
  path: string,
): Promise<{ stretches?: readonly Stretch[] } | undefined> {
  const tail = await readTail(storage, file);
  const footer = await parseFooter(tail, file.file_path);
  const chosen =
    rows && (await import("./row-groups.ts")).chooseRowGroups(file.file_path, footer, tail.subarray(0, -8), rows);
  const ranges =
    (fieldIds || chosen) && (await rangesOf({ ...footer, row_groups: chosen?.groups ?? footer.row_groups }, fieldIds));
  if (!ranges || sumOf(ranges, ({ length }) => length) > maxBytes) return undefined;
  const copy = await open(path, "w");
  const put = async (bytes: Buffer, offset: number): Promise<void> => {
    for (let done = 0; done < bytes.length; ) {
      done += (await copy.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
    }
  };
  try {
    await put(MAGIC, 0);
    await put(chosen ? withTrailer(chosen.footer) : tail, file.file_size_in_bytes - tail.length);
    await mapInPool(ranges, RANGES_AT_ONCE, async (range) =>
      put(await storage.read(file.file_path, range), range.offset),
    );
  } finally {
    await copy.close();
  }
  return { stretches: chosen?.stretches };
}
