import { appendFile, readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { copyInit, exportTable, mart } from "../../src/index.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { type ClickHouse, startClickHouse } from "./support/clickhouse.ts";

let clickHouse: ClickHouse;
let tables = 0;
beforeAll(async () => {
  clickHouse = await startClickHouse();
}, 600_000);
afterAll(() => clickHouse?.stop());

const lines = async (sql) => (await clickHouse.sql(sql)).split("\n").filter(Boolean);
const OVERLAPPING = { ifExists: "replace_overlapping_partitions" };
const DENIED = "Code: 497. DB::Exception: loader: Not enough privileges. (ACCESS_DENIED) (version 25.8.1.1)\n";

/** A daily mart with one row for each of `facts`, which map a day to its amount. */
async function newMart(facts) {
  const lake = await newLake();
  const targetTable = `daily${++tables}`;
  await appendFile(
    lake.config,
    "\n[mart.daily]\nfacts = facts.parquet\ntime = t\nperiod = day\nperiod_column = day\ngroup_by = k\nmeasures = sum(x) AS total\n",
  );
  async function build(amounts, dates = Object.keys(amounts)) {
    const rows = Object.entries(amounts).map(([day, x]) => `('a', DATE '${day}', ${x}::DECIMAL(9, 2))`);
    await lake.parquet("facts.parquet", `FROM (VALUES ${rows}) AS facts(k, t, x)`);
    for (const date of dates) await mart({ config: lake.config, name: "daily", date });
  }
  await build(facts);
  return {
    lake,
    build,
    targetTable,
    send: (options = {}) =>
      exportTable({ config: lake.config, table: "daily", to: clickHouse.uri, targetTable, ...options }),
    stored: async () =>
      (await lines(`SELECT concat(toString(day), '=', toString(total)) FROM ${targetTable} ORDER BY ALL`)).join(" "),
    staging: () => lines(`SELECT name FROM system.tables WHERE name LIKE '${targetTable}__scd2%'`),
  };
}

/** The server's address behind a relay. `before` sees each statement, and may deny it or end the connection. */
async function relayed(before) {
  const server = createServer(async (request, response) => {
    const url = new URL(request.url, clickHouse.uri.replace("clickhouse:", "http:"));
    const body = await buffer(request);
    const statement = url.searchParams.get("query") ?? body.toString();
    const verdict = await before(statement);
    if (verdict === "cut") return response.destroy();
    if (verdict === "deny") return response.writeHead(500).end(DENIED);
    const answer = await fetch(url, { method: "POST", body });
    response.writeHead(answer.status).end(Buffer.from(await answer.arrayBuffer()));
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => server.close());
  return `clickhouse://127.0.0.1:${server.address().port}/default`;
}

test("a mart becomes a MergeTree, and each mode treats its rows as it says", async () => {
  const { lake, build, send, stored, staging, targetTable } = await newMart({
    "2024-01-30": 1,
    "2024-01-31": 2,
    "2024-02-01": 3,
  });
  const args = ["export", "daily", "--to", clickHouse.uri, "--target-table", targetTable, "--ddl"];
  expect((await lake.cli(...args, "--dry-run")).stdout).toMatch(
    /would export 3 rows.*2 partitions[^;]*ENGINE = MergeTree[^;]*;\n$/,
  );
  expect(await lines(`EXISTS ${targetTable}`)).toEqual(["0"]);
  expect(await send()).toMatchObject({ status: "committed", rows: { exported: 3 }, partitions: 2 });
  expect(await lines(`SELECT partition_key, sorting_key FROM system.tables WHERE name = '${targetTable}'`)).toEqual([
    "toYYYYMM(day)\tk, day",
  ]);
  await expect(send()).rejects.toSatisfy(failure("usage", /already holds rows/));
  expect((await send({ ifExists: "ignore" })).status).toBe("unchanged");
  await send({ ifExists: "append", where: "total = 3" });
  expect(await stored()).toBe("2024-01-30=1 2024-01-31=2 2024-02-01=3 2024-02-01=3");

  await build({ "2024-01-30": 10, "2024-01-31": 20.25 }, ["2024-01-30", "2024-01-31", "2024-02-01"]);
  await expect(send({ ...OVERLAPPING, where: "total > 10" })).rejects.toSatisfy(
    failure("usage", /only the period column, day, and not "total"/),
  );
  for (const _ of [1, 2]) await send({ ...OVERLAPPING, where: "day = '2024-01-31'" });
  expect(await stored()).toBe("2024-01-30=1 2024-01-31=20.25 2024-02-01=3 2024-02-01=3");
  await send(OVERLAPPING);
  expect(await stored()).toBe("2024-01-30=10 2024-01-31=20.25 2024-02-01=3 2024-02-01=3");
  await send({ ...OVERLAPPING, where: "day >= '2024-02-01'" });
  expect(await stored()).toBe("2024-01-30=10 2024-01-31=20.25");

  await clickHouse.sql(`INSERT INTO ${targetTable} VALUES ('a', 5, '2023-01-01')`);
  await send({ ifExists: "replace_entire_table" });
  expect([await stored(), await staging()]).toEqual(["2024-01-30=10 2024-01-31=20.25", []]);
});

test("an export that is cut off at any statement leaves each day once, and its rerun finishes", async () => {
  const { build, send, stored, staging, targetTable } = await newMart({
    "2024-01-30": 1,
    "2024-01-31": 2,
    "2024-02-01": 3,
  });
  await send();
  await clickHouse.sql(`CREATE TABLE old${targetTable} ENGINE = Memory AS SELECT * FROM ${targetTable}`);
  await build({ "2024-01-30": 10, "2024-01-31": 20, "2024-02-01": 30 });
  const options = { ...OVERLAPPING, where: "day > '2024-01-30'" };
  let left = 0;
  const to = await relayed(() => (left-- > 0 ? "pass" : "cut"));
  const seen = new Set();
  for (let allowed = 0, done = false; !done; allowed++) {
    await clickHouse.sql(`TRUNCATE ${targetTable}; INSERT INTO ${targetTable} SELECT * FROM old${targetTable}`);
    left = allowed;
    done = await send({ ...options, to }).catch(
      (error) => void expect(error).toSatisfy(failure("service", /Cannot export/)),
    );
    seen.add(await stored());
  }
  await send(options);
  expect([...seen]).toEqual([
    "2024-01-30=1 2024-01-31=2 2024-02-01=3",
    "2024-01-30=1 2024-01-31=20 2024-02-01=3",
    "2024-01-30=1 2024-01-31=20 2024-02-01=30",
  ]);
  expect([await stored(), await staging()]).toEqual(["2024-01-30=1 2024-01-31=20 2024-02-01=30", []]);
});

test("nothing is swapped in if the totals differ, or if another writer got in between", async () => {
  const { build, send, stored, targetTable } = await newMart({ "2024-01-30": 1, "2024-01-31": 2 });
  await send();
  await build({ "2024-01-30": 10, "2024-01-31": 20 });
  async function disturbed(pattern, disturb) {
    let waits = true;
    const to = await relayed(async (statement) => {
      if (!waits || !pattern.test(statement)) return;
      waits = false;
      await disturb(/`\w+_staging_\w+`/.exec(statement)[0]);
    });
    return send({ ...OVERLAPPING, where: "day = '2024-01-31'", to });
  }
  const alter = (staging) =>
    clickHouse.sql(`ALTER TABLE ${staging} UPDATE total = 20.01 WHERE total = 20 SETTINGS mutations_sync = 1`);
  await expect(disturbed(/sum\(toInt256/, alter)).rejects.toSatisfy(
    failure("service", /sum over "total" came to 2001/),
  );
  const insert = () => clickHouse.sql(`INSERT INTO ${targetTable} VALUES ('a', 5, '2024-01-01')`);
  await expect(disturbed(/^INSERT/, insert)).rejects.toSatisfy(
    failure("service", /days to keep had 1 rows, and now show 2/),
  );
  const overtake = () => send({ ...OVERLAPPING, where: "day = '2024-01-30'" });
  await expect(disturbed(/REPLACE PARTITION/, overtake)).rejects.toSatisfy(failure("service", /Another export/));
  const truncate = (staging) => clickHouse.sql(`TRUNCATE ${staging}`);
  await expect(disturbed(/WHERE _partition_id =/, truncate)).rejects.toSatisfy(failure("service", /are gone/));
  expect(await stored()).toBe("2024-01-01=5 2024-01-30=10 2024-01-31=2");
});

test("grants in the database suffice, and the mart's settings may be absent", async () => {
  const { lake, send, stored, targetTable } = await newMart({ "2024-01-31": 2, "2024-02-01": 3 });
  await writeFile(lake.config, (await readFile(lake.config, "utf8")).split("[mart.daily]")[0]);
  const to = await relayed((statement) => (/system\.(?!tables|columns)/.test(statement) ? "deny" : "pass"));
  await send({ to, format: "parquet", where: "day < '2024-02-01'" });
  await clickHouse.sql(`INSERT INTO ${targetTable} VALUES ('a', 5, '2023-01-01')`);
  await send({ to, ...OVERLAPPING, where: "day = '2024-02-01'" });
  expect(await stored()).toBe("2023-01-01=5 2024-01-31=2 2024-02-01=3");
  await send({ to, ifExists: "replace_entire_table" });
  expect(await stored()).toBe("2024-01-31=2 2024-02-01=3");
  await expect(send({ to: to.replace("//", "/me:secret@") })).rejects.toSatisfy(failure("usage", /^Invalid --to/));
});

async function newHistory(columns, end = "2200-01-01") {
  const lake = await newLake();
  const from = await lake.parquet(
    "rows.parquet",
    `SELECT *, DATE '2024-01-01' AS eff_from_dt, DATE '${end}' AS eff_to_dt FROM (${columns})`,
  );
  await copyInit({ config: lake.config, table: "rows", from, openEnd: end });
  const send = (options) => exportTable({ config: lake.config, table: "rows", to: clickHouse.uri, ...options });
  return { lake, send };
}

test("every type arrives exactly", async () => {
  const values = {
    true: "true",
    "-2147483648::INT": "-2147483648",
    "9223372036854775807": "9223372036854775807",
    "-0.0::FLOAT": "-0",
    "'nan'::DOUBLE": "nan",
    "-0.05::DECIMAL(9, 2)": "-0.05",
    [`'${"9".repeat(28)}.0123456789'::DECIMAL(38, 10)`]: `${"9".repeat(28)}.0123456789`,
    "DATE '1900-01-01'": "1900-01-01",
    "TIME '23:59:59.000001'": "23:59:59.000001",
    "TIMESTAMP '1969-12-31 23:59:59.999999'": "1969-12-31 23:59:59.999999",
    "TIMESTAMPTZ '2024-06-01 02:00:00+02'": "2024-06-01 00:00:00.000000",
    "'Жук 😀'": "Жук 😀",
    "'ab'::BLOB": "ab",
    "'f0000000-0000-4000-8000-000000000001'::UUID": "f0000000-0000-4000-8000-000000000001",
  };
  const scalars = Object.keys(values).map((sql, index) => `${sql.replace(/^(-[\d.]+)::/, "'$1'::")} AS "c\`${index}'"`);
  const nested = "[[1, NULL], []] AS l, MAP {2: DATE '2024-02-29'} AS m, {'a b': 1.5, c: [2]} AS s";
  const { send } = await newHistory(
    `SELECT 1 AS id, ${scalars}, ${nested} UNION ALL BY NAME SELECT 2 AS id, ${nested}`,
  );
  await send({ targetTable: "it's `odd`" });
  const groups = "[[1,NULL],[]]\t{2:'2024-02-29'}\t(1.5,[2])\t2024-01-01\t2200-01-01";
  expect(await lines("SELECT * FROM `it's \\`odd\\`` ORDER BY id")).toEqual([
    `1\t${Object.values(values).join("\t")}\t${groups}`,
    `2\t${scalars.map(() => "\\N").join("\t")}\t${groups}`,
  ]);
});

test("a value that the column cannot hold is refused, and the remedy works", async () => {
  const { lake, send } = await newHistory(
    "SELECT range AS id, -range AS n, nullif(range, 1) AS o, [nullif([1], [range])] AS l, [DATE '1800-01-01'] AS d, NULL::DATE AS p FROM range(3)",
    "5999-12-31",
  );
  const refused = (list, message, options = {}) =>
    expect(send({ select: [list], ...options })).rejects.toSatisfy(failure("refused", message));
  await refused("id, eff_to_dt", /"eff_to_dt" holds 5999-12-31, which Date32 cannot hold.*eff_to_dt::string/);
  await refused("id, l", /"l" holds a NULL list/);
  await refused("id, d", /"d" holds 1800-01-01/);
  await refused("id, p", /period column "p" holds NULL/, { partitionBy: ["p"] });
  await send({ select: ["id, eff_to_dt::string"], sortBy: [] });
  expect(await lines("SELECT DISTINCT eff_to_dt FROM rows")).toEqual(["5999-12-31"]);

  await clickHouse.sql(
    "CREATE TABLE own (id UInt8, n UInt64, o Int64, eff_from_dt Date, eff_to_dt Float32) ENGINE = MergeTree PARTITION BY tuple() ORDER BY id",
  );
  const own = { targetTable: "own" };
  await refused("id, n", /"n" holds -2, which UInt64 cannot hold/, own);
  await refused("id, o", /"o" holds NULL/, own);
  await expect(send({ select: ["eff_to_dt"], ...own })).rejects.toSatisfy(
    failure("usage", /is Float32, and the export's is Date32/),
  );
  await send({ select: ["id, eff_from_dt"], ...own });
  expect(await lines("SELECT sum(id), any(eff_from_dt) FROM own")).toEqual(["3\t2024-01-01"]);

  const { code, stderr } = await lake.cli(
    "export",
    "rows",
    "--to",
    clickHouse.uri.replace("//", "//me:s3/cret@"),
    "--select",
    "id",
  );
  expect([code, `${stderr}${await lake.logs()}`]).toEqual([2, expect.not.stringContaining("cret")]);
});
