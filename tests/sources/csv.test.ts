import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { Cells } from "../../src/sources/files/text/cells.ts";
import { failure } from "../support/failure.ts";
import { encoded, reading, utf16 } from "./support.ts";

const CLEAN = `id,name,amount,active,ends
1,"Иванов, Пётр",1234.50,true,5999-12-31
2,Анна Смирнова,-0.25,false,2024-02-01
`;
const EXCEL = `id;name;amount;active;ends\r
1;Иванов, Пётр;1\u00a0234,5;ИСТИНА;31.12.5999\r
2;Анна Смирнова;-0,25;ЛОЖЬ;01.02.2024\r
`;
const TYPES = { id: "long", name: "string", amount: "decimal(18, 2)", active: "boolean", ends: "date" };
const ROWS = [
  ["1", "Иванов, Пётр", "1234.50", "true", "5999-12-31"],
  ["2", "Анна Смирнова", "-0.25", "false", "2024-02-01"],
];

test("a table reads the same however it was saved", () =>
  reading(async (read) => {
    const tabs = EXCEL.replaceAll(";", "\t");
    const saved = {
      clean: CLEAN,
      "a BOM, and no last line end": `\ufeff${CLEAN.trim()}`,
      "Russian Excel": encoded(EXCEL, "cp1251"),
      "Unicode text": utf16(tabs),
      "UTF-16 with no BOM": utf16(EXCEL, ""),
      "big-endian, gzipped": gzipSync(utf16(EXCEL, "").swap16()),
      "sep=, and mixed line ends": `sep=|\n${EXCEL.replaceAll(";", "|").replace("\r\n", "\r")}`,
      "a title, blank lines and padded names": `Клиенты, на 1 марта;;;;\n\n${EXCEL.replace("id;name", " id ;name\u00a0")}  \n;;;;\n\x1a`,
      "empty columns": EXCEL.replaceAll("\r", ";;\r"),
      "spaces after commas": CLEAN.replace(/,(?! )/g, ", "),
      "spaces before all but quotes": CLEAN.replace(/,(?![ "])/g, ", "),
      "everything in quotes": EXCEL.replace(/[^;\r\n]+/g, '"$&"'),
    };
    for (const [how, content] of Object.entries(saved)) {
      expect(await read(content), how).toMatchObject({ types: TYPES, rows: ROWS });
    }
    expect((await read(saved["Russian Excel"], { table: TYPES })).rows).toEqual(ROWS);
    expect((await read(encoded(CLEAN, "cp866"), { encoding: "cp866" })).rows).toEqual(ROWS);
  }));

test("text is kept exactly, with NULL apart from the empty text, and rows know their lines", () =>
  reading(async (read) => {
    const text = 'id,v\n1,\n2,""\n\n3,"a\r\n""b"""\n4, 5" disk \n5,\\N\x1f\0\n';
    const { rows, lines, notices } = await read(text);
    expect(rows.map(([, value]) => value)).toEqual([null, "", 'a\r\n"b"', ' 5" disk ', "\\N\x1f\0"]);
    expect(lines).toEqual([2, 3, 5, 7, 8]);
    expect(notices).toMatch(/"v" keeps the spaces .* line 7/);
    expect((await read('id\tv\n1\t"Ромашка" ООО\n')).rows).toEqual([["1", '"Ромашка" ООО']]);
  }));

test("the header is found under group names and export notes, or where the user says", () =>
  reading(async (read) => {
    const below = "id,a,b\n1,x,2\n";
    for (const above of ["Who,,Values\n", "# Exported: today\n# By: me, myself\n", "Report date,01.02.2024\n\n"]) {
      expect(await read(above + below), above).toMatchObject({
        rows: [["1", "x", "2"]],
        notices: expect.stringMatching(/header of .* is line/),
      });
    }
    expect((await read(`p,q,r\n${below}`, { headerRow: 2 })).types).toEqual({ id: "long", a: "string", b: "long" });
    expect((await read(",id\n0,5\n")).types).toEqual({ column_1: "long", id: "long" });
    await expect(read(",id\n0,5\n", { table: { id: "long" } })).rejects.toThrow(/--drop column_1/);
    expect((await read("id\n5\n")).rows).toEqual([["5"]]);
  }));

test("files of one source share their types, and empty ones among them are passed over", () =>
  reading(async (read) => {
    const { types, rows } = await read({
      "a.csv": "id,code,day\n1,12,03/04/2024\n",
      "b.csv": "",
      "c.tsv": "DAY\tID\tcode\n31/12/2024\t2\t007\n",
      "~$open.xlsx": "lock",
    });
    expect(types).toEqual({ id: "long", code: "string", day: "date" });
    expect(rows).toEqual([
      ["1", "12", "2024-04-03"],
      ["2024-12-31", "2", "007"],
    ]);
  }));

test("a broken or unreadable file is refused, with its line", () =>
  reading(async (read) => {
    const long = "1,x\n".repeat(70_000);
    const cases = [
      ["a,b\n1,2\n3\n4,5\n", /line 3, has 1 of the header's 2 cells/],
      ["a,b\n1,2\n3,4,5\n6,7\n", /line 3, has "5" in cell 3, which has no name/],
      ['a,b\n1,"x\ny"\n2,"z\n', /line 4, opens a quote that is never closed/],
      ['a,b\n1,"x"y\n', /line 2, has text after the closing quote of cell 2/],
      ["a,A\n1,2\n", /line 1, names two columns "A"/],
      ["id;sum\n1;2\nИтого:;2\n", /line 3, holds totals/],
      [" \n", /is empty/],
      ["<html><table><tr><td>1</td></tr></table></html>", /like HTML/],
      [encoded("a,b\n1,2\n3,Müller\n", "latin1"), /line 3, .* code page is unsure.*--encoding/],
      [encoded(CLEAN, "koi8-r"), /code page is unsure/],
      [encoded(CLEAN, "cp866"), /code page is unsure/],
      [Buffer.concat([Buffer.from(`a,я\n${long}`), encoded("2,Москва\n", "cp1251")]), /line 70002, is not UTF-8/],
      [Buffer.concat([encoded(`a,Москва\n${long}`, "cp1251"), Buffer.from("2,Тверь\n")]), /line 70002, is UTF-8/],
      [utf16(CLEAN).subarray(0, -1), /not whole utf-16le/],
      [gzipSync(CLEAN).subarray(0, -9), /is damaged/],
      [Buffer.from("d0cf11e0a1b11ae1", "hex"), /old \.xls workbook, or a workbook with a password/],
      [Buffer.from("28b52ffd00", "hex"), /is damaged/],
      [Buffer.alloc(100, 1), /damaged, or is not Parquet/],
      [`a,b\n1,"${"x".repeat(8_100_000)}`, /line 2, is longer than the limit/],
      [Array.from({ length: 2001 }, (_, index) => `c${index}`).join(), /limit of 2000 columns/],
    ];
    for (const [content, message] of cases) {
      await expect(read(content), String(message)).rejects.toSatisfy(failure("refused", message));
    }
    await expect(read("a,b\n1,2\n", { name: "x.parquet" })).rejects.toThrow(/damaged, or is not Parquet/);
    await expect(read(CLEAN, { encoding: "nonesuch" })).rejects.toSatisfy(failure("usage", /--encoding nonesuch/));
    await expect(read(CLEAN, { types: { id: "varchar" } })).rejects.toSatisfy(failure("usage", /unknown type/));
  }));

test("small files that share a statement keep their own rows, lines and folders", () =>
  reading(async (read) => {
    const numbers = Array.from({ length: 30 }, (_, n) => n + 10);
    const idsOf = (n) => Array.from({ length: n === 20 ? 0 : 150 }, (_, row) => n * 1000 - row);
    const files = numbers.map((n) => [
      `part=${n}/a.csv`,
      `id,n\n${idsOf(n)
        .map((id) => `${id},${n}\n`)
        .join("")}`,
    ]);
    const { rows, lines } = await read(Object.fromEntries(files));
    expect(rows).toEqual(numbers.flatMap((n) => idsOf(n).map((id) => [`${id}`, `${n}`, `${n}`])));
    expect(lines).toEqual(numbers.flatMap((n) => idsOf(n).map((_, row) => row + 2)));
  }));

test("a file of several pieces keeps its rows and lines, and its last value has a say in the type", () =>
  reading(async (read) => {
    const note = "я".repeat(400);
    const rows = Array.from({ length: 9000 }, (_, n) => [`${n}`, `${n}.25`, note]);
    const text = `id,amount,note\r\n${rows.map((row) => `${row}\r\n`).join("")}`;
    expect(await read(text)).toMatchObject({ rows, lines: rows.map((_, n) => n + 2) });
    expect((await read(`${text}9000,0.1234,x\r\n`)).types.amount).toBe("decimal(18, 4)");
  }));

test("files of a few long rows do not share a statement, which would hold them all in memory", () =>
  reading(async (read) => {
    const long = `id,note\n1,${"x".repeat(1.1e6)}\n`;
    const selects = vi.spyOn(Cells.prototype, "ofFiles");
    onTestFinished(() => selects.mockRestore());
    expect((await read({ a: long, b: long, c: "id,note\n2,y\n" })).lines).toEqual([2, 2, 2]);
    expect(selects.mock.calls.map(([files]) => files.map(({ number }) => number))).toEqual([[1, 2], [0]]);
  }));
