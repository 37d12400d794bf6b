// The `bucket` and `truncate` transforms of single values.
import type { IcebergType, Value } from "./types.ts";
import { encodeValue, typeName } from "./values.ts";

export interface SizedTransform {
  readonly name: "bucket" | "truncate";
  /** The number of buckets, or the width. */
  readonly size: number;
}

const SOURCE_TYPES = {
  bucket: /^(int|long|decimal|date|time|timestamp|timestamptz|string|uuid|fixed|binary)$/,
  truncate: /^(int|long|decimal|string|binary)$/,
};

/** Undefined for any other transform, and for one that the spec does not define on this type. */
export function sizedTransform(transform: string, type: IcebergType): SizedTransform | undefined {
  const [, name, size] = /^(bucket|truncate)\[([1-9]\d*)\]$/.exec(transform) ?? [];
  if (name !== "bucket" && name !== "truncate") return undefined;
  return SOURCE_TYPES[name].test(typeName(type)) ? { name, size: Number(size) } : undefined;
}

/** MurmurHash3, in its 32-bit x86 form with the seed 0. */
function murmur3(bytes: Uint8Array): number {
  const rotated = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
  let hash = 0;
  for (let at = 0; at < bytes.length; at += 4) {
    const word = bytes.subarray(at, at + 4).reduceRight((sum, byte) => (sum << 8) | byte, 0);
    hash ^= Math.imul(rotated(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593);
    if (at + 4 <= bytes.length) hash = (Math.imul(rotated(hash, 13), 5) + 0xe6546b64) | 0;
  }
  hash ^= bytes.length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

export function bucketOf(count: number, type: IcebergType, value: Value): number {
  const bytes = encodeValue(type === "int" || type === "date" ? "long" : type, value);
  return (murmur3(bytes) & 0x7fffffff) % count;
}

/** Text is cut by code points, and numbers go down to a multiple of the width. */
export function truncated(width: number, value: Value): Value {
  if (typeof value === "string") return [...value].slice(0, width).join("");
  if (value instanceof Uint8Array) return value.subarray(0, width);
  const [whole, step] = [BigInt(value), BigInt(width)];
  const floor = whole - (((whole % step) + step) % step);
  return typeof value === "number" ? Number(floor) : floor;
}
