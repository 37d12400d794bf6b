import { readdirSync, utimesSync, writeFileSync } from "node:fs";
import { join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { commitEvents } from "../../src/history/events-table.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { join, maintain, rollback, tables } from "../../src/index.ts";
import { newTable, OPEN } from "../loader/support.ts";
import { failure } from "../support/failure.ts";
import { swapPointer } from "../support/pointers.ts";

const EVENTS = { kind: "events", time: "seen" };
const event = (day, value, more = "") => `SELECT 1 AS id, '${value}' AS value, DATE '2024-01-${day}' AS seen ${more}`;
const version = (value, from, to) => [1, value, `2024-01-${from}`, to ? `2024-01-${to}` : OPEN];
const filesIn = (folder) => readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(".parquet"));

/** The value is `a` from the 1st. The events of the 10th and 20th repeat it, so only the events table shows them. */
async function withEvents() {
  const t = await newTable();
  const loads = [await t.init(event("01", "a"), EVENTS)];
  const send = (...args) => t.join(event(...args), EVENTS);
  loads.push(await send("20", "a"), await send("10", "a"));
  const companion = async () => (await t.inspect("t__events")).table;
  return {
    ...t,
    loads,
    send,
    companion,
    maintain: (more = {}) => maintain({ ...t.common, ...more }),
    rollback: (to, more = {}) => rollback({ ...t.common, to, ...more }),
    dataFolder: joinPath(t.dir, "data/warehouse/default/t__events/data"),
  };
}

test("maintain merges the events' files and drops what no snapshot names, and a late event is still placed", async () => {
  const t = await withEvents();
  const work = { files: { removed: 3 }, expired: { snapshots: 2 } };
  expect(await t.maintain({ expireOlderThan: "0s", dryRun: true })).toMatchObject({ events: work });
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({
    status: "committed",
    events: { table: "default.t__events", files: { added: 1, removed: 3 }, expired: { snapshots: 3, refs: 3 } },
  });
  expect(filesIn(t.dataFolder)).toHaveLength(1);
  expect(Object.keys((await t.companion()).metadata.refs)).toHaveLength(2);
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({ status: "unchanged" });

  await t.send("05", "b");
  expect(await t.values()).toEqual([version("a", "01", "04"), version("b", "05", "09"), version("a", "10")]);
});

test("the events follow a rollback, also across maintain and a new column", async () => {
  const t = await withEvents();
  await t.send("25", "c", ", 7 AS extra");
  await t.maintain();
  await t.rollback(t.loads[1].snapshotId);
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({ events: { files: { added: 1, removed: 2 } } });
  expect((await t.companion()).metadata.snapshots).toHaveLength(1);
  await t.send("05", "b");
  expect(await t.values()).toEqual([version("a", "01", "04"), version("b", "05", "19"), version("a", "20")]);
});

test("a load that runs beside maintain keeps its events", async () => {
  const t = await withEvents();
  const from = await t.source(event("15", "a"));
  await Promise.all([t.maintain({ expireOlderThan: "0s" }), join({ ...t.common, ...EVENTS, from })]);
  await t.send("12", "b");
  expect(await t.values()).toEqual([version("a", "01", "11"), version("b", "12", "14"), version("a", "15")]);
});

test("a snapshot that a running load may yet name stays until it is outrun or as old as an orphan", async () => {
  const t = await withEvents();
  await t.maintain({ expireOlderThan: "0s" });
  async function pending() {
    const table = await t.companion();
    const change = { added: [], removed: [], summary: {} };
    return BigInt(await t.run((run) => commitEvents(run, table, currentSnapshot(table.metadata), change)));
  }
  const ids = async () => (await t.companion()).metadata.snapshots.map((snapshot) => snapshot["snapshot-id"]);

  const outrun = await pending();
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({ status: "unchanged" });
  await t.send("15", "a");
  await t.maintain();
  expect(await ids()).not.toContain(outrun);

  const abandoned = await pending();
  const table = await t.companion();
  const snapshots = table.metadata.snapshots.map((each) => ({ ...each, "timestamp-ms": Date.now() - 4 * 86_400_000 }));
  await t.run((run) => commitMetadata(run, table, { ...table.metadata, snapshots }));
  writeFileSync(joinPath(t.dataFolder, "orphan.parquet"), "");
  utimesSync(joinPath(t.dataFolder, "orphan.parquet"), 0, 0);
  expect(await t.maintain()).toMatchObject({ events: { expired: { snapshots: 1 }, orphans: { files: 1 } } });
  expect(await ids()).not.toContain(abandoned);
  expect((await t.inspect("t__events")).files).toHaveLength(1);
});

