import { readFile, rm } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { carrying, currentState } from "../../src/history/state.ts";
import { alter, describe, maintain } from "../../src/index.ts";
import { clients, deleting, OPEN, OPEN_MONTH, plant } from "../checks/plant.ts";
import { commitFiles, deletingIds } from "../iceberg/flink.ts";
import { createTable } from "../iceberg/foreign.ts";
import { failure, newTable as newLoads, on, state, versions } from "../loader/support.ts";
import { facts, martIn } from "../marts/support.ts";
import { newLake } from "../support/lake.ts";
import { newTable, withProperties } from "./support.ts";

const ranges = ({ rows }) =>
  Object.fromEntries(Object.entries(rows).map(([name, count]) => [name, count && [count.min, count.max]]));

/** The result, the page, and what the page's script is given to draw. */
async function page(lake, table = "t") {
  const html = joinPath(lake.dir, "out/page.html");
  const result = await describe({ config: lake.config, table, html });
  const text = await readFile(html, "utf8");
  const charts = JSON.parse(/id="charts">(.*?)<\/script>/s.exec(text)[1]);
  return { result, text, ...Object.fromEntries(charts.map((chart) => [chart.id, chart])) };
}

const valuesOf = ({ series }) => Object.fromEntries(series.map(({ name, values }) => [name, values]));

test("without a data file, it counts exactly under position deletes, and agrees with maintain", async () => {
  const table = await newTable();
  for (const day of [1, 2, 3]) await table.load(day);
  await table.alter(withProperties({ "history.expire.max-snapshot-age-ms": "0" }));
  const dryRun = await table.maintain({ dryRun: true });
  for (const path of table.stored().filter((each) => each.endsWith(".parquet"))) await rm(path);

  const result = await describe(table.on);
  expect(ranges(result)).toEqual({ total: [23, 23], open: [20, 20], closed: [3, 3], deleted: [3, 3] });
  expect(result).toMatchObject({
    kind: "history",
    history: { key: ["id"], validFrom: "eff_from_dt", validTo: "eff_to_dt", openEnd: OPEN, endBound: "inclusive" },
    layout: { partitioning: "month(eff_to_dt),month(eff_from_dt)", sortOrder: ["id"], targetFileBytes: 128 << 20 },
    state: { inputs: 4 },
    files: { data: 8, deletes: 2, partitions: 5, oldLayout: 0 },
    snapshots: 4,
    html: null,
  });
  expect(result.upkeep).toEqual({
    notices: [],
    work: {
      movedFiles: 0,
      dataFiles: dryRun.files.removed,
      deleteFiles: dryRun.files.removedDeletes,
      eventFiles: 0,
      manifests: dryRun.manifests.merged,
      snapshots: dryRun.expired.snapshots,
    },
  });
  expect(result.upkeep.work).toMatchObject({ dataFiles: 7, snapshots: 3 });
  expect(await failure(page(table.lake))).toMatchObject({
    kind: "refused",
    message: expect.stringContaining(".parquet"),
  });
});

test("upkeep is due when a load says so, until maintain has run", async () => {
  const table = await newLoads();
  const rows = (value) => `SELECT range AS id, if(range < 1000, '${value}', '') AS value FROM range(2000)`;
  await table.init(rows("a"), on(1));
  await table.join(rows("b"), on(2, { mode: "merge-on-read" }));
  const due = table.notices.filter((notice) => notice.startsWith("Upkeep is due"));
  expect(due).toHaveLength(1);
  expect(await describe(table.common)).toMatchObject({
    upkeep: { notices: due },
    state: { snapshotAt: "2024-01-02T00:00:00Z" },
  });
  await maintain(table.common);
  const { notices, work } = (await describe(table.common)).upkeep;
  expect([notices, Object.values(work)]).toEqual([[], [0, 0, 0, 0, 0, 0]]);

  await alter({ ...table.common, partitioning: "none", untracked: ["value"], mode: "auto" });
  expect(await describe(table.common)).toMatchObject({
    history: { untracked: ["value"] },
    layout: { partitioning: "none", mode: "auto" },
    files: { oldLayout: 2 },
    upkeep: { notices: [expect.stringContaining("earlier layout")], work: { movedFiles: 2 } },
  });
});

