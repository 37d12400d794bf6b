// Deletion vectors: Roaring bitmaps of row positions, as blobs of a Puffin file.
import { createRequire } from "node:module";
import { crc32 } from "node:zlib";
import type { RoaringBitmap32 } from "roaring-wasm";

export const VECTOR_TYPE = "deletion-vector-v1";

const FILE_MAGIC = Buffer.from("PFA1");
const VECTOR_MAGIC = Buffer.of(0xd1, 0xd3, 0x39, 0x64);
/** The id of `_pos`. */
const ROW_POSITION_ID = 2147483645;

/** Where a blob's parts start, after its length. Its checksum ends it. */
const AT = { magic: 4, bitmapCount: 8, firstKey: 16, firstBitmap: 20 };

/** The bitmap lives outside the JavaScript heap, so it must be freed. */
function withBitmap<T>(work: (bitmap: RoaringBitmap32) => T): T {
  const roaring: typeof import("roaring-wasm") = createRequire(import.meta.url)("roaring-wasm");
  const bitmap = new roaring.RoaringBitmap32();
  try {
    return work(bitmap);
  } finally {
    bitmap.dispose();
  }
}

/** The positions in a blob, in order. Throws a plain error for a damaged one. */
export function decodeVector(blob: Buffer): Uint32Array {
  const end = blob.length - 4;
  if (end < AT.firstKey || blob.readUInt32BE() !== end - AT.magic) throw new Error("a vector has the wrong length");
  if (!blob.subarray(AT.magic, AT.bitmapCount).equals(VECTOR_MAGIC)) throw new Error("no vector is at its offset");
  if (crc32(blob.subarray(AT.magic, end)) !== blob.readUInt32BE(end)) throw new Error("a vector fails its CRC-32");
  const bitmaps = blob.readBigUInt64LE(AT.bitmapCount);
  if (bitmaps === 0n) return new Uint32Array();
  if (bitmaps > 1n || blob.readUInt32LE(AT.firstKey) !== 0) throw new Error("a vector has positions past 2^32");
  return withBitmap((bitmap) => {
    bitmap.deserialize(blob.subarray(AT.firstBitmap, end), "portable");
    return bitmap.toUint32Array();
  });
}

export interface Vector {
  /** The location of its data file. */
  readonly target: string;
  readonly blob: Buffer;
  readonly cardinality: number;
}

/** The positions may come in any order, and repeat. */
export function encodeVector(target: string, positions: Iterable<Uint32Array>): Vector {
  return withBitmap((bitmap) => {
    for (const some of positions) bitmap.addMany(some);
    bitmap.runOptimize();
    const blob = Buffer.concat([Buffer.alloc(AT.firstBitmap), bitmap.serialize("portable"), Buffer.alloc(4)]);
    const end = blob.length - 4;
    blob.writeUInt32BE(end - AT.magic);
    VECTOR_MAGIC.copy(blob, AT.magic);
    blob.writeBigUInt64LE(1n, AT.bitmapCount);
    blob.writeUInt32BE(crc32(blob.subarray(AT.magic, end)), end);
    return { target, blob, cardinality: bitmap.size };
  });
}

/** What a file's footer says of a blob. */
export interface BlobMetadata {
  readonly type: string;
  readonly offset: number;
  readonly length: number;
  readonly properties?: Readonly<Record<string, string>>;
}

/** The blobs that a whole file lists. Undefined if its footer is compressed. Throws a plain error for a damaged one. */
export function decodeFooter(bytes: Buffer): readonly BlobMetadata[] | undefined {
  const payloadEnd = bytes.length - 12;
  const payloadStart = payloadEnd - (payloadEnd < 0 ? 0 : bytes.readInt32LE(payloadEnd));
  const hasMagic = (at: number): boolean => at >= 0 && bytes.subarray(at, at + 4).equals(FILE_MAGIC);
  if (![0, payloadStart - 4, bytes.length - 4].every(hasMagic)) throw new Error("it is not a whole Puffin file");
  if (bytes.readUInt8(payloadEnd + 4) & 1) return undefined;
  return [...JSON.parse(bytes.toString("utf8", payloadStart, payloadEnd)).blobs];
}

/** A whole file, and where each vector starts in it. */
export function encodePuffin(vectors: readonly Vector[]): { bytes: Buffer; offsets: number[] } {
  let next = FILE_MAGIC.length;
  const blobs = vectors.map(({ target, blob, cardinality }) => {
    next += blob.length;
    return {
      type: VECTOR_TYPE,
      fields: [ROW_POSITION_ID],
      "snapshot-id": -1,
      "sequence-number": -1,
      offset: next - blob.length,
      length: blob.length,
      properties: { "referenced-data-file": target, cardinality: String(cardinality) },
    };
  });
  const payload = Buffer.from(JSON.stringify({ blobs, properties: { "created-by": "scd2" } }));
  const sizeAndFlags = Buffer.alloc(8);
  sizeAndFlags.writeInt32LE(payload.length);
  const footer = [FILE_MAGIC, payload, sizeAndFlags, FILE_MAGIC];
  return {
    bytes: Buffer.concat([FILE_MAGIC, ...vectors.map(({ blob }) => blob), ...footer]),
    offsets: blobs.map(({ offset }) => offset),
  };
}
