import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { avroBytes, zstd } from "./avro-bytes.ts";
import { reading, workbook, zip } from "./support.ts";

/** From the zstd program, with a checksum. */
const PACKED = Buffer.from("28b52ffd04589500006069642c6e616d650a312c610a01004ae005ea29de58", "hex");

test("zstd is read to its last frame, and refused if any of it is damaged", () =>
  reading(async (read) => {
    expect((await read(Buffer.concat([PACKED, zstd("2,b\n")]))).rows).toEqual([
      ["1", "a".repeat(40)],
      ["2", "b"],
    ]);
    const changed = Buffer.from(PACKED.toString("latin1").replace("name", "nome"), "latin1");
    for (const bytes of [PACKED.subarray(0, -1), changed, Buffer.concat([PACKED, Buffer.from("and more text")])]) {
      await expect(read(bytes)).rejects.toSatisfy(failure("refused", /is damaged/));
    }
  }));

test("a zip is read like a folder", () =>
  reading(async (read) => {
    const { rows } = await read(
      zip({
        "day=1/": "",
        "day=1/a.csv.gz": gzipSync("id\n1\n"),
        "day=2/b.xlsx": workbook({ s: [["id"], [2]] }),
        "day=3/c": avroBytes({ id: "long" }, [{ id: 3 }]),
        "__MACOSX/day=1/._a.csv": "\0\0",
      }),
    );
    expect(rows.map(String).sort()).toEqual(["1,1", "2,2", "3,3"]);
    const failing = zip({ "a.csv": "id\n1\n" });
    failing[failing.indexOf("PK\x01\x02") + 16] ^= 1;
    for (const [bytes, message] of [
      [zip({ "a.csv": "id,v\n1,a\n2\n" }), /data\/a.csv, line 3/],
      [failing, /is damaged.*checksum of a.csv/],
      [zip({ ".hidden": "id\n1\n" }), /holds no data files/],
      [zip({ "_delta_log/0.json": "{}", "a.csv": "id\n1\n" }), /holds an Iceberg, Delta or Hudi table/],
    ]) {
      await expect(read(bytes), String(message)).rejects.toSatisfy(failure("refused", message));
    }
  }));
