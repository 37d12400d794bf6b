import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { grainFor } from "../../src/history/partitioning.ts";
import { defaultSpec } from "../../src/iceberg/metadata.ts";
import { check, copyInit, maintain, show } from "../../src/index.ts";
import { createTable } from "../../src/loader/copy-init.ts";
import { readRequest } from "../../src/loader/request.ts";
import { failure, newTable, OPEN, on, TWO_MONTHS, versions } from "./support.ts";

const specOf = async (lake, table = "t") =>
  defaultSpec((await lake.inspect(table)).table.metadata).fields.map((field) => field.name);

test("the grain is the coarsest whose partitions stay under a gibibyte", () => {
  const schema = { fields: Array(8) };
  expect([1e3, 3e7, 4e7, 4e8, 5e8].map((rows) => grainFor(rows, schema))).toEqual([
    "year",
    "year",
    "month",
    "month",
    "day",
  ]);
});

test("a large source gets its grain from its busiest year, or from its size while it has no history", async () => {
  const lake = await newTable();
  const { choosePartitioning } = await import("../../src/loader/choose-partitioning.ts");
  const { listInput, openInput } = await import("../../src/sources/input.ts");
  const [validFrom, validTo] = ["eff_from_dt", "eff_to_dt"].map((name, id) => ({ id, name, type: "date" }));
  const history = { validFrom, validTo, timeType: "date", timeZone: "UTC", openEnd: 1471926 };
  // So wide that a partition holds 268 rows.
  const schema = { fields: Array(1_000_000) };
  const grainOf = async (end, options = {}) => {
    const from = await lake.source(`SELECT n AS id, ${end} AS eff_to_dt, ${end} AS at FROM range(1000) AS t(n)`);
    return lake.run(async (run) => {
      const source = await openInput(run, await listInput(run, from), { options, timeZone: "UTC" });
      return (await choosePartitioning(run, { source, options, schema, history }, undefined))[0].transform;
    });
  };
  const years = (count) => `make_date(2000 + (n % ${count})::INT, 6, 1)`;
  expect(await grainOf(years(10))).toBe("year");
  expect(await grainOf(years(3))).toBe("month");
  expect(await grainOf(`if(n < 30, ${years(10)}, DATE '${OPEN}')`)).toBe("year");
  expect(await grainOf(`DATE '${OPEN}'`)).toBe("month");
  expect(await grainOf(years(10), { kind: "snapshot" })).toBe("month");
  expect(await grainOf(years(10), { kind: "events", time: "at" })).toBe("year");
});

test.each([
  ["zorder(id)", "none of Iceberg's transforms"],
  ["bucket(0, id)", "needs one number"],
  ["truncate(id)", "needs one number"],
  ["truncate(4, eff_to_dt)", "that column's type is date"],
  ["hour(eff_to_dt)", "that column's type is date"],
  ["year(value)", "that column's type is string"],
  ["year(eff_to_dt),month(eff_to_dt)", 'names "eff_to_dt" twice'],
  ["year(ends)", 'There is no column "ends"'],
  ["year(eff_to_dt),", "is unreadable"],
  ["", "is unreadable"],
])("the partitioning %j is refused", async (partitioning, cause) => {
  const lake = await newTable();
  const error = await failure(lake.init(versions([1, "a", "2024-01-01"]), { partitioning }));
  expect([error.kind, error.message]).toEqual(["usage", expect.stringContaining(cause)]);
});

test("the settings file gives the partitioning, and a replace that cannot keep it says so", async () => {
  const lake = await newTable({ ini: "[table.t]\npartitioning = day(eff_to_dt), value" });
  await lake.init(versions([1, "a", "2024-01-01"]));
  expect(await specOf(lake)).toEqual(["eff_to_dt_day", "value"]);

  await lake.init(versions([1, "a", "2024-01-01"]), { table: "u", partitioning: "month(eff_to_dt),value" });
  await lake.init("SELECT 1 AS id, 'a' AS value", on(1, { table: "u", replace: true, validTo: "ends" }));
  expect(await specOf(lake, "u")).toEqual(["ends_month", "value"]);
  await lake.init("SELECT 1 AS id", on(1, { table: "u", replace: true }));
  expect(await specOf(lake, "u")).toEqual(["eff_to_dt_year"]);
  expect(lake.notices).toContain(
    "The new rows cannot have the table's partitioning, so it changes to year(eff_to_dt).",
  );
});

