import fc from "fast-check";
import { expect, test } from "vitest";
import { Scd2Error } from "../../src/errors.ts";
import { parseIni } from "../../src/options/ini.ts";
import { CsvParser } from "../../src/sources/files/csv/read.ts";
import { JsonParser, printJson } from "../../src/sources/files/json/parser.ts";
import { decodeText } from "../../src/sources/files/text/decode.ts";
import { DATE, reading, utf16, workbook } from "./support.ts";

const SCALE = Number(process.env.SCD2_TEST_FUZZ_RUNS ?? 1);
const runs = (count) => ({ seed: 20_240_131, numRuns: count * SCALE });
const textOf = (signs, maxLength = 8) => fc.string({ unit: fc.constantFrom(...signs), maxLength });
const cuts = fc.array(fc.nat(200), { maxLength: 6 });

function pieces(whole, at) {
  const ends = [0, ...at.map((each) => each % (whole.length + 1)).sort((a, b) => a - b), whole.length];
  return ends.slice(1).map((end, index) => whole.slice(ends[index], end));
}

const feed = (parser, text, at) => [
  ...pieces(text, at).flatMap((piece) => parser.push(piece, false)),
  ...parser.push("", true),
];

function refusal(error) {
  if (!(error instanceof Scd2Error) || error.kind === "internal") throw error;
  return "refused";
}

function outcome(work) {
  try {
    return work();
  } catch (error) {
    return refusal(error);
  }
}

const CSV_SIGNS = [...'aя😀 ,;\t"\r\n\0'];

test("any table that is written as CSV is read back, wherever the text is cut", () => {
  const table = fc.array(fc.array(fc.option(textOf(CSV_SIGNS)), { minLength: 2, maxLength: 4 }), { maxLength: 5 });
  const property = fc.property(
    table,
    fc.constantFrom(...",;\t"),
    fc.constantFrom("\n", "\r\n", "\r"),
    cuts,
    (rows, delimiter, end, at) => {
      const cell = (text) =>
        text !== null && /^$|^"|[,;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
      const lines = rows.map((row) => row.map(cell).join(delimiter) + end);
      const places = lines.map(
        (_, index) =>
          lines
            .slice(0, index)
            .join("")
            .split(/\r\n|\r|\n/).length,
      );
      const read = feed(new CsvParser("f", { delimiter, padded: false }), lines.join(""), at);
      expect(read.map(({ cells, place }) => [cells, place])).toEqual(rows.map((row, index) => [row, places[index]]));
    },
  );
  fc.assert(property, runs(500));
});

test("any text is read as CSV or refused, and alike wherever it is cut", () => {
  const property = fc.property(
    textOf(CSV_SIGNS, 30),
    fc.constantFrom(...",\t "),
    fc.boolean(),
    cuts,
    (text, delimiter, padded, at) => {
      const read = (ends) => outcome(() => feed(new CsvParser("f", { delimiter, padded }), text, ends));
      expect(read(at)).toEqual(read([]));
    },
  );
  fc.assert(property, runs(1500));
});

test("JSON, whole or altered, is read as the language reads it, or refused", () => {
  const records = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3, stringUnit: "grapheme" })), {
    maxLength: 3,
  });
  const edit = fc.option(fc.tuple(fc.nat(), fc.nat(2), textOf([...'{}[]",:\\ -.e01\nu'], 2)), { freq: 3 });
  const property = fc.property(records, edit, cuts, (value, change, at) => {
    const letters = [...JSON.stringify(value, null, 1)];
    if (change) letters.splice(1 + (change[0] % letters.length), change[1], change[2]);
    const text = letters.join("");
    const read = outcome(() =>
      feed(new JsonParser("f"), text, at).map(({ members }) => JSON.parse(printJson(members))),
    );
    if (!change || read !== "refused") expect(read).toEqual(JSON.parse(text));
  });
  fc.assert(property, runs(500));
});

test("Unicode is decoded alike wherever its bytes are cut", async () => {
  const property = fc.asyncProperty(textOf([..."a,\nяё€😀"], 40), fc.nat(2), cuts, async (body, form, at) => {
    const text = `id,name\n${body}`;
    const bytes = [Buffer.from(text), utf16(text), utf16(text).swap16()][form];
    // The first read of a file has all of a small one's start.
    const chunks = [
      bytes.subarray(0, 8),
      ...pieces(Buffer.from(bytes.subarray(8)), at).map((each) => Buffer.from(each)),
    ];
    let decoded = "";
    for await (const piece of decodeText(chunks, "f", {}, () => {})) decoded += piece;
    expect(decoded).toBe(text);
  });
  await fc.assert(property, runs(300));
});

