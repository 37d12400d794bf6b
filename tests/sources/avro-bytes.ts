import { crc32, deflateRawSync } from "node:zlib";
import avsc from "avsc";

const long = (value) => avsc.Type.forSchema("long").toBuffer(value);
const bigLong = avsc.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value) => typeof value === "bigint" || Number.isInteger(value),
  compare: () => 0,
});

/** One frame with one block that is stored as it is. */
export function zstd(content) {
  const head = Buffer.from("28b52ffd0058000000", "hex");
  head.writeUIntLE((Buffer.byteLength(content) << 3) | 1, 6, 3);
  return Buffer.concat([head, Buffer.from(content)]);
}

/** One literal, of up to 127 bytes. */
function snappy(bytes) {
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32BE(crc32(bytes));
  return Buffer.concat([Buffer.of(bytes.length, 60 << 2, bytes.length - 1), bytes, checksum]);
}

const CODECS = { deflate: deflateRawSync, snappy, zstandard: zstd };

/** A block for each record. `fields` is types by name. */
export function avroBytes(fields, records, codec = "null") {
  const schema = {
    type: "record",
    name: "a.Row",
    fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
  };
  const typeHook = (part) => (part === "long" || part.type === "long" ? bigLong : undefined);
  const type = avsc.Type.forSchema(schema, { typeHook, wrapUnions: "auto" });
  const sync = Buffer.alloc(16, 7);
  const meta = { "avro.schema": JSON.stringify(schema), "avro.codec": codec };
  const blocks = records.flatMap((record) => {
    const bytes = (CODECS[codec] ?? Buffer.from)(type.toBuffer(record));
    return [long(1), long(bytes.length), bytes, sync];
  });
  const header = avsc.Type.forSchema({ type: "map", values: "string" }).toBuffer(meta);
  return Buffer.concat([Buffer.from("Obj\x01"), header, sync, ...blocks]);
}
