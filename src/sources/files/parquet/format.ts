import { type FileHandle, open } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { DamagedFileError, encryptedFile } from "../../../engine/damage.ts";
import { fileError } from "../../../file-error.ts";
import type { TypedFormat } from "../format.ts";
import { type Chunk, parseThrift, readBytes, readFooter } from "./footer.ts";

// The engine passes over the CRC-32 that Spark and others store with each page.

/** PageHeader of parquet.thrift, by field number. */
interface PageHeader {
  readonly /** compressed_page_size */ field_3: number;
  readonly /** crc */ field_4?: number;
}

const FIRST_LOOK_BYTES = 1024;
const WINDOW_BYTES = 1 << 20;
/** A header may hold a page's least and greatest values. Arrow reads none beyond this. */
const MAX_HEADER_BYTES = 16 << 20;

/** Reads a file front to back, and keeps what it has read ahead. */
class Window {
  readonly #file: FileHandle;
  #start = 0;
  #bytes: Buffer = Buffer.alloc(0);

  constructor(file: FileHandle) {
    this.#file = file;
  }

  /** Bytes from an offset on: at least `least` of them unless the file ends, and `ahead` if it has to read. */
  async from(offset: number, least: number, ahead: number): Promise<Buffer> {
    if (offset < this.#start || offset + least > this.#start + this.#bytes.length) {
      [this.#start, this.#bytes] = [offset, await readBytes(this.#file, offset, Math.max(least, ahead))];
    }
    return this.#bytes.subarray(offset - this.#start);
  }
}

interface Page {
  readonly start: number;
  readonly end: number;
  readonly crc: number | undefined;
}

async function pageAt(window: Window, offset: number): Promise<Page | undefined> {
  for (let least = FIRST_LOOK_BYTES; least <= MAX_HEADER_BYTES; least *= 4) {
    const bytes = await window.from(offset, least, 0);
    try {
      const { value, length } = parseThrift<PageHeader>(bytes);
      if (!Number.isInteger(value.field_3) || value.field_3 < 0) return undefined;
      return { start: offset + length, end: offset + length + value.field_3, crc: value.field_4 };
    } catch {
      if (bytes.length < least) return undefined;
    }
  }
  return undefined;
}

async function isWhole(window: Window, chunk: Chunk): Promise<boolean> {
  for (let offset = chunk.start; offset < chunk.end; ) {
    const page = await pageAt(window, offset);
    if (!page) return false;
    let crc = 0;
    for (offset = page.start; offset < page.end; ) {
      const ahead = Math.min(WINDOW_BYTES, chunk.end - offset + FIRST_LOOK_BYTES);
      const bytes = (await window.from(offset, 1, ahead)).subarray(0, page.end - offset);
      if (bytes.length === 0) return false;
      crc = crc32(bytes, crc);
      offset += bytes.length;
    }
    if (page.crc !== undefined && (crc | 0) !== page.crc) return false;
  }
  return true;
}

/** The first column with a page that does not match its checksum. A writer gives one to all pages or to none. */
async function damagedColumn(
  file: FileHandle,
  rowGroups: readonly (readonly Chunk[])[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const window = new Window(file);
  for (const chunks of rowGroups) {
    const [first] = chunks;
    if (!first || first.start < 0 || (await pageAt(window, first.start))?.crc === undefined) continue;
    for (const chunk of chunks) {
      signal.throwIfAborted();
      if (!(chunk.start >= 0 && (await isWhole(window, chunk)))) return chunk.column;
    }
  }
  return undefined;
}

/** Refuses a Parquet file that is encrypted, or whose pages fail their checksums. */
const toParquet: TypedFormat["toParquet"] = async (run, { path, location, localPath }, hints) => {
  const failed = (error: unknown): never => {
    throw run.signal.aborted ? error : fileError(error, "read", location);
  };
  const file = await open(path).catch(failed);
  try {
    const footer = await readFooter(file).catch(failed);
    if (!footer) return { path };
    if (footer.isEncrypted) throw encryptedFile(location);
    // A file that came with a local path is our own, or only the footer of one that a cluster reads.
    const rowGroups = localPath === undefined && run.config.verifyPages ? footer.rowGroups : [];
    const used = rowGroups.map((chunks) => chunks.filter(({ column }) => hints.uses?.(column) ?? true));
    const column = await damagedColumn(file, used, run.signal).catch(failed);
    if (column !== undefined) throw new DamagedFileError(location, `a page of "${column}" does not match its checksum`);
    return { path, hasOldBounds: footer.hasOldBounds, isFromSpark: footer.isFromSpark };
  } finally {
    await file.close();
  }
};

export const parquet: TypedFormat = {
  name: "Parquet",
  magic: /^PAR[1E][^ -~]/,
  extension: /\.(parquet|parq|pq)$/i,
  toParquet,
};
