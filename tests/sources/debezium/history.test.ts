import { mkdir, writeFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { copyInit, join } from "../../../src/index.ts";
import { newLake } from "../../support/lake.ts";
import { base64Of, change, decimal, FIRST_MS, linesOf, named, save, UNAVAILABLE, withSchema } from "./records.ts";

async function newTable() {
  const lake = await newLake();
  const base = { config: lake.config, table: "clients", feed: "debezium" } as const;
  let loads = 0;
  return {
    lake,
    base,
    async load(records: unknown[], options = {}) {
      const from = await save(lake, `${++loads}.jsonl`, records);
      return (loads === 1 ? copyInit : join)({ ...base, from, ...options });
    },
    /** Each version's values, and its seconds. */
    async history() {
      const second = (time) => (time > "5000" ? "" : (Date.parse(time) - FIRST_MS) / 1000);
      return (await lake.rows("clients")).map(
        ({ eff_from_dt, eff_to_dt, ...values }) =>
          `${Object.values(values).map(String).join(" ")} ${second(eff_from_dt)}-${second(eff_to_dt)}`,
      );
    },
  };
}

test("Postgres: key changes, untouched values, deletes, a truncate, and the records between them", async () => {
  const { load, history } = await newTable();
  const where = "source.table = 'clients'";
  await load([change("r", 1, { id: 1, name: "Ann", note: "long" }), change("r", 1, { id: 2, name: "Bo", note: null })]);
  await load(
    [
      { ts_ms: FIRST_MS },
      { status: "BEGIN", id: "2:2", event_count: null },
      change("u", 2, { id: 1, name: "Anna", note: UNAVAILABLE }),
      change("m", 3, null, { table: "" }, { message: { prefix: "audit", content: "" } }),
      change("c", 3, { number: "A+g=" }, { table: "orders" }),
      change("d", 4, { id: 1, name: "", note: null }),
      null,
      { schema: null, payload: null },
      change("c", 4, { id: 9, name: "Anna", note: UNAVAILABLE }),
      change("d", 5, { id: 2 }),
    ],
    { where },
  );
  await load([change("t", 6, null), change("d", 7, { id: 3 })]);
  await load([null]);
  expect(await history()).toEqual(["1 Ann long 1-2", "1 Anna long 2-4", "2 Bo null 1-5", "9 Anna long 4-6"]);
});

test("Postgres: the order is that of the commits, and a replay changes nothing", async () => {
  const { load, history } = await newTable();
  const inTransaction = (txId, second, previous) => (op, lsn, row) =>
    change(op, lsn, row, { txId, ts_ms: FIRST_MS + second * 1000, sequence: JSON.stringify([previous, `${lsn}`]) });
  const [first, second] = [inTransaction(7, 1, null), inTransaction(8, 2, "50")];
  // The second transaction's insert is logged at 20, and waits for the first to delete the key and commit.
  await load([
    first("c", 10, { id: 1, name: "Ann" }),
    first("d", 30, { id: 1 }),
    first("c", 31, { id: 2, name: "Bo" }),
    first("u", 32, { id: 2, name: "Bob" }),
    second("c", 20, { id: 1, name: "Cy" }),
  ]);
  // After a restart within the first transaction, its own last position stands in for the commit before it.
  const resumed = inTransaction(7, 1, "30");
  await load([resumed("u", 32, { id: 2, name: "Bob" }), resumed("u", 33, { id: 2, name: "Bobby" })]);
  expect(await history()).toEqual(["1 Cy 2-", "2 Bobby 1-"]);
});

test("MySQL: binlogs in order of their numbers, from packed and plain files, by a key of our own", async () => {
  const { lake, base, history } = await newTable();
  const logged = (op, second, [file, pos, row], after, before = null) => ({
    before,
    after,
    op,
    source: {
      db: "shop",
      table: "clients",
      ts_ms: FIRST_MS + second * 1000,
      file: `bin.${file}`,
      pos,
      row,
      gtid: null,
    },
  });
  const from = `${lake.dir}/topic`;
  await mkdir(from);
  const older = [
    { source: { db: "shop" }, databaseName: "shop", ddl: "CREATE TABLE clients (…)" },
    logged("r", 1, [999999, 90, 0], { code: "a", city: "Leeds" }),
    logged("u", 2, [999999, 900, 0], { code: "a", city: "Hull" }),
    logged("u", 2, [999999, 900, 1], { code: "a", city: "York" }),
  ];
  await writeFile(`${from}/b.jsonl.gz`, gzipSync(linesOf(older)));
  await save(lake, "topic/a.jsonl", [
    logged("u", 3, [1000000, 4, 0], { code: "b", city: "York" }, { code: "a", city: "York" }),
    // The source's own key changes, and ours does not.
    logged("d", 3, [1000000, 6, 0], null, { code: "b", city: "York" }),
    logged("c", 3, [1000000, 6, 0], { code: "b", city: "York" }),
  ]);
  await copyInit({ ...base, from, key: ["code"] });
  expect(await history()).toEqual(["a Leeds 1-2", "a York 2-3", "b York 3-"]);

  await save(lake, "topic/c.jsonl", [null, logged("c", 4, [1000000, 9, 0], { code: null, city: "Rome" })]);
  await expect(join({ ...base, from })).rejects.toThrow('c.jsonl, record 2, has no value for the key "code"');

  await save(lake, "topic/d.jsonl", [
    '{"op":"u","after":{',
    logged("x", 5, [1000000, 10, 0], { code: "b", city: "Bath" }),
    logged("u", 6, [1000000, 11, 0], { code: "b", city: "Köln" }),
  ]);
  expect((await join({ ...base, from, maxRejects: 3 })).rows).toMatchObject({ rejected: 3 });
  expect((await history()).at(-1)).toBe("b Köln 6-");
});

test("a schema changes within a file", async () => {
  const { load, history } = await newTable();
  const narrow = { id: { type: "int32" }, amount: decimal(4, 1) };
  const wide = { id: { type: "int64" }, amount: decimal(6, 3), paid: named("string", "time.ZonedTimestamp") };
  await load(
    [
      withSchema(narrow, change("c", 1, { id: 1, amount: base64Of(15n) })),
      withSchema(wide, change("c", 2, { id: 2 ** 40, amount: base64Of(15n), paid: "infinity" })),
    ],
    { select: ["* REPLACE (nullif(paid, 'infinity') AS paid)"] },
  );
  await load([change("t", 3, null)], { select: ["* REPLACE (nullif(paid, 'infinity') AS paid)"] });
  expect(await history()).toEqual(["1 1.500 null 1-3", "1099511627776 0.015 null 2-3"]);
});

test("without a schema, the table remembers a unit, and that a column has had no value", async () => {
  const { load, history } = await newTable();
  await load([change("c", 1, { id: 1, seen: FIRST_MS * 1000, balance: null })], { types: { seen: "timestamp" } });
  const later = [change("c", 2, { id: 2, seen: -500000, balance: "A+g=" })];
  await expect(load(later)).rejects.toThrow("balance=decimal(P,S)");
  await load(later, { types: { balance: "decimal(12,2)" } });
  await load([change("c", 3, { id: 3, seen: null, balance: "AeI6" })]);
  expect((await history()).slice(1)).toEqual(["2 1969-12-31T23:59:59.5 10.00 2-", "3 null 1234.50 3-"]);
});
