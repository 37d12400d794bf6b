// Writes the Parquet files that the engine cannot: one row group of required columns, each in plain pages.
import { crc32 } from "node:zlib";

function varint(number) {
  const bytes = [];
  for (; number >= 128n; number >>= 7n) bytes.push(Number(number & 127n) | 128);
  return Buffer.from([...bytes, Number(number)]);
}

/** In Thrift's compact protocol, a value's type and bytes. A number is an i32, and a bigint an i64. */
function thrift(value) {
  if (typeof value === "number" || typeof value === "bigint") {
    return [typeof value === "number" ? 5 : 6, varint((BigInt(value) << 1n) ^ (BigInt(value) >> 63n))];
  }
  if (typeof value === "string" || Buffer.isBuffer(value)) {
    return [8, Buffer.concat([varint(BigInt(Buffer.byteLength(value))), Buffer.from(value)])];
  }
  if (Array.isArray(value)) {
    const items = value.map(thrift);
    return [9, Buffer.concat([Buffer.from([(items.length << 4) | items[0][0]]), ...items.map(([, bytes]) => bytes)])];
  }
  const fields = Object.entries(value).flatMap(([id, field]) => {
    if (field === undefined) return [];
    const [type, bytes] = thrift(field);
    return [Buffer.from([type]), thrift(Number(id))[1], bytes];
  });
  return [12, Buffer.concat([...fields, Buffer.from([0])])];
}

export const int32 = (number) => Buffer.from(new Int32Array([number]).buffer);

export const INT32 = { 1: 1 };
export const INT96 = { 1: 3 };
export const BYTES = { 1: 6 };
export const TEXT = { 1: 6, 6: 0 };
/** decimal(4, 2) in two bytes. */
export const DECIMAL = { 1: 7, 2: 2, 6: 5, 7: 2, 8: 4 };

/**
 * A column is `{name, type, values, statistics, encoding, codec}`, with a page for each of its values, which are bytes.
 * `footer` adds fields to FileMetaData.
 */
export function parquetBytes(columns, { checksums = false, footer = {} } = {}) {
  let body = Buffer.from("PAR1");
  const rows = BigInt(columns[0].values.length);
  const chunks = columns.map(({ name, type, values, statistics, encoding = 0, codec = 0 }) => {
    const start = BigInt(body.length);
    for (const value of values) {
      const page = type[1] === 6 ? Buffer.concat([int32(value.length), value]) : value;
      const crc = checksums ? crc32(page) | 0 : undefined;
      const header = { 1: 0, 2: page.length, 3: page.length, 4: crc, 5: { 1: 1, 2: encoding, 3: 3, 4: 3 } };
      body = Buffer.concat([body, thrift(header)[1], page]);
    }
    const size = BigInt(body.length) - start;
    return {
      2: start,
      3: { 1: type[1], 2: [encoding], 3: [name], 4: codec, 5: rows, 6: size, 7: size, 9: start, 12: statistics },
    };
  });
  const schema = [{ 4: "schema", 5: columns.length }, ...columns.map(({ name, type }) => ({ ...type, 3: 0, 4: name }))];
  const [, metadata] = thrift({
    1: 1,
    2: schema,
    3: rows,
    4: [{ 1: chunks, 2: BigInt(body.length), 3: rows }],
    ...footer,
  });
  return Buffer.concat([body, metadata, int32(metadata.length), Buffer.from("PAR1")]);
}
