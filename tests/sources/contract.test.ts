// What holds for a source in any file format. A new format needs its sample here.
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { FORMATS } from "../../src/sources/files/formats.ts";
import { failure } from "../support/failure.ts";
import { avroBytes } from "./avro-bytes.ts";
import { parquetBytes, TEXT } from "./parquet-bytes.ts";
import { reading, workbook } from "./support.ts";

const RECORDS = [
  { id: 1, code: "007", name: 'Пётр, "П"' },
  { id: -2, code: "12", name: "a\nb" },
];
const TYPES = { id: "long", code: "string", name: "string" };
const ROWS = RECORDS.map((record) => Object.values(record).map(String));
const NAMES = Object.keys(TYPES);

const column = (name, type, bytesOf) => ({ name, type, values: RECORDS.map((record) => bytesOf(record[name])) });

/** `RECORDS` in each format, and where a message would say that they are. */
const SAMPLES = {
  Parquet: {
    bytes: parquetBytes([
      column("id", { 1: 2 }, (id) => Buffer.from(BigInt64Array.of(BigInt(id)).buffer)),
      ...["code", "name"].map((name) => column(name, TEXT, Buffer.from)),
    ]),
    lines: [1, 2],
    gzipped: "inside it is a Parquet file",
  },
  Avro: { bytes: avroBytes(TYPES, RECORDS), lines: [1, 2], gzipped: "inside it is an Avro file" },
  xlsx: {
    bytes: workbook({ s: [NAMES, ...RECORDS.map(Object.values)] }),
    lines: [2, 3],
    gzipped: "inside it is a workbook",
  },
  JSON: { bytes: Buffer.from(RECORDS.map((record) => JSON.stringify(record)).join("\n")), lines: [1, 2] },
  CSV: { bytes: Buffer.from('id,code,name\n1,007,"Пётр, ""П"""\n-2,12,"a\nb"'), lines: [2, 3] },
};

/** ORC needs chdb, so it is tested in tests/interop. */
const TESTED = FORMATS.map(({ name }) => name).filter((name) => name !== "ORC");

describe.each(TESTED)("%s", (format) => {
  const { bytes, lines, gzipped } = SAMPLES[format];

  test("is recognised by its content, and gives its types, its exact values and their places", () =>
    reading(async (read) => {
      for (const name of ["data", "data.txt"]) {
        const { types, ...found } = await read(bytes, { name });
        expect(Object.entries(types)).toEqual(Object.entries(TYPES));
        expect(found).toMatchObject({ rows: ROWS, lines });
      }
    }));

  test("a file that is cut short is refused by its name", () =>
    reading(async (read) => {
      const reason = read(bytes.subarray(0, -2), { name: "cut" });
      await expect(reason).rejects.toSatisfy(failure("refused", /\/cut\b/));
    }));

  test("in gzip it is read the same, or refused as what it is", () =>
    reading(async (read) => {
      const packed = read(gzipSync(bytes));
      if (gzipped) await expect(packed).rejects.toSatisfy(failure("refused", new RegExp(gzipped)));
      else expect(await packed).toMatchObject({ types: TYPES, rows: ROWS, lines });
    }));
});

test("all formats in one folder make one source", () =>
  reading(async (read) => {
    const files = Object.fromEntries(TESTED.map((name) => [name, SAMPLES[name].bytes]));
    expect(await read(files)).toMatchObject({ types: TYPES, rows: TESTED.flatMap(() => ROWS) });
  }));
