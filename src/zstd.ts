// Node 20 has no zstd. This is the reference decoder, as WebAssembly.

import { ZSTDDecoder } from "zstddec/stream";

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