test("events that a reset has forgotten go with the last snapshot that names them", async () => {
  const t = await withEvents();
  await t.join("SELECT 1 AS id, 'z' AS value", { kind: "snapshot", at: "2024-02-01", resetState: true });
  await t.maintain({ expireOlderThan: "0s" });
  expect(filesIn(t.dataFolder)).toEqual([]);
  await t.send("05", "b");
  expect((await t.values()).map((row) => row[1])).toEqual(["a", "b", "z"]);
});

test("a renamed history keeps its events when a new table takes its name", async () => {
  const t = await withEvents();
  const { name, metadataLocation } = (await t.inspect("t")).table;
  await t.run(async (run) => {
    await swapPointer(run, { ...name, name: "u" }, undefined, metadataLocation);
    await run.catalog.drop(name);
  });
  await t.init(event("02", "x"), EVENTS);
  await t.maintain({ expireOlderThan: "0s" });
  await t.join(event("05", "b"), { ...EVENTS, table: "u" });
  expect((await t.rows("u")).map((row) => row.value)).toEqual(["a", "b", "a"]);
});

test("tables names the events table, which maintain and rollback leave to its history", async () => {
  const t = await withEvents();
  expect((await tables(t.common)).tables).toMatchObject([
    { table: "default.t", kind: "history", eventsOf: null },
    { table: "default.t__events", kind: "events", eventsOf: "default.t" },
  ]);
  const before = await t.companion();
  const table = "t__events";
  expect(await t.maintain({ table, expireOlderThan: "0s" })).toMatchObject({ status: "unchanged" });
  expect(t.notices.at(-1)).toMatch(/holds the events of default.t/);
  await expect(t.rollback(String(before.metadata.snapshots[0]["snapshot-id"]), { table })).rejects.toSatisfy(
    failure("usage", /Roll back default.t,/),
  );
  expect((await t.companion()).metadataLocation).toBe(before.metadataLocation);
});

test("a record that is erased as the manual says is in no data file", async () => {
  const t = await newTable();
  const events = (day, value) =>
    `SELECT *, '${value}' || id AS value, DATE '2024-01-${day}' AS seen FROM range(3) t(id)`;
  await t.init(events("01", "a"), { ...EVENTS, mode: "merge-on-read" });
  await t.join(events("10", "b"), EVENTS);
  await join({ ...t.common, from: "table:t", deleteWhen: "id = 1", resetState: true, mode: "copy-on-write" });
  await maintain({ ...t.common, expireOlderThan: "0s" });
  const stored = await t.run(async (run) =>
    (await run.duckdb.session()).all(
      `SELECT DISTINCT value FROM read_parquet('${t.dir}/data/warehouse/**/*.parquet', union_by_name = true) ORDER BY 1`,
    ),
  );
  expect(stored.map(({ value }) => value)).toEqual(["a0", "a2", "b0", "b2"]);
});

test("after a rollback across another key, the events table is sorted by no column that it lacks", async () => {
  const t = await withEvents();
  await t.init("SELECT 'k' AS code, DATE '2024-01-01' AS seen", { ...EVENTS, key: ["code"], replace: true });
  await t.rollback(t.loads[2].snapshotId);
  await t.maintain();
  const { metadata } = await t.companion();
  expect(metadata["default-sort-order-id"]).toBe(0);
  expect(Object.keys(metadata.properties).join()).not.toContain("column.code");
});
