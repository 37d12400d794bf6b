import { open } from "node:fs/promises";
import type { FileMetaData } from "hyparquet";
import { mapInPool } from "../../collections.ts";
import { messageOf } from "../../errors.ts";
import type { DataFile } from "../../iceberg/types.ts";
import type { ByteRange, Storage } from "../../storage/storage.ts";
import { DamagedFileError } from "../damage.ts";

const MAGIC = Buffer.from("PAR1");
/** Ranges this close are fetched as one: a request costs more than the bytes between. */
const GAP_BYTES = 4096;
const RANGE_BYTES = 8 << 20;
const RANGES_AT_ONCE = 8;

/** The footer and the eight bytes after it, perhaps with some bytes before. */
async function readTail(storage: Storage, file: DataFile): Promise<Buffer> {
  const size = file.file_size_in_bytes;
  const last = (length: number): Promise<Buffer> => storage.read(file.file_path, { offset: size - length, length });
  const guess = await last(Math.min(size, 4096 + Math.ceil(size / 1000)));
  const needed =
    guess.length >= 8 && guess.subarray(-4).equals(MAGIC) ? guess.readUInt32LE(guess.length - 8) + 8 : size;
  if (needed >= size) throw new DamagedFileError(file.file_path, "it has no footer where its manifest says it ends");
  return needed > guess.length ? last(needed) : guess;
}

/** Undefined for a file without field ids, whose columns cannot be told from the footer alone. */
async function rangesOf(footer: FileMetaData, fieldIds: ReadonlySet<number>): Promise<ByteRange[] | undefined> {
  const { parquetSchema } = await import("hyparquet");
  const columns = parquetSchema(footer).children.map((child) => child.element);
  if (columns.some((column) => column.field_id === undefined)) return undefined;
  const names = new Set(columns.filter((column) => fieldIds.has(column.field_id ?? -1)).map((column) => column.name));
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

/** Makes a local copy that holds only the footer and these columns, with holes for the rest. */
export async function downloadColumns(
  storage: Storage,
  file: DataFile,
  fieldIds: ReadonlySet<number>,
  path: string,
): Promise<void> {
  const tail = await readTail(storage, file);
  const ranges = await rangesOf(await parseFooter(tail, file.file_path), fieldIds);
  if (!ranges) return storage.download(file.file_path, path);
  const copy = await open(path, "w");
  const put = async (bytes: Buffer, offset: number): Promise<void> => {
    for (let done = 0; done < bytes.length; ) {
      done += (await copy.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
    }
  };
  try {
    await put(MAGIC, 0);
    await put(tail, file.file_size_in_bytes - tail.length);
    await mapInPool(ranges, RANGES_AT_ONCE, async (range) =>
      put(await storage.read(file.file_path, range), range.offset),
    );
  } finally {
    await copy.close();
  }
}
