// Single values in the spec's binary form, as bounds hold them.
import { Scd2Error } from "../errors.ts";
import type { IcebergType, Value } from "./types.ts";

/** A type without its parameters: `decimal` for `decimal(9, 2)`, `list` for any list. */
export function typeName(type: IcebergType): string {
  if (typeof type !== "string") return type.type;
  if (type.startsWith("decimal")) return "decimal";
  return type.startsWith("fixed") ? "fixed" : type;
}

export function encodeValue(type: IcebergType, value: Value): Uint8Array {
  switch (typeName(type)) {
    case "boolean":
      return Buffer.of(value ? 1 : 0);
    case "int":
    case "date":
      return filled(4, (bytes) => bytes.writeInt32LE(Number(value)));
    case "long":
    case "time":
    case "timestamp":
    case "timestamptz":
      return filled(8, (bytes) => bytes.writeBigInt64LE(BigInt(value as bigint)));
    case "float":
      return filled(4, (bytes) => bytes.writeFloatLE(value as number));
    case "double":
      return filled(8, (bytes) => bytes.writeDoubleLE(value as number));
    case "decimal":
      return twosComplement(value as bigint);
    case "string":
      return Buffer.from(value as string, "utf8");
    case "uuid":
    case "fixed":
    case "binary":
      return value as Uint8Array;
    default:
      throw unsupported(type);
  }
}

/** A column that was promoted to long, double or timestamp keeps its 4-byte bounds in older files. */
export function decodeValue(type: IcebergType, encoded: Uint8Array): Value {
  const bytes = asBuffer(encoded);
  switch (typeName(type)) {
    case "boolean":
      return sized(type, bytes, 1)[0] !== 0;
    case "int":
    case "date":
      return sized(type, bytes, 4).readInt32LE();
    case "long":
      return bytes.length === 4 ? BigInt(bytes.readInt32LE()) : sized(type, bytes, 8).readBigInt64LE();
    case "timestamp":
      return bytes.length === 4
        ? BigInt(bytes.readInt32LE()) * 86_400_000_000n
        : sized(type, bytes, 8).readBigInt64LE();
    case "time":
    case "timestamptz":
      return sized(type, bytes, 8).readBigInt64LE();
    case "float":
    case "double":
      return bytes.length === 4 ? bytes.readFloatLE() : sized(type, bytes, 8).readDoubleLE();
    case "decimal":
      return BigInt.asIntN(bytes.length * 8, BigInt(`0x0${bytes.toString("hex")}`));
    case "string":
      return bytes.toString("utf8");
    case "uuid":
    case "fixed":
    case "binary":
      return bytes;
    default:
      throw unsupported(type);
  }
}

/** Iceberg's order: text by UTF-8 bytes, -0 before +0, NaN last. */
export function compareValues(type: IcebergType, a: Value, b: Value): number {
  switch (typeName(type)) {
    case "string":
    case "uuid":
    case "fixed":
    case "binary":
      return Buffer.compare(encodeValue(type, a), encodeValue(type, b));
    case "float":
    case "double":
      if (Object.is(a, b)) return 0;
      if (Number.isNaN(a) || Number.isNaN(b)) return Number.isNaN(a) ? 1 : -1;
      return a < b || (a === b && Object.is(a, -0)) ? -1 : 1;
    default:
      return a < b ? -1 : Number(a > b);
  }
}

/** A bound at or below `value`, of at most `length` code points or bytes. NaN has none. */
export function lowerBound(type: IcebergType, value: Value, length = 16): Uint8Array | undefined {
  if (type === "string") return encodeValue(type, [...(value as string)].slice(0, length).join(""));
  if (type === "binary") return (value as Uint8Array).subarray(0, length);
  return Number.isNaN(value) ? undefined : encodeValue(type, value);
}

/** A bound at or above `value`, of at most `length` code points or bytes, if there is one. */
export function upperBound(type: IcebergType, value: Value, length = 16): Uint8Array | undefined {
  if (type === "string") {
    const points = Array.from(value as string, (character) => character.codePointAt(0) ?? 0);
    if (points.length <= length) return encodeValue(type, value);
    const raised = raiseLast(points.slice(0, length), 0x10ffff)?.map((point) => (point === 0xd800 ? 0xe000 : point));
    return raised && encodeValue(type, raised.map((point) => String.fromCodePoint(point)).join(""));
  }
  if (type === "binary" && (value as Uint8Array).length > length) {
    const raised = raiseLast([...(value as Uint8Array).subarray(0, length)], 0xff);
    return raised && Buffer.from(raised);
  }
  return Number.isNaN(value) ? undefined : encodeValue(type, value);
}

/** Big-endian, in `size` bytes or else the fewest that hold it. */
export function twosComplement(value: bigint, size?: number): Buffer {
  const magnitude = value < 0n ? ~value : value;
  const length = size ?? Math.floor(magnitude.toString(2).length / 8) + 1;
  const digits = BigInt.asUintN(length * 8, value).toString(16);
  return Buffer.from(digits.padStart(length * 2, "0"), "hex");
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function raiseLast(units: readonly number[], highest: number): number[] | undefined {
  const last = units.findLastIndex((unit) => unit < highest);
  return last < 0 ? undefined : units.slice(0, last + 1).map((unit, index) => (index === last ? unit + 1 : unit));
}

function filled(size: number, write: (bytes: Buffer) => void): Buffer {
  const bytes = Buffer.alloc(size);
  write(bytes);
  return bytes;
}

function sized(type: IcebergType, bytes: Buffer, size: number): Buffer {
  if (bytes.length === size) return bytes;
  throw new Scd2Error(
    "refused",
    `The table's manifests hold a ${typeName(type)} bound of ${bytes.length} bytes, where ${size} are due. ` +
      "Rewrite the table's files with the engine that wrote them.",
  );
}

function unsupported(type: IcebergType): Scd2Error {
  return new Scd2Error("refused", `Values of the Iceberg type ${typeName(type)} cannot be bounds or partition values.`);
}
