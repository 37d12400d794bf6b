import { expect, test } from "vitest";
import { failure } from "../support/failure.ts";
import { CODE, DATE, DATE_TIME, MONEY, reading, TIME, workbook, zip } from "./support.ts";

const TABLE = [
  ["id", "v"],
  [1, "a"],
];

test("cells are read as the user sees them, in both date systems", () =>
  reading(async (read) => {
    const inline = { xml: '<c t="inlineStr"><is><r><t>Ан</t></r><r><t>на_x000A_</t></r><rPh><t>x</t></rPh></is></c>' };
    for (const is1904 of [false, true]) {
      const day = is1904 ? 43860 : 45322;
      const rows = [
        ["Клиенты"],
        [],
        [null, " id ", "name", "sum", "code", "ok", "day", "at", "clock", "eff_to_dt"],
        [
          null,
          1,
          "Пётр &amp; Co",
          ["1.234", MONEY],
          [42, CODE],
          true,
          [day, DATE],
          [day + 0.4375, DATE_TIME],
          [0.5, TIME],
          day,
        ],
        [null, 2, inline, 0.1 + 0.2, "007", "ЛОЖЬ", "31.12.5999", [day, DATE_TIME], null, "31.12.5999"],
      ];
      expect(await read(workbook({ Лист1: rows }, { is1904 }))).toMatchObject({
        types: { id: "long", sum: "decimal(18, 3)", code: "string", day: "date", at: "timestamp", eff_to_dt: "date" },
        rows: [
          ["1", "Пётр & Co", "1.234", "00042", "true", "2024-01-31", "2024-01-31 10:30:00", "12:00:00", "2024-01-31"],
          ["2", "Анна\n", "0.300", "007", "false", "5999-12-31", "2024-01-31 00:00:00", null, "5999-12-31"],
        ],
        lines: [4, 5],
      });
    }
    const early = workbook({ s: [["day"], [[1, DATE]], [[59, DATE]], [[61, DATE]]] });
    expect((await read(early)).rows.flat()).toEqual(["1900-01-01", "1900-02-28", "1900-03-01"]);
  }));

test("the one sheet with a table is read, and among several the user chooses", () =>
  reading(async (read) => {
    expect((await read(workbook({ Notes: [["Read me"]], Empty: [], Data: TABLE }))).rows).toEqual([["1", "a"]]);
    const two = workbook({ Old: TABLE, Новый: [TABLE[0], [2, "b"]] });
    await expect(read(two)).rejects.toSatisfy(failure("refused", /"Old", "Новый". Choose one with --sheet/));
    await expect(read(two, { sheet: "New" })).rejects.toSatisfy(failure("usage", /no sheet "New"/));
    expect((await read(two, { sheet: "новый" })).rows).toEqual([["2", "b"]]);
  }));

test("a faulty cell or workbook is refused", () =>
  reading(async (read) => {
    const withCell = (xml) => workbook({ s: [...TABLE, [2, { xml }]] });
    const error = withCell('<c t="e"><f>1/0</f><v>#DIV/0!</v></c>');
    const cases = [
      [error, /row 3, has the error "#DIV\/0!" in the column "v"/],
      [withCell("<c><f>A1</f><v></v></c>"), /row 3, has a formula with no result/],
      [withCell('<c t="s"><v>99</v></c>'), /is damaged/],
      [withCell("<c><v>4.0817810099910001E+19</v></c>"), /row 3, has 408178100999\d+ .* only 15 digits/],
      [withCell("<c>"), /is damaged/],
      [error.subarray(0, 300), /is damaged/],
      [workbook({ s: TABLE }, { sizes: { "xl/sheet0.xml": 3e9 } }), /more than the limit of 2000 MB/],
      [workbook({ s: TABLE }, { sizes: { "xl/sheet0.xml": 10 } }), /is damaged/],
      [zip({ mimetype: "ods" }), /is a zip, but no \.xlsx workbook/],
    ];
    for (const [content, message] of cases) {
      await expect(read(content), String(message)).rejects.toSatisfy(failure("refused", message));
    }
    expect((await read(error, { drop: ["v"] })).rows).toHaveLength(2);
  }));
