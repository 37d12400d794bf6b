import { gzipSync } from "node:zlib";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { expect, test } from "vitest";
import { failure } from "../loader/support.ts";
import { reading, workbook } from "./support.ts";

test("a whole file of a kind that is not read is called by its name, not damaged", () =>
  reading(async (read) => {
    const tar = Buffer.alloc(1024);
    tar.write("a.csv");
    tar.write("ustar\0", 257);
    const arrow = (format) => tableToIPC(tableFromArrays({ id: Int32Array.of(1) }), format);
    for (const [bytes, what] of [
      [arrow("file"), "is Arrow"],
      [arrow("stream"), "is Arrow"],
      [tar, "is a tar archive"],
      [gzipSync(tar), "inside it is a tar archive"],
      [Buffer.from("04224d186440a7", "hex"), "packed with LZ4"],
    ]) {
      expect((await failure(read(bytes))).message).toContain(what);
    }
  }));

test("gzip is read to its last member, and refused if any of it is damaged", () =>
  reading(async (read) => {
    const [first, second] = [gzipSync("id\n1\n"), gzipSync("2\n")];
    expect((await read(Buffer.concat([first, second, Buffer.alloc(9)]))).rows).toEqual([["1"], ["2"]]);
    const wrongChecksum = Buffer.from(first);
    wrongChecksum[first.length - 5] ^= 1;
    for (const parts of [[wrongChecksum], [first, Buffer.alloc(1), second.subarray(1)], [first.subarray(0, -1)]]) {
      expect((await failure(read(Buffer.concat(parts)))).message).toContain("is damaged");
    }
  }));

test("a workbook whose part fails its checksum is refused", () =>
  reading(async (read) => {
    const bytes = workbook({ a: [["id"], [1]] });
    bytes[bytes.lastIndexOf("xl/sheet0.xml") - 30] ^= 1;
    expect((await failure(read(bytes))).message).toContain("the checksum of xl/sheet0.xml is wrong");
  }));

test("an inline text that is also the cell's value counts once", () =>
  reading(async (read) => {
    const [value, inline] = ["<v>abc</v>", "<is><r><t>ab</t></r><r><t>c</t></r></is>"];
    const cells = [value + inline, inline + value, value].map((xml) => [{ xml: `<c t="inlineStr">${xml}</c>` }]);
    expect((await read(workbook({ a: [["v"], ...cells] }))).rows).toEqual([["abc"], ["abc"], ["abc"]]);
  }));

test("a control character may be the delimiter, and Hive's is found", () =>
  reading(async (read) => {
    const text = (delimiter) => 'id,a,b\n1,x,"y" z\n2,x,y\n'.replaceAll(",", delimiter);
    const rows = [
      ["1", "x", '"y" z'],
      ["2", "x", "y"],
    ];
    expect((await read(text("\x01"))).rows).toEqual(rows);
    expect((await read(gzipSync(text("\x02")), { delimiter: "\x02" })).rows).toEqual(rows);
    expect((await read(text("\x02"), { delimiter: "\x02" })).rows).toEqual(rows);
  }));
