import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { RecordBatch, Table } from "apache-arrow";
import { expect, test } from "vitest";
import { copyInit, type ReadTableOptions, readTable } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";
import { clientsLake } from "./clients.ts";

async function collect(options: ReadTableOptions) {
  const batches = [];
  for await (const batch of readTable(options)) batches.push(batch);
  return batches;
}

test("batches have the columns' own types and values", async () => {
  const lake = await newLake();
  const from = await lake.parquet(
    "init.parquet",
    `SELECT 9007199254740993 AS id, 12.34::DECIMAL(9,2) AS money, TIMESTAMP '9999-12-31 23:59:59.999999' AS seen,
       TIMESTAMPTZ '1970-01-01 01:00:01+01' AS instant, ['a', NULL] AS tags, {x: 1} AS point, MAP {'k': 2.5::DOUBLE} AS extra,
       '\\xFF'::BLOB AS bytes, DATE '1970-01-03' AS eff_from_dt, NULL::DATE AS eff_to_dt`,
  );
  await copyInit({ config: lake.config, table: "t", from });
  const batches = await collect({ config: lake.config, table: "t" });

  expect(batches[0]).toBeInstanceOf(RecordBatch);
  const table = new Table(batches);
  expect(Object.fromEntries(table.schema.fields.map(({ name, type }) => [name, String(type)]))).toEqual({
    id: "Int64",
    money: "Decimal[9e+2]",
    seen: "Timestamp<MICROSECOND>",
    instant: "Timestamp<MICROSECOND, UTC>",
    tags: "List<Utf8>",
    point: "Struct<{x:Int32}>",
    extra: "Map<{key:Utf8, value:Float64}>",
    bytes: "Binary",
    eff_from_dt: "Date32<DAY>",
    eff_to_dt: "Date32<DAY>",
  });
  const stored = (name: string) => table.getChild(name)?.data[0]?.values[0];
  expect(["id", "money", "seen", "instant", "eff_from_dt"].map(stored)).toEqual([
    9007199254740993n,
    1234,
    253402300799999999n,
    1000000n,
    2,
  ]);
  expect([...(table.getChild("tags")?.get(0) ?? [])]).toEqual(["a", null]);
  expect(table.getChild("eff_to_dt")?.get(0)).toBeNull();
});

test("applies deletes and show's selections", async () => {
  const { config } = await clientsLake({ storage: "s3" });
  const ids = async (options: object) =>
    (await collect({ config, table: "clients", ...options }))
      .flatMap((batch) => [...(batch.getChild("id") ?? [])].map(Number))
      .sort((a, b) => a - b);
  expect(await ids({})).toEqual([1, 1, 2, 2, 10]);
  expect(await ids({ asOf: "2021-03-01" })).toEqual([1, 10]);
  expect(await ids({ id: ["77"] })).toEqual([]);
});

test("cuts a large file into batches, and cleans up when the consumer stops early", async () => {
  const lake = await newLake();
  const rows = "SELECT range AS id, DATE '2020-01-01' AS eff_from_dt, NULL::DATE AS eff_to_dt FROM range(200000)";
  await copyInit({ config: lake.config, table: "t", from: await lake.parquet("init.parquet", rows) });
  const batches = await collect({ config: lake.config, table: "t" });
  expect(Math.max(...batches.map((batch) => batch.numRows))).toBeLessThan(100_000);
  expect(new Set(new Table(batches).getChild("id")?.toArray()).size).toBe(200_000);

  const scratch = join(lake.dir, "scratch");
  for await (const _ of readTable({ config: lake.config, table: "t" })) {
    expect(await readdir(scratch)).toHaveLength(1);
    break;
  }
  expect(await readdir(scratch)).toEqual([]);
});
