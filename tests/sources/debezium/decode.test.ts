import { LosslessNumber } from "lossless-json";
import { expect, test } from "vitest";
import { unionAll } from "../../../src/engine/sql.ts";
import { decimalText } from "../../../src/engine/types.ts";
import { KEPT } from "../../../src/sources/feeds/changes.ts";
import { debezium } from "../../../src/sources/feeds/debezium/feed.ts";
import { listSource } from "../../../src/sources/list.ts";
import { newLake } from "../../support/lake.ts";
import { base64Of, change, decimal, named, save, UNAVAILABLE, withSchema } from "./records.ts";

/** Runs a test with a function that gives each decoded row as text. */
async function decoding(work) {
  const lake = await newLake();
  await lake.run((run) =>
    work(async (records, options = {}, fields = undefined) => {
      const listing = await listSource(run.storage, await save(lake, "topic.jsonl", records));
      const { relations } = await debezium.open(run, listing, { options, fields });
      const rows = unionAll(relations.map(({ select }) => select));
      return run.engine.all(`SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (${rows}) AS event ORDER BY event.__scd2_row`);
    }),
  );
}

const created = (rows: object[]) => rows.map((row, index) => change("c", index + 1, row));
const column = (values: unknown[]) => created(values.map((v) => ({ v })));
const valuesOf = (rows) => rows.map(({ v }) => v);

test("a schema's types are decoded, and so are the same values by the given types", () =>
  decoding(async (decode) => {
    const cases = {
      big: [{ type: "int64" }, "long", 9007199254740993n, "9007199254740993"],
      flag: [{ type: "boolean" }, "boolean", false, "false"],
      ratio: [{ type: "double" }, "double", "-Infinity", "-inf"],
      day: [named("int32", "time.Date"), "date", -1, "1969-12-31"],
      iso_day: [named("string", "time.IsoDate"), "date", "2024-02-29Z", "2024-02-29"],
      milli: [named("int64", "time.Timestamp"), "timestamp(3)", -500, "1969-12-31 23:59:59.5"],
      micro: [named("int64", "time.MicroTimestamp"), "timestamp(6)", -500, "1969-12-31 23:59:59.9995"],
      nano: [named("int64", "time.NanoTimestamp"), "timestamp", 1706702400123456000n, "2024-01-31 12:00:00.123456"],
      iso: [named("string", "time.IsoTimestamp"), "timestamp", "2024-01-31T12:00:00.5Z", "2024-01-31 12:00:00.5"],
      zoned: [
        named("string", "time.ZonedTimestamp"),
        "timestamptz",
        "2024-01-31T12:00:00+03:00",
        "2024-01-31 09:00:00+00",
      ],
      alarm: [named("int32", "time.Time"), "time(3)", 3723500, "01:02:03.5"],
      lap: [named("int64", "time.MicroTime"), "time", 86399999999, "23:59:59.999999"],
      bytes: [{ type: "bytes" }, "binary", "AP8=", "\\x00\\xFF"],
      tag: [
        named("string", "data.Uuid"),
        "uuid",
        "00000000-0000-4000-8000-00000000000a",
        "00000000-0000-4000-8000-00000000000a",
      ],
      json: [named("string", "data.Json"), "string", '{"a": 1.10}', '{"a": 1.10}'],
      mood: [named("string", "data.Enum"), "string", 'it\'s "ok"', 'it\'s "ok"'],
      free: [
        named("struct", "data.VariableScaleDecimal"),
        "decimal(38,18)",
        { scale: 3, value: base64Of(-5n) },
        "-0.005000000000000000",
      ],
      place: [named("struct", "data.geometry.Point"), "string", { x: 1, y: 2.5 }, '{"x":1,"y":2.5}'],
    };
    const part = (index: number) =>
      Object.fromEntries(Object.entries(cases).map(([name, parts]) => [name, parts[index]]));
    const nulls = Object.fromEntries(Object.keys(cases).map((name) => [name, null]));
    const records = created([part(2), nulls]);
    expect(await decode(records.map((record) => withSchema(part(0), record)))).toMatchObject([part(3), nulls]);
    expect(await decode(records, { types: part(1) })).toMatchObject([part(3), nulls]);

    const days = { type: "array", items: named("int32", "time.Date") };
    const lists = column([[1, null], []]);
    const fields = [{ name: "v", type: { type: "list", element: "date" } }];
    expect(valuesOf(await decode(lists.map((record) => withSchema({ v: days }, record))))).toEqual([
      "[1970-01-02, NULL]",
      "[]",
    ]);
    expect(valuesOf(await decode(lists, {}, fields))).toEqual(["[1970-01-02, NULL]", "[]"]);
    await expect(decode(column([[1.5]]), {}, fields)).rejects.toThrow('record 1, has "[1.5]" in the column "v"');
  }));

