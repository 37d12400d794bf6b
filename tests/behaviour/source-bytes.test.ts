import { expect, test } from "vitest";
import { copyInit, join, maintain, sql } from "../../src/index.ts";
import { BYTES, DECIMAL, INT32, INT96, int32, parquetBytes, TEXT } from "../sources/parquet-bytes.ts";
import { save } from "../sources/support.ts";
import { failure, newTable, on } from "./support.ts";

const ids = (...numbers) => ({ name: "id", type: INT32, values: numbers.map(int32) });
const texts = (...values) => ({ name: "name", type: TEXT, values: values.map((value) => Buffer.from(value)) });

async function loading(settings) {
  const lake = await newTable(settings);
  let count = 0;
  const from = (bytes) => save(lake.dir, `bytes/${count++}.parquet`, bytes);
  const init = async (bytes, options) =>
    copyInit({ ...lake.onEngine, from: await from(bytes), replace: true, ...on(1), ...options });
  return { lake, from, init };
}

test("a page that fails its checksum is refused", async () => {
  const { lake, init } = await loading();
  const bytes = parquetBytes([ids(1, 2, 3), texts("Ann", "x".repeat(1_500_000), "Alice")], { checksums: true });
  await init(bytes);
  bytes[bytes.indexOf("Alice") + 4] ^= 1;
  expect(await failure(init(bytes))).toMatchObject({ kind: "refused", message: expect.stringContaining("is damaged") });
  expect((await lake.rows("t")).at(-1).name).toBe("Alice");
});

test("verify_pages = false takes a page as it is", async () => {
  const { lake, init } = await loading({ ini: "verify_pages = false" });
  const bytes = parquetBytes([ids(1), texts("Alice")], { checksums: true });
  bytes[bytes.indexOf("Alice") + 4] ^= 1;
  await init(bytes);
  expect((await lake.rows("t"))[0].name).toBe("Alicd");
});

test("a condition is judged by the rows, where old writers sorted their bounds wrongly", async () => {
  const { lake, init } = await loading();
  const [one, two, three] = [100, 200, 300].map((cents) => Buffer.from([cents >> 8, cents & 255]));
  const amount = { name: "amount", type: DECIMAL, values: [one, two, three], statistics: { 1: three, 2: two } };
  await init(parquetBytes([ids(1, 2, 3), { ...amount, statistics: { 5: three, 6: two } }]), {
    deleteWhen: "amount < 1.5",
  });
  expect((await lake.rows("t")).map(({ id }) => id)).toEqual([2, 3]);
  const name = { ...texts("a", "é", "z"), statistics: { 1: "z", 2: "é" } };
  await init(parquetBytes([ids(1, 2, 3), amount, name]), { deleteWhen: "name = 'a'" });
  expect((await lake.rows("t")).map(({ id }) => id)).toEqual([2, 3]);
});

test("a GeoParquet column is its bytes", async () => {
  const { lake, from, init } = await loading();
  const point = Buffer.from(`0101000000${"000000000000f03f".repeat(2)}`, "hex");
  const columns = [ids(1), { name: "place", type: BYTES, values: [point] }];
  const geo = {
    version: "1.0.0",
    primary_column: "place",
    columns: { place: { encoding: "WKB", geometry_types: [] } },
  };
  await init(parquetBytes(columns, { footer: { 5: [{ 1: "geo", 2: JSON.stringify(geo) }] } }));
  expect((await lake.rows("t"))[0].place).toContain(point.toString("hex"));
  const again = await join({ ...lake.onEngine, from: await from(parquetBytes(columns)), ...on(2) });
  expect(again.status).toBe("unchanged");
});

test("encrypted Parquet is called so", async () => {
  const { init } = await loading();
  const columnsOnly = parquetBytes([ids(1)], { footer: { 8: { 1: {} } } });
  const whole = Buffer.concat([Buffer.from("PARE"), columnsOnly.subarray(4, -4), Buffer.from("PARE")]);
  for (const bytes of [columnsOnly, whole]) {
    expect(await failure(init(bytes))).toMatchObject({
      kind: "refused",
      message: expect.stringContaining("encrypted"),
    });
  }
});

test("INT96 gets a notice of its nanoseconds, unless Spark wrote it, which has none", async () => {
  const { lake, init } = await loading();
  const columns = [ids(1), { name: "at", type: INT96, values: [Buffer.concat([1001, 0, 2440588].map(int32))] }];
  await init(parquetBytes(columns, { footer: { 5: [{ 1: "org.apache.spark.version", 2: "3.5.0" }] } }), {
    dryRun: true,
  });
  expect(lake.notices.join()).not.toContain("nanoseconds");
  await init(parquetBytes(columns));
  expect(lake.notices.join()).toContain('"at" holds instants in nanoseconds');
  expect((await lake.rows("t"))[0].at).toContain("1970-01-01T00:00:00.000001");
});

test("each zero keeps its sign, through loads and upkeep", async () => {
  const lake = await newTable();
  const zeros = (...signs) =>
    signs.map((sign, id) => `{"id": ${id}, "x": ${sign}0.0, "y": ${id > 0 ? 1 : signs.length}}`).join("\n");
  const signs = ["-", "", ...Array(20).fill(""), "-"];
  const text = await save(lake.dir, "zeros.jsonl", zeros(...signs));
  await copyInit({ ...lake.common, table: "u", from: text, types: { x: "double" }, ...on(1) });
  await copyInit({ ...lake.onEngine, from: "table:u" });
  await lake.join("SELECT 1 AS id, 0::DOUBLE AS x, 2 AS y", on(2, { keepMissing: true, mode: "merge-on-read" }));
  await maintain(lake.common);
  const printed = [];
  const query = "SELECT id FROM t WHERE signbit(x) ORDER BY id";
  await sql({ config: lake.config, query, format: "csv", write: (more) => void printed.push(more) });
  expect(printed.join("").trim().split(/\s+/)).toEqual(["id", "0", "22"]);
});