test("what another engine's files leave open is a range around the true count", async () => {
  const row = (id, end) => [id, "a", "2024-01-01", end];
  const open = (...ids) => ({ select: clients(...ids.map((id) => row(id, OPEN))), partition: [OPEN_MONTH] });
  const partitionBy = { eff_to_dt: "month" };

  const mixed = await newLake();
  await plant(mixed, [clients(row(1, OPEN), row(2, "2024-02-01"), row(3, OPEN)), clients(row(4, OPEN))]);
  const described = await describe({ config: mixed.config, table: "t" });
  expect(described).toMatchObject({ kind: "table", state: null, layout: { partitioning: "none" } });
  expect(ranges(described)).toMatchObject({ total: [4, 4], open: [1, 4], closed: [0, 3] });
  expect((await mixed.cli("describe", "t")).stdout).toMatch(/open +1 to 4\n.*\n +note +the metadata gives only bounds/);
  expect(ranges((await page(mixed)).result)).toMatchObject({ open: [3, 3], closed: [1, 1] });

  await commitFiles(mixed, deletingIds([1]));
  expect(ranges(await describe({ config: mixed.config, table: "t" })).total).toEqual([0, 4]);
  expect(ranges((await page(mixed)).result)).toMatchObject({ open: [2, 2], deleted: [1, 1] });

  const twice = await newLake();
  const [file] = await plant(twice, [open(1, 2, 3, 4, 5)], { partitionBy });
  await plant(twice, [deleting(file, 0, 1), deleting(file, 1)], { partitionBy });
  expect(ranges(await describe({ config: twice.config, table: "t" }))).toMatchObject({ open: [2, 3], closed: [0, 0] });

  const shared = await newLake();
  const files = await plant(shared, [open(1, 2, 3), open(4, 5, 6)], { partitionBy });
  const both = files.map((each) => deleting(each, 0).select).join(" UNION ALL ");
  await plant(shared, [{ ...deleting(files[0], 0), select: both }], { partitionBy });
  expect(ranges(await describe({ config: shared.config, table: "t" }))).toMatchObject({
    open: [4, 6],
    deleted: [0, 2],
  });
});

test("a NULL open end is counted exactly in a file that mixes open and closed versions", async () => {
  const table = await newLoads();
  const rows = versions(
    [1, "a", "2024-01-01", "2024-01-05"],
    [1, "b", "2024-01-06", null],
    [2, "a", "2024-01-01", null],
  );
  await table.init(rows, { openEnd: "null", partitioning: "none" });
  expect(ranges(await describe(table.common))).toMatchObject({ open: [2, 2], closed: [1, 1] });
});

test("events tables, marts and empty tables are described, and have a page", async () => {
  const table = await newLoads();
  await table.init("SELECT 1 AS id, 'a' AS value, TIMESTAMP '2024-01-01' AS at", { kind: "events", time: "at" });
  expect((await describe(table.common)).state.events).toMatchObject({ table: "default.t__events", feed: null });
  const events = await page(table, "t__events");
  expect(events.result).toMatchObject({ kind: "events", eventsOf: "default.t", history: null });
  expect(ranges(events.result)).toMatchObject({ total: [1, 1], open: null });

  const mart = await martIn(await newLake());
  await mart.facts(facts([1, "2024-01-02 10:00:00", 5]));
  await mart.build({ start: "2024-01-02", end: "2024-01-03" });
  const built = await page(mart, "m");
  expect(built.result).toMatchObject({
    kind: "mart",
    state: { periods: [{ start: "2024-01-02", end: "2024-01-03" }] },
  });
  expect([built.loads.labels.length, built.months]).toEqual([2, undefined]);

  const empty = await newLake();
  await createTable(empty, []);
  const nothing = await page(empty);
  expect(nothing.result).toMatchObject({ snapshotId: null, committedAt: null, files: { data: 0, bytes: 0 } });
  expect(ranges(nothing.result)).toMatchObject({ total: [0, 0], open: [0, 0] });
  expect(nothing.text).toContain("The table has no versions.");
});

