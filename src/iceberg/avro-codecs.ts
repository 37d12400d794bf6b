// The compression of Avro's blocks. A codec's library loads with the first block that needs it.
import { buffer } from "node:stream/consumers";
import { crc32, inflateRawSync } from "node:zlib";
import { Scd2Error } from "../errors.ts";

type Unpack = (block: Buffer) => Buffer | Promise<Buffer>;

/** Writers end a block at some tens of kilobytes. */
export const MAX_BLOCK_BYTES = 1 << 30;

/** The unpacked size comes first, and the checksum of the unpacked bytes last. */
async function unpackSnappy(block: Buffer): Promise<Buffer> {
  const { snappyUncompress } = await import("hyparquet/src/snappy.js");
  const sizeBytes = block.subarray(0, block.findIndex((byte) => byte < 0x80) + 1);
  const size = sizeBytes.reduceRight((sum, byte) => sum * 0x80 + (byte & 0x7f), 0);
  if (size > MAX_BLOCK_BYTES) throw new Error("a block's size is wrong");
  const bytes = Buffer.alloc(size);
  snappyUncompress(block.subarray(0, -4), bytes);
  if (crc32(bytes) !== block.readUInt32BE(block.length - 4)) throw new Error("a block does not match its checksum");
  return bytes;
}

const CODECS = new Map<string, Unpack>([
  ["null", (block) => block],
  ["deflate", (block) => inflateRawSync(block, { maxOutputLength: MAX_BLOCK_BYTES })],
  ["snappy", unpackSnappy],
  ["zstandard", async (block) => buffer((await import("../zstd.ts")).unpackZstd([block]))],
]);

/** The codec that a file's header names. */
export function codecOf(header: Readonly<Record<string, Buffer | undefined>>, location: string): Unpack {
  const codec = header["avro.codec"]?.toString() ?? "null";
  const unpack = CODECS.get(codec);
  if (unpack) return unpack;
  const remedy = "Have its writer use deflate, snappy or zstandard.";
  throw new Scd2Error("refused", `The file ${location} has the Avro codec ${JSON.stringify(codec)}. ${remedy}`);
}
