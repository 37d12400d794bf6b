import { appendFileSync, closeSync, openSync } from "node:fs";
import { fileError } from "../../../file-error.ts";

/** The engine reads a file into memory whole, so wide rows end one early. */
const FILE_BYTES = 16 << 20;
const QUOTE = '"'.charCodeAt(0);
const NEWLINE = "\n".charCodeAt(0);

export interface CopyFile {
  readonly path: string;
  readonly bytes: number;
  readonly rows: number;
}

/** How many rows end in a chunk of CSV, where the last of them does, and whether the chunk ends inside quotes. */
function scan(chunk: Buffer, startsQuoted: boolean): { ends: number; wholeBytes: number; quoted: boolean } {
  let ends = 0;
  let wholeBytes = 0;
  let quoted = startsQuoted;
  for (let index = 0; index < chunk.length; index++) {
    const byte = chunk[index];
    if (byte === QUOTE) quoted = !quoted;
    else if (byte === NEWLINE && !quoted) {
      ends += 1;
      wholeBytes = index + 1;
    }
  }
  return { ends, wholeBytes, quoted };
}

/**
 * Cuts the CSV of a COPY into files of about `rowsPerFile` whole rows. The server waits while files go untaken.
 * The last file, which may be empty, comes only once the stream has ended well.
 */
export async function* csvToFiles(
  chunks: AsyncIterable<Buffer>,
  rowsPerFile: number,
  newPath: () => string,
): AsyncGenerator<CopyFile> {
  let file = { path: newPath(), bytes: 0, rows: 0 };
  let descriptor: number | undefined;
  let startsQuoted = false;

  // A write to the page cache takes less time than a trip through the thread pool, where statements are running.
  function write(bytes: Buffer, rows: number): void {
    try {
      descriptor ??= openSync(file.path, "wx");
      appendFileSync(descriptor, bytes);
    } catch (error) {
      throw fileError(error, "write", file.path);
    }
    file.bytes += bytes.length;
    file.rows += rows;
  }

  function close(): void {
    if (descriptor !== undefined) closeSync(descriptor);
    descriptor = undefined;
  }

  try {
    for await (const chunk of chunks) {
      const { ends, wholeBytes, quoted } = scan(chunk, startsQuoted);
      startsQuoted = quoted;
      const isFull = ends > 0 && (file.rows + ends >= rowsPerFile || file.bytes + wholeBytes >= FILE_BYTES);
      write(isFull ? chunk.subarray(0, wholeBytes) : chunk, ends);
      if (!isFull) continue;
      close();
      yield file;
      file = { path: newPath(), bytes: 0, rows: 0 };
      write(chunk.subarray(wholeBytes), 0);
    }
    write(Buffer.alloc(0), 0);
  } finally {
    close();
  }
  yield file;
}
