// ORC compresses each stream in chunks. Only metadata is unpacked here, and what we add is stored as it is.
import { buffer } from "node:stream/consumers";
import { inflateRawSync } from "node:zlib";
import { snappyUncompress } from "hyparquet";
import protobuf from "protobufjs";
import { unpackZstd } from "../../../zstd.ts";
import type { Messages } from "./messages.ts";

type Packing = Pick<Messages["PostScript"], "compression" | "blockSize">;
type Unpack = (chunk: Buffer, limit: number) => Uint8Array | Promise<Uint8Array>;

const HEADER_BYTES = 3;
const USUAL_BLOCK_BYTES = 1 << 18;
/** What a chunk's header can count. */
const MAX_BLOCK_BYTES = 1 << 23;

function unsnappy(chunk: Buffer, limit: number): Uint8Array {
  const output = new Uint8Array(Math.min(limit, protobuf.Reader.create(chunk).uint32()));
  snappyUncompress(chunk, output);
  return output;
}

/** A bare LZ4 block, which does not state its size. */
function unlz4(chunk: Buffer, limit: number): Uint8Array {
  const output = Buffer.alloc(limit);
  let [from, to] = [0, 0];
  const lengthOf = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = chunk.readUInt8(from++);
    return length;
  };
  for (;;) {
    const token = chunk.readUInt8(from++);
    const literals = lengthOf(token >> 4);
    to += chunk.copy(output, to, from, from + literals);
    from += literals;
    if (from >= chunk.length) return output.subarray(0, to);
    const distance = chunk.readUInt16LE(from);
    from += 2;
    for (const end = to + lengthOf(token & 15) + 4; to < end; to++)
      output.writeUInt8(output.readUInt8(to - distance), to);
  }
}

/** By their numbers. */
const CODECS: readonly (readonly [name: string, unpack?: Unpack])[] = [
  ["none"],
  ["zlib", (chunk, maxOutputLength) => inflateRawSync(chunk, { maxOutputLength })],
  ["snappy", unsnappy],
  ["LZO"],
  ["LZ4", unlz4],
  ["zstd", (chunk) => buffer(unpackZstd([chunk]))],
  ["Brotli"],
];

/** The name of a codec that cannot be read. */
export function unknownCodec({ compression }: Packing): string | undefined {
  const [name = `number ${compression}`, unpack] = CODECS[compression ?? 0] ?? [];
  return compression && !unpack ? name : undefined;
}

export async function unpack({ compression, blockSize = USUAL_BLOCK_BYTES }: Packing, bytes: Buffer): Promise<Buffer> {
  const codec = CODECS[compression ?? 0]?.[1];
  if (!codec) return bytes;
  const parts: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; ) {
    const header = bytes.readUIntLE(at, HEADER_BYTES);
    const chunk = bytes.subarray(at + HEADER_BYTES, at + HEADER_BYTES + (header >> 1));
    parts.push(header & 1 ? chunk : await codec(chunk, Math.min(blockSize, MAX_BLOCK_BYTES)));
    at += HEADER_BYTES + (header >> 1);
  }
  return Buffer.concat(parts);
}

export function pack({ compression, blockSize = USUAL_BLOCK_BYTES }: Packing, bytes: Uint8Array): Uint8Array {
  if (!compression) return bytes;
  const parts: Uint8Array[] = [];
  for (let at = 0; at < bytes.length; at += blockSize) {
    const chunk = bytes.subarray(at, at + blockSize);
    const header = Buffer.alloc(HEADER_BYTES);
    header.writeUIntLE(chunk.length * 2 + 1, 0, HEADER_BYTES);
    parts.push(header, chunk);
  }
  return Buffer.concat(parts);
}
