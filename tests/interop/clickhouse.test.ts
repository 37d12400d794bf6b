import { afterAll, beforeAll, expect, test } from "vitest";
import { connectorContract } from "../pull/connector-contract.ts";
import { IDS, type Keys, newPull, TYPED_VALUES } from "../pull/support.ts";
import { failure } from "../support/failure.ts";
import { type ClickHouse, startClickHouse } from "./support/clickhouse.ts";

let clickHouse: ClickHouse;
let uri: string;
beforeAll(async () => {
  clickHouse = await startClickHouse();
  uri = clickHouse.uri;
  await clickHouse.sql(`CREATE TABLE items ENGINE = MergeTree ORDER BY id AS
    SELECT number + 1 AS id, nullIf(id % 7, 0) * (toInt64(id) - 100) AS n, nullIf(toString(id), '9') AS name,
      toDateTime('2024-01-01 09:00:00', 'Asia/Tokyo') + id * 3600 AS at, toDate(at) AS day
    FROM numbers(200)`);
}, 600_000);
afterAll(() => clickHouse?.stop());

connectorContract({
  uri: () => uri,
  day: "day",
  partitionings: [{ partition_column: "n / toDecimal64(3, 2)" }],
  noTable: /nothing.*Check from/,
  badSyntax: /Syntax error/,
});

const INSTANT = "TIMESTAMP WITH TIME ZONE";
const VALUES: [type: string, text: string, expected: string][] = [
  ["Bool", "true", "BOOLEAN true"],
  ["Int8", "-128", "INTEGER -128"],
  ["UInt16", "65535", "INTEGER 65535"],
  ["UInt32", "4294967295", "BIGINT 4294967295"],
  ["UInt64", "18446744073709551615", "DECIMAL(20,0) 18446744073709551615"],
  ["Int128", `-${"9".repeat(38)}`, `DECIMAL(38,0) -${"9".repeat(38)}`],
  ["Float32", "0.5", "FLOAT 0.5"],
  ["Float64", "nan", "DOUBLE nan"],
  ["Decimal(9, 2)", "-0.05", "DECIMAL(9,2) -0.05"],
  ["Decimal(38, 10)", `${"9".repeat(28)}.0123456789`, `DECIMAL(38,10) ${"9".repeat(28)}.0123456789`],
  ["Decimal(76, 20)", "1.00000000000000000001", "DECIMAL(38,20) 1.00000000000000000001"],
  ["String", "Жук 😀", "VARCHAR Жук 😀"],
  ["FixedString(4)", "ab", "VARCHAR ab"],
  ["LowCardinality(Nullable(String))", "x", "VARCHAR x"],
  ["Enum8('a)' = -1, 'b' = 2)", "a)", "VARCHAR a)"],
  ["UUID", "f0000000-0000-4000-8000-000000000001", "UUID f0000000-0000-4000-8000-000000000001"],
  ["IPv4", "10.0.0.1", "VARCHAR 10.0.0.1"],
  ["Date", "2149-06-06", "DATE 2149-06-06"],
  ["Date32", "1900-01-01", "DATE 1900-01-01"],
  ["DateTime('Asia/Tokyo')", "2100-01-01 00:00:00", `${INSTANT} 2099-12-31 15:00:00+00`],
  ["DateTime64(3, 'Europe/Berlin')", "1969-12-31 23:59:59.123", `${INSTANT} 1969-12-31 22:59:59.123+00`],
  ["DateTime64(9, 'UTC')", "2024-01-01 00:00:00.000001", `${INSTANT} 2024-01-01 00:00:00.000001+00`],
  ["SimpleAggregateFunction(max, Int64)", "5", "BIGINT 5"],
  ["Array(Nullable(UInt64))", "[18446744073709551615, NULL]", "DECIMAL(20,0)[] [18446744073709551615, NULL]"],
  ["Array(Array(Date))", "[[''2024-02-29''], []]", "DATE[][] [[2024-02-29], []]"],
  ["Array(LowCardinality(String))", "[''a'', '''']", "VARCHAR[] [a, '']"],
  ["Map(String, Nullable(UInt64))", "map('a', 1, 'b', NULL)", "MAP(VARCHAR, DECIMAL(20,0)) {a=1, b=NULL}"],
  [
    "Map(Date, Map(UInt8, Array(String)))",
    "map('2024-02-29', map(1, ['x']))",
    "MAP(DATE, MAP(INTEGER, VARCHAR[])) {2024-02-29={1=[x]}}",
  ],
  ["Tuple(Int8, Enum8('a, (' = 1))", "(1, ''a, ('')", `STRUCT("1" INTEGER, "2" VARCHAR) {'1': 1, '2': 'a, ('}`],
  ["Array(Tuple(`a, b` Nullable(Date), c Tuple(d UUID)))", "[]", 'STRUCT("a, b" DATE, c STRUCT(d UUID))[] []'],
  ["Array(Enum8('a' = 1))", "[''a'']", "VARCHAR[] [a]"],
];