test("tiny partitions get a notice, whose command keeps the rows and ends it", async () => {
  const lake = await newTable();
  const rows = `SELECT n AS code, DATE '2000-01-01' + to_months(n % 23) AS eff_from_dt,
    DATE '2010-01-01' + to_months(n // 23) AS eff_to_dt FROM range(506) AS t(n)`;
  const options = { key: ["code"], partitioning: TWO_MONTHS };
  const advice = () => lake.notices.splice(0).filter((notice) => notice.includes("slow every load"));
  await lake.init(rows, { ...options, dryRun: true });
  expect(advice()).toEqual([expect.stringContaining("would make 506 tiny files")]);
  await lake.init(rows, options);
  expect(advice()).toEqual([expect.stringMatching(/506 partitions .* year\(eff_to_dt\) would make far fewer/)]);
  const more = (code) => `SELECT * REPLACE (${code}::BIGINT AS code) FROM (${rows}) LIMIT 1`;
  await lake.join(more(1000));
  const before = await lake.values();

  const words = advice()[0].split(": scd2 ")[1].split(" ");
  expect((await lake.cli(...words.map((word) => word.replace(/^'(.*)'$/, "$1")))).code).toBe(0);
  await maintain(lake.common);
  expect(await lake.values()).toEqual(before);
  expect((await lake.inspect("t")).files).toHaveLength(2);
  await lake.join(more(1001));
  expect(advice()).toEqual([]);
});

const KEYS = {
  "a number": { key: ["id"], columns: (n) => `${n} AS id`, id: (n) => [`${n}`] },
  "text with a long prefix": {
    key: ["id"],
    columns: (n) => `'urn:example:client:account:' || ${n} AS id`,
    id: (n) => [`urn:example:client:account:${n}`],
  },
  "one large tenant": {
    key: ["tenant", "id"],
    columns: (n) => `if(${n} % 10 = 0, 'other', 'main') AS tenant, ${n} AS id`,
    id: (n) => [n % 10 === 0 ? "other" : "main", `${n}`],
  },
};

test.each(Object.entries(KEYS))(
  "files keep separate key ranges through maintain: %s",
  async (_, { key, columns, id }) => {
    const lake = await newTable({ storage: key.length > 1 ? "s3" : "local" });
    const rows = (where, start, end = OPEN) => `SELECT ${columns("n")}, md5(n::VARCHAR) AS value,
    DATE '${start}' AS eff_from_dt, DATE '${end}' AS eff_to_dt FROM range(12000) AS t(n) WHERE ${where}`;
    const change = (where) => `${rows(where, "2024-01-01", "2024-01-31")} UNION ALL ${rows(where, "2024-02-01")}`;
    const filesRead = async (n) => (await show({ ...lake.common, id: id(n), current: true, write() {} })).files.read;

    await lake.init(rows("n % 2 = 0", "2024-01-01"), { key, mode: "merge-on-read" });
    await lake.run(async (run) => {
      const table = await loadTable(run, { namespace: "default", name: "t" });
      const properties = { ...table.metadata.properties, "write.target-file-size-bytes": "50000" };
      await commitMetadata(run, table, { ...table.metadata, properties });
    });
    await lake.join(rows("n % 2 = 1", "2024-01-01"));
    await lake.join(change("n % 97 = 0"));
    expect(await filesRead(4321)).toBe(3);
    const before = await lake.values();

    await maintain(lake.common);
    expect(await lake.values()).toEqual(before);
    const open = (await lake.inspect("t")).files.filter(({ file }) => file.partition[0] === 4029);
    expect(open.length).toBeGreaterThan(4);
    // Where two tenants meet in a file, its bounds cover the other tenant's numbers too.
    for (const n of [1, 4321, 7777, 11999]) expect(await filesRead(n)).toBeLessThanOrEqual(key.length);
    expect((await maintain(lake.common)).files.added).toBe(0);

    const { stages } = await lake.join(change("n IN (1, 9999)"));
    expect(stages.find(({ name }) => name === "probe").rows).toBeLessThan(6000 + 1000 * key.length);
    expect((await check({ ...lake.common, deep: true })).status).toBe("passed");
  },
);

test("a level keeps the two months", async () => {
  const lake = await newTable();
  const { generate } = await import("../../src/index.ts");
  await generate({ config: lake.config, level: 1, rows: 10 });
  await copyInit({ config: lake.config, level: 1 });
  expect(await specOf(lake, "level1")).toEqual(["eff_to_dt_month", "eff_from_dt_month"]);
});

test("a table that is rebuilt from itself keeps what a load adds meanwhile", async () => {
  const lake = await newTable();
  await lake.init(versions([1, "a", "2024-01-01"]));
  await lake.run(async (run) => {
    const request = await readRequest(run, { table: "t", from: "table:t" }, "init");
    await lake.join(versions([2, "b", "2024-01-02"]));
    await createTable(run, request, true);
  });
  expect((await lake.values()).map(([id]) => id)).toEqual([1, 2]);
});
