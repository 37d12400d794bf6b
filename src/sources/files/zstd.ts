// Node 20 has no zstd. This is the reference decoder, as WebAssembly.

import { closeSync, openSync, readSync } from "node:fs";
import { ZSTDDecoder } from "zstddec/stream";
import { codeOf } from "../../file-error.ts";
import { damaged } from "./text/limits.ts";

const CHUNK_BYTES = 256 << 10;
/** The library does not report a fault in the data: it stays there, and gives empty parts for ever. */
const MAX_EMPTY_PARTS = 1000;

/** Fails for data that is cut short, or that fails its checksum. */
export async function* unpackZstd(chunks: Iterable<Uint8Array>): AsyncGenerator<Buffer> {
  const decoder = new ZSTDDecoder();
  await decoder.init();
  let empty = 0;
  for (const part of decoder.decodeStreaming(chunks)) {
    empty = part.length > 0 ? 0 : empty + 1;
    if (empty > MAX_EMPTY_PARTS) throw new Error("its zstd data does not unpack, or needs a window of over 128 MB");
    if (part.length > 0) yield Buffer.from(part.buffer, part.byteOffset, part.length);
  }
}

export async function* unpackZstdFile(path: string, location: string): AsyncGenerator<Buffer> {
  const file = openSync(path, "r");
  function* chunks(): Generator<Buffer> {
    const bytes = Buffer.alloc(CHUNK_BYTES);
    for (let length = readSync(file, bytes); length > 0; length = readSync(file, bytes))
      yield bytes.subarray(0, length);
  }
  try {
    yield* unpackZstd(chunks());
  } catch (error) {
    throw codeOf(error) ? error : damaged("file", location, error);
  } finally {
    closeSync(file);
  }
}