test("settings keep any value, and any bytes are read or refused", () => {
  const value = textOf([..."aЯ#%;:=[]$\"' \\"], 12).map((text) => text.trim());
  const saved = fc.constantFrom(
    Buffer.from,
    utf16,
    (text) => utf16(text, ""),
    (text) => Buffer.from(`\ufeff${text}`),
  );
  const keeps = fc.property(
    value,
    fc.constantFrom("\n", "\r\n"),
    fc.constantFrom("=", " : "),
    saved,
    (text, end, sign, save) => {
      const [section] = parseIni(save(["; note", "[catalog]", `password${sign}${text}`, ""].join(end)), "f");
      expect(section).toEqual({ name: "catalog", line: 2, entries: [{ key: "password", value: text, line: 3 }] });
    },
  );
  fc.assert(keeps, runs(300));
  const bytes = fc.oneof(fc.uint8Array(), textOf([..."[]a=:# \t\r\n\0я"], 30).map(Buffer.from));
  const survives = fc.property(bytes, (content) => {
    const read = outcome(() => parseIni(content, "f"));
    expect(read === "refused" || read.every(({ entries }) => entries.every(({ key }) => key.trim() === key))).toBe(
      true,
    );
  });
  fc.assert(survives, runs(1000));
});

test("any spelling of an exact number gives that number", () =>
  reading(async (read) => {
    const number = fc.record({
      unscaled: fc.bigInt(-(10n ** 30n), 10n ** 30n),
      group: fc.constantFrom("", " ", "\u00a0", "."),
      power: fc.option(fc.integer({ min: -4, max: 9 })),
    });
    const samples = fc.sample(number, runs(500));
    const printed = (unscaled, scale, group, mark) => {
      const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, "0");
      const whole = digits.slice(0, digits.length - scale).replace(/\B(?=(\d{3})+$)/g, group);
      return `${unscaled < 0n ? "-" : ""}${whole}${scale > 0 ? mark + digits.slice(-scale) : ""}`;
    };
    const lines = samples.map(({ unscaled, group, power }) =>
      power === null ? printed(unscaled, 4, group, ",") : `${printed(unscaled, 4 + power, "", ",")}e${power}`,
    );
    const { rows } = await read(`v\n${lines.join("\n")}`, { delimiter: ";", table: { v: "decimal(38, 4)" } });
    expect(rows.flat()).toEqual(samples.map(({ unscaled }) => printed(unscaled, 4, "", ".")));
  }));

test("any spelling of a time gives that instant", () =>
  reading(async (read) => {
    const moment = fc.date({ min: new Date("1000-01-02"), max: new Date("9999-12-30"), noInvalidDate: true });
    const spelling = fc.constantFrom("$1-$2-$3T$4", "$3.$2.$1 $4", "$3/$2/$1, $4 ", "$1/$2/$3 $4");
    const samples = fc.sample(
      fc.tuple(moment, spelling, fc.constantFrom(["", 0], ["Z", 0], ["+05:30", 330], ["-0100", -60])),
      runs(500),
    );
    const lines = samples.map(([date, pattern, [offset, minutes]]) =>
      new Date(+date + minutes * 60_000).toISOString().replace(/(\d+)-(\d+)-(\d+)T(.*)Z/, pattern + offset),
    );
    const { rows } = await read(`v\n${lines.join("\n")}`, { delimiter: ";" });
    expect(rows.flat().map((text) => new Date(`${text.replace(" ", "T")}:00`))).toEqual(samples.map(([date]) => date));
  }));

test("a file with altered bytes is read or refused, and an altered workbook never gives other values", () =>
  reading(async (read) => {
    const book = workbook({
      s: [
        ["id", "day"],
        [1, [45322, DATE]],
      ],
    });
    const texts = ['id;v\r\n1 000;"31.12.5999 0:00"\r\n2,5e1;1/2/2024\r\n', '{"id":1.5,"v":{"a":[1e3,"x"]}}\n'];
    const edits = fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from(' ",;.\n0-e'))));
    for (const [at, byte] of fc.sample(edits, runs(10))) {
      const altered = (whole) =>
        Buffer.from(whole).fill(byte, 4 + (at % (whole.length - 4)), 5 + (at % (whole.length - 4)));
      for (const text of texts) await read(altered(text)).catch(refusal);
      const result = await read(altered(book)).catch(refusal);
      if (result !== "refused") expect(result.rows).toEqual([["1", "2024-01-31"]]);
    }
  }));