test("decimals of every width and sign are exact", () =>
  decoding(async (decode) => {
    const edges = Array.from({ length: 24 }, (_, bytes) => 1n << BigInt(8 * bytes + 7));
    const all = [0n, 10n ** 38n - 1n, ...edges.flatMap((edge) => [edge - 1n, edge, edge + 1n])].flatMap((n) => [n, -n]);
    const narrow = all.filter((n) => `${n}`.replace("-", "").length <= 38);
    const typed = (precision, scale, numbers) =>
      column(numbers.map(base64Of)).map((record) => withSchema({ v: decimal(precision, scale) }, record));
    const texts = (numbers, scale) => numbers.map((n) => decimalText(n, scale));
    expect(valuesOf(await decode(typed(38, 9, narrow)))).toEqual(texts(narrow, 9));
    expect(valuesOf(await decode(column(narrow.map(base64Of)), { types: { v: "decimal(38,2)" } }))).toEqual(
      texts(narrow, 2),
    );
    expect(valuesOf(await decode(typed(60, 4, all), { types: { v: "string" } }))).toEqual(texts(all, 4));
    expect(valuesOf(await decode(typed(3, -2, [-12n, 0n])))).toEqual(["-1200", "0"]);
    await expect(decode(typed(60, 4, all))).rejects.toThrow(/DECIMAL\(38,4\) exactly.*--types v=string/);

    const types = { v: "decimal(22,2)" };
    const written = ["-12345678901234567890.10", "1200", 0.1, new LosslessNumber("1.5E3")];
    expect(valuesOf(await decode(column(written), { types }))).toEqual([written[0], "1200.00", "0.10", "1500.00"]);
    await expect(decode(column(["1.005"]), { types })).rejects.toThrow("Nothing is rounded");
    await expect(decode(column([new LosslessNumber("1.0000000000000000001")]), { types })).rejects.toThrow("15 digits");
    await expect(decode(column(["1234"]), { types })).rejects.toThrow("digits or base64");
    expect(valuesOf(await decode(column(["1234", "AQ=="]), { types }))).toEqual(["-26588.24", "0.01"]);
  }));

test("without a schema, nothing is guessed", () =>
  decoding(async (decode) => {
    const options = { types: { v: "timestamp" } };
    const [millis, micros] = [1706702400123, 1706702400123000];
    expect(valuesOf(await decode(column([millis, -500]), options))).toEqual([
      "2024-01-31 12:00:00.123",
      "1969-12-31 23:59:59.5",
    ]);
    expect(valuesOf(await decode(column([micros, -500]), options))).toEqual([
      "2024-01-31 12:00:00.123",
      "1969-12-31 23:59:59.9995",
    ]);
    for (const unsure of [[-500], [millis, micros]]) {
      await expect(decode(column(unsure), options)).rejects.toThrow("--types 'v=timestamp(3)'");
    }
    await expect(decode(created([{ id: 1, balance: "A+g=", born: 7441, seen: micros, name: "Anna" }]))).rejects.toThrow(
      "--types 'balance=decimal(P,S),born=date,seen=timestamp', or store them as they are written with --types balance=string,born=long,seen=long.",
    );
    await expect(decode(column([7441]), {}, [{ name: "v", type: "string" }])).rejects.toThrow("is text in the table");
    await expect(decode(column([1.5]), { types: { v: "long" } })).rejects.toThrow("Nothing is rounded");
    const plain = { n: 3, code: "007", at: "2024-01-31T09:00:00Z", tags: ["a"] };
    expect(await decode(created([plain]))).toMatchObject([
      { n: "3", code: "007", at: "2024-01-31 09:00:00+00", tags: "[a]" },
    ]);
  }));

test("infinity and nanoseconds are refused, not cut", () =>
  decoding(async (decode) => {
    const stamp = (name, value) =>
      column([value]).map((record) => withSchema({ v: named("int64", `time.${name}`) }, record));
    await expect(decode(stamp("NanoTimestamp", 1001))).rejects.toThrow("--types v=long");
    expect(valuesOf(await decode(stamp("NanoTimestamp", 1001), { types: { v: "long" } }))).toEqual(["1001"]);
    const infinities = {
      Timestamp: -9223372036832400000n,
      MicroTimestamp: 9223372036825200000n,
      NanoTimestamp: -(2n ** 63n),
    };
    for (const [name, value] of Object.entries(infinities)) {
      await expect(decode(stamp(name, value))).rejects.toThrow("stands for infinity");
    }
  }));

test("the placeholder is kept in each of its forms", () =>
  decoding(async (decode) => {
    const bytes = Buffer.from(UNAVAILABLE);
    const row = {
      Text: UNAVAILABLE,
      bytes: bytes.toString("base64"),
      texts: [UNAVAILABLE],
      numbers: [...bytes],
      hstore: JSON.stringify({ [UNAVAILABLE]: UNAVAILABLE }),
      own: "as before",
    };
    const [decoded] = await decode(created([{ ...row, other: `${UNAVAILABLE}!` }]), { unchangedMarker: "as before" });
    expect(decoded).toMatchObject(Object.fromEntries(Object.keys(row).map((name) => [name, null])));
    expect(decoded).toMatchObject({ other: `${UNAVAILABLE}!`, [KEPT]: "[text, bytes, texts, numbers, hstore, own]" });
  }));

test("a bad record is named by its number", () =>
  decoding(async (decode) => {
    const faults = [
      ['{"op":"c","after":{"id":', "is not valid JSON"],
      ["[1]", "is no change"],
      [{ id: 1, name: "flattened" }, "is no change"],
      [change("x", 2, { id: 1 }), "has an op other than"],
      [change("u", 2, null), "has no row in after"],
      [change("d", 2, null), "is a delete with no key"],
      [change("c", 2, { id: 1 }, { lsn: null }), "has no place in the log"],
      [change("c", 2, { id: 1 }, { ts_ms: null }), "has no commit time"],
      [change("c", 2, { id: 1, ID: 2 }), 'has the column "ID"'],
      [
        change("c", 2, { id: 1 }, { table: "orders" }),
        `is of another table than those before it. The source has shop.public.clients, shop.public.orders. Pick one, as with --where "source.table = 'clients'"`,
      ],
    ];
    for (const [record, problem] of faults) {
      await expect(decode([change("c", 1, { id: 1 }), null, record])).rejects.toThrow(
        `topic.jsonl, record 3, ${problem}`,
      );
    }
    await expect(decode(created([{ id: 1 }]), { where: "source.tabel = 'x'" })).rejects.toThrow("--where must be");
  }));
