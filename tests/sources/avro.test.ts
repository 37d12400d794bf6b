import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { avroBytes } from "./avro-bytes.ts";
import { reading } from "./support.ts";

const logical = (type, logicalType, more) => ({ type, logicalType, ...more });
const money = logical("bytes", "decimal", { precision: 38, scale: 2 });
const point = { type: "record", name: "Point", fields: [{ name: "at", type: ["null", logical("int", "date")] }] };
const hex = (text) => Buffer.from(text, "hex");

/** The Avro type, a value, the column's type, and the value as the engine prints it. */
const CASES = {
  big: [["null", "long"], -(2n ** 63n), "long", "-9223372036854775808"],
  float: ["float", 0.1, "float", "0.1"],
  zero: ["double", -0, "double", "-0.0"],
  nan: ["double", Number.NaN, "double", "nan"],
  infinite: ["float", -Infinity, "float", "-inf"],
  text: ["string", 'a\0"\\x41😀', "string", 'a\0"\\x41😀'],
  bytes: ["bytes", hex("00ff5c"), "binary", "\\x00\\xFF\\x5C"],
  cent: [money, hex("ff"), "decimal(38, 2)", "-0.01"],
  most: [money, hex((10n ** 38n - 1n).toString(16)), "decimal(38, 2)", `${"9".repeat(36)}.99`],
  whole: [logical("fixed", "decimal", { name: "F", size: 2, precision: 4 }), hex("0100"), "decimal(4, 0)", "256"],
  day: [logical("int", "date"), -719162, "date", "0001-01-01"],
  clock: [logical("int", "time-millis"), 86399999, "time", "23:59:59.999"],
  instant: [logical("long", "timestamp-micros"), -1n, "timestamptz", "1969-12-31 23:59:59.999999+00"],
  local: [logical("long", "local-timestamp-millis"), 253402300799999n, "timestamp", "9999-12-31 23:59:59.999"],
  nanos: [logical("long", "local-timestamp-nanos"), 1000n, "timestamp", "1970-01-01 00:00:00.000001"],
  uuid: [
    logical("fixed", "uuid", { name: "U", size: 16 }),
    Buffer.alloc(16),
    "uuid",
    "00000000-0000-0000-0000-000000000000",
  ],
  unknown: [logical("int", "month"), 3, "int", "3"],
  kind: [{ type: "enum", name: "Kind", symbols: ["A", "B"] }, "B", "string", "B"],
  point: [point, { at: 1 }, { type: "struct" }, "{'at': 1970-01-02}"],
  points: [{ type: "array", items: ["null", "Point"] }, [null, { at: null }], { type: "list" }, "[NULL, {'at': NULL}]"],
  map: [{ type: "map", values: "bytes" }, { a: hex("41") }, { type: "map" }, "{a=A}"],
  either: [["null", "int", "string"], "x", { type: "struct" }, "{'member0': NULL, 'member1': x}"],
};
const part = (index) => Object.fromEntries(Object.entries(CASES).map(([name, each]) => [name, each[index]]));

test("every type keeps its exact value", () =>
  reading(async (read) => {
    const { types, rows } = await read({ a: avroBytes(part(0), [part(1)]), empty: avroBytes(part(0), []) });
    expect(types).toMatchObject(part(2));
    for (const [index, text] of Object.values(part(3)).entries()) expect(rows[0][index]).toBe(text);
  }));

test("each codec is read, and what cannot be kept is refused with its record", () =>
  reading(async (read) => {
    const packed = (codec) => avroBytes({ v: "string" }, [{ v: "first" }, { v: codec }], codec);
    const codecs = ["deflate", "snappy", "zstandard"];
    const { rows } = await read(Object.fromEntries(codecs.map((codec) => [codec, packed(codec)])));
    expect(rows.flat()).toEqual(codecs.flatMap((codec) => ["first", codec]));
    const changed = (bytes, to) => Buffer.from(bytes.toString("latin1").replace("first", to), "latin1");
    const one = (type, v) => avroBytes({ v: type }, [{ v }]);
    for (const [bytes, message] of [
      [packed("xz"), /codec "xz"/],
      [changed(packed("snappy"), "First"), /is damaged.*checksum/],
      [changed(packed("null"), "f\xffrst"), /record 1, has a string that is not UTF-8 in "v"/],
      [one(logical("long", "timestamp-nanos"), 1n), /record 1, has a time with digits below a microsecond/],
      [one(logical("long", "timestamp-millis"), 2n ** 62n), /outside the years 1 to 9999/],
      [one(logical("bytes", "decimal", { precision: 2 }), hex("64")), /more digits than its decimal\(2,0\)/],
      [one(["null", "Row"], null), /a type that holds itself, a.Row/],
    ]) {
      await expect(read(bytes), String(message)).rejects.toSatisfy(failure("refused", message));
    }
  }));