test("the page has each load's rows, the versions of each month, and the changes of each column", async () => {
  const table = await newLoads();
  const rows = (...values) => `SELECT *, 'same' AS fixed, [id] AS list FROM (${state(...values)})`;
  await table.init(rows([1, "a"], [2, null]), {
    kind: "snapshot",
    at: "1900-01-01",
    currentFlag: "now",
    surrogateKey: "sk",
  });
  await table.join(rows([1, "b"], [2, "c"], [3, "d"]), { kind: "snapshot", at: "2024-01-01" });
  await table.join(rows([1, "b"], [2, null]), { kind: "snapshot", at: "2024-03-01", mode: "merge-on-read" });
  const { loads, months, changes, sizes, result } = await page(table);
  expect(valuesOf(loads)).toEqual({ Added: [2, 3, 1], Replaced: [0, 2, 2], "Rows in the table": [2, 5, 6] });
  expect(months.labels).toEqual(["earlier", "2024-01", "2024-02", "2024-03"]);
  expect(valuesOf(months)).toEqual({ Began: [2, 3, 0, 1], Ended: [0, 2, 0, 2] });
  expect([changes.labels, changes.series[0].values]).toEqual([
    ["value", "fixed", "list"],
    [100, 0, 0],
  ]);
  expect(result.history).toMatchObject({ currentFlag: "now", surrogateKey: "sk" });
  expect(changes.caption).toMatch(/^Of 3 versions/);
  const drawn = sizes.series.map(({ values }) => values.reduce((a, b) => a + b));
  expect(drawn).toEqual([result.files.data, result.files.deletes]);
});

test("instants are counted by the months of the table's zone", async () => {
  const table = await newLoads();
  const rows = `SELECT 1 AS id, a::TIMESTAMPTZ AS eff_from_dt, b::TIMESTAMPTZ AS eff_to_dt FROM (VALUES
    ('2024-01-31 20:00:00Z', '2024-02-29 20:00:00Z'), ('2024-02-29 20:00:00Z', '${OPEN} 00:00:00Z')) AS t(a, b)`;
  await table.init(rows, { timeZone: "Asia/Tokyo" });
  expect(ranges(await describe(table.common))).toMatchObject({ open: [1, 1], closed: [1, 1] });
  const { months } = await page(table);
  expect([months.labels, valuesOf(months)]).toEqual([["2024-02", "2024-03"], { Began: [1, 1], Ended: [0, 1] }]);
});

test("a large table's changes come from a sample of whole keys, and the page says so", async () => {
  const table = await newLoads();
  const constants = Array.from({ length: 40 }, (_, index) => `0 AS c${index}`);
  await table.init(`SELECT id, step AS always, ${constants}, DATE '2024-01-01' + step::INT AS eff_from_dt,
    if(step = 0, DATE '2024-01-01', DATE '${OPEN}') AS eff_to_dt FROM range(24000) AS keys(id), range(2) AS steps(step)`);
  const { changes, months } = await page(table);
  const sampled = Number(
    /^From a sample: one key in 2, .* Of ([\d,]+) versions/.exec(changes.caption)[1].replace(",", ""),
  );
  expect(Math.abs(sampled - 12_000)).toBeLessThan(1000);
  expect(changes.series[0].values.slice(0, 2)).toEqual([100, 0]);
  expect(valuesOf(months)).toEqual({ Began: [48_000], Ended: [24_000] });
});

test("no secret is shown, and no control character reaches the terminal", async () => {
  const table = await newTable({ storage: "local", ini: "[s3]\naccess_key = someone\nsecret_key = own-hush-word" });
  await table.alter(
    withProperties({
      "s3.secret-access-key": "hush1",
      origin: "jdbc:x://u:hush2@db/x;password=hush3 https://h/?a=1&token=hush4 own-hush-word",
      job: `a=b,api_key=hush5 pwd='x hush6' {"clientSecret": "x hush7"}`,
      "note\u001b[2J": "\u009b\u0007",
    }),
  );
  const { stdout } = await table.lake.cli("describe", "t", "--html", "t.html");
  expect(stdout).toMatch(/note\\u001b\[2J +\\u009b\\u0007\n/);
  expect(stdout).not.toMatch(/[^\n\P{Cc}]/u);
  const html = await readFile(joinPath(table.lake.dir, "t.html"), "utf8");
  for (const text of [stdout, html, JSON.stringify(await describe(table.on))]) {
    expect(text).toContain("jdbc:x://u:***@db/x");
    expect(text).not.toMatch(/hush/);
  }
  for (const html of ["", table.lake.dir])
    expect(await failure(describe({ ...table.on, html }))).toMatchObject({ kind: "usage" });
});

test("a pull's marks are in the result and on the page", async () => {
  const table = await newTable();
  const mark = { column: "changed", value: "2024-03-01 10:00:00" };
  const marks = { clients: { ...mark, type: "timestamp" } };
  await table.foreignCommit(carrying({ ...currentState(await table.metadata()), marks }));
  const { result, text } = await page(table.lake);
  expect(result.state.marks).toEqual([{ pull: "clients", ...mark }]);
  expect(text).toMatch(/mark of clients<.{0,80}changed = 2024-03-01 10:00:00/s);
});