test("each type arrives exactly, and makes a table", async () => {
  const columns = VALUES.map(([type], index) => `c${index} ${type}`);
  await clickHouse.sql(`CREATE TABLE every (${columns.join(", ")}) ENGINE = Memory`);
  const values = VALUES.map(([type, text]) => `CAST(${type.startsWith("Map") ? text : `'${text}'`} AS ${type})`);
  await clickHouse.sql(`INSERT INTO every SELECT ${values.join(", ")}`);
  const { read, pull, set } = await newPull({ uri, from: "every", kind: "snapshot", key: "c4" });
  const expected = VALUES.map(([, , each]) => each);
  expect(Object.values((await read(TYPED_VALUES))[0] ?? {})).toEqual(expected);
  expect((await pull()).rows).toMatchObject({ read: 1, added: 1 });
  await set({
    session_init: "SET output_format_parquet_string_as_string = 0; SET session_timezone = 'Asia/Kathmandu'",
  });
  expect((await pull()).status).toBe("unchanged");
});

test("a NULL of any type stays NULL", async () => {
  const scalars = VALUES.filter(([type]) => !/^(Array|Map|Tuple|LowCardinality|Simple)/.test(type));
  const columns = scalars.map(([type], index) => `CAST(NULL AS Nullable(${type})) AS c${index}`);
  const { read } = await newPull({ uri, from: "numbers(1)", columns: columns.join(", ") });
  const nulls = scalars.map(([, , each]) => `${new RegExp(`^(${INSTANT}|\\S+)`).exec(each)?.[0]} NULL`);
  expect(Object.values((await read(TYPED_VALUES))[0] ?? {})).toEqual(nulls);
});

test.each([
  ["unhex('ff')", /must be UTF-8/],
  ["[toNullable(unhex('ff'))]", /must be UTF-8/],
  ["toDateTime64('2024-01-01 00:00:00.000000001', 9)", /microseconds/],
  [`toUInt256('1${"0".repeat(38)}')`, /the value 10{38},/],
  ["map('a', 1, 'a', 2)", /holds each key once/],
  ["map(1, (1, unhex('ff')))", /must be UTF-8/],
  ["CAST(1 AS Dynamic)", /is Dynamic, which cannot be pulled/],
])("%s is refused by its column", async (sql, message) => {
  const { read } = await newPull({ uri, from: "items", columns: `name, ${sql} AS odd` });
  const error = await read(TYPED_VALUES).catch((thrown) => thrown);
  expect(error).toSatisfy(failure("refused", /The column "odd"/));
  expect(error.message).toMatch(message);
});

test("events are pulled in windows from an empty start, and the mark is exact for UInt64", async () => {
  await clickHouse.sql(
    "CREATE TABLE changes (id Int32, name String, seq UInt64, at DateTime64(6, 'UTC')) ENGINE = Memory",
  );
  const keys = { strategy: "incremental_batch", hwm: "seq", step: 2, kind: "events", time: "at", order_by: "seq" };
  const { pull, rows, lake } = await newPull({ uri, from: "changes", ...keys });
  expect(await pull()).toMatchObject({ status: "committed", mark: { after: null } });
  await clickHouse.sql(`INSERT INTO changes VALUES (1, 'a', 1, '2024-01-01'), (2, 'b', 2, '2024-01-01'),
    (1, 'c', 18446744073709551614, '2024-02-01')`);
  expect(await pull()).toMatchObject({ loads: 2, mark: { after: "18446744073709551614" } });
  await clickHouse.sql("INSERT INTO changes VALUES (2, 'd', 18446744073709551615, '2024-03-01')");
  const { code, stdout } = await lake.cli("pull", "p");
  expect([code, stdout]).toEqual([0, expect.stringContaining("seq from 18446744073709551614 to 18446744073709551615")]);
  expect((await rows()).map(({ name }) => name)).toEqual(["a", "c", "b", "d"]);
});

test("an hwm in nanoseconds yields its newest row, once", async () => {
  const hwm = "fromUnixTimestamp64Nano(toInt64(id * 1000 + 500))";
  const { pull } = await newPull({ uri, from: "items", columns: "id", hwm, kind: "snapshot", keep_missing: true });
  expect((await pull()).rows.read).toBe(200);
  expect((await pull()).rows.read).toBe(0);
});

test("a limit that would cut the result in silence fails the read", async () => {
  const cutting = "SET max_rows_in_set = 1, set_overflow_mode = 'break', max_block_size = 5";
  const { read, set } = await newPull({
    uri,
    from: "items",
    where: "id IN (SELECT id FROM items)",
    session_init: cutting,
  });
  await expect(read(IDS)).rejects.toSatisfy(failure("service", /Limit for IN-set exceeded/));
  await set({ session_init: `${cutting}, readonly = 1` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /set_overflow_mode set to return part of a result/));
});

test.each(["limit = 7", "limit = 1", "offset = 3", "limit = 2, offset = 1", "limit = 7, use_query_cache = 1"])(
  "%s in a profile hides no row",
  async (setting) => {
    const keys = { columns: "id, name", hwm: "id", kind: "snapshot", keep_missing: true };
    const { pull } = await newPull({ uri, from: "items", session_init: `SET ${setting}`, ...keys });
    expect(await pull()).toMatchObject({ rows: { added: 200 }, mark: { after: "200" } });
  },
);

test("a user who may change no setting is refused an offset, and a limit once it is reached", async () => {
  const { read, set } = await newPull({ uri, from: "items", session_init: "SET limit = 201, readonly = 1" });
  expect((await read(IDS))[0]?.ids).toHaveLength(200);
  for (const name of ["limit", "offset"]) {
    await set({ session_init: `SET ${name} = 7, readonly = 1` });
    await expect(read(IDS)).rejects.toSatisfy(failure("usage", new RegExp(`has ${name} set to return part`)));
  }
  await set({ session_init: "SET limit = 7, readonly = 2" });
  expect((await read(IDS))[0]?.ids).toHaveLength(200);
});

test("a table filter that appears is refused until it is accepted", async () => {
  const { pull, set } = await newPull({ uri, from: "items", columns: "id", kind: "snapshot" });
  await pull({ at: "2024-01-01" });
  await set({ session_init: "SET additional_table_filters = {'items': 'id > 1'}" });
  await expect(pull()).rejects.toSatisfy(failure("refused", /additional_table_filters.*--accept-row-security/));
  expect((await pull({ acceptRowSecurity: true })).rows.read).toBe(199);
});

test.each(["toDateTime", "toDate", "toDate32"])("the mark stays below a value in 2062, by %s", async (cast) => {
  const hwm = `${cast}(if(id = 1, toDateTime('2062-01-01'), at))`;
  const { pull } = await newPull({ uri, from: "items", columns: "id", hwm, kind: "snapshot", keep_missing: true });
  expect(await pull()).toMatchObject({ rows: { read: 200 }, mark: { after: expect.stringMatching(/^2024-01-09/) } });
});

test("session_init holds for every statement", async () => {
  const { read } = await newPull({
    uri,
    from: "items",
    columns: "id, getSetting('max_block_size') AS size",
    session_init: "SELECT ';'; SET max_block_size = 77; -- why",
    partition_column: "id",
    num_partitions: 2,
  });
  expect(await read("SELECT DISTINCT size::INTEGER AS size FROM pulled")).toEqual([{ size: 77 }]);
});

test.each<[Keys, string, RegExp]>([
  [{ columns: "intDiv(1, id - 150) AS id" }, "refused", /Division by zero/],
  [{ from: "numbers(1e13)", where: "cityHash64(number) = 1", query_timeout: 1 }, "service", /Timeout.*query_timeout/],
])("%o fails as a %s error", async (keys, kind, message) => {
  const { read } = await newPull({ uri, from: "items", ...keys });
  await expect(read(IDS)).rejects.toSatisfy(failure(kind, message));
});
