import { randomBytes } from "node:crypto";
import { beforeAll, expect, test } from "vitest";
import { maintain, rollback } from "../../src/index.ts";
import { inPullTerms } from "../../src/pull/pull.ts";
import type { ProgressEvent } from "../../src/run/options.ts";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { type Keys, newPull } from "./support.ts";

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
});

/** A source of open versions, whose `seq` is its id unless a test says otherwise. */
async function newSource(keys: Keys, ...initial: number[]) {
  const from = `source_${randomBytes(4).toString("hex")}`;
  const sql = (text: string) => queryPostgres(uri, text.replaceAll("$t", from));
  await sql(`CREATE TABLE $t (id int, seq bigint, name text DEFAULT 'a',
    eff_from_dt date DEFAULT '2024-01-01', eff_to_dt date DEFAULT '5999-12-31')`);
  const add = (...more: number[]) => sql(`INSERT INTO $t SELECT id, id FROM unnest(ARRAY[${more}]::int[]) AS id`);
  await add(...initial);
  const site = await newPull({ uri, from, ...keys });
  const ids = async () => (await site.rows()).map((row) => row.id);
  return { ...site, from, sql, add, ids, table: { config: site.lake.config, table: "t" } };
}

test("incremental reads above the mark; a rollback rewinds it, and expiry keeps it", async () => {
  const { pull, add, ids, table } = await newSource({ strategy: "incremental", hwm: "seq" }, 1, 2);
  const first = await pull();
  expect(first).toMatchObject({ status: "committed", mark: { column: "seq", before: null, after: "2" } });
  expect(await pull()).toMatchObject({ status: "unchanged", snapshotId: first.snapshotId, rows: { read: 0 } });
  await add(3);
  expect(await pull({ dryRun: true })).toMatchObject({ status: "dry-run", snapshotId: first.snapshotId });
  expect(await pull()).toMatchObject({ rows: { read: 1, added: 1 }, mark: { before: "2", after: "3" } });

  await rollback({ ...table, to: String(first.snapshotId) });
  expect(await pull()).toMatchObject({ rows: { read: 1, added: 1 }, mark: { before: "2", after: "3" } });
  await maintain({ ...table, expireOlderThan: "0s" });
  expect(await pull()).toMatchObject({ rows: { read: 0 }, mark: { before: "3", after: "3" } });
  expect(await ids()).toEqual([1, 2, 3]);
});

test("offset catches a late commit, and what it reads again changes nothing", async () => {
  const { pull, sql, rows } = await newSource(
    {
      columns: "id, name, TIMESTAMPTZ '2024-01-01 00:00:00.000001Z' + seq * INTERVAL '1 minute' AS updated_at",
      hwm: "updated_at",
      offset: "5m",
      kind: "events",
      time: "updated_at",
    },
    1,
    10,
  );
  const first = await pull();
  expect(first.mark?.after).toBe("2024-01-01T00:10:00.000001Z");
  expect(await pull()).toMatchObject({ status: "unchanged", snapshotId: first.snapshotId, rows: { read: 1 } });
  await sql("INSERT INTO $t VALUES (5, 5), (6, 6)");
  expect(await pull()).toMatchObject({ rows: { read: 2 }, mark: { after: first.mark?.after } });
  expect((await rows()).map((row) => row.id)).toEqual([1, 6, 10]);
});

test("the mark never moves back by itself, and a changed hwm needs --reset-mark", async () => {
  const { pull, sql, set, notices } = await newSource({ hwm: "seq", offset: 100 }, 1, 9);
  await pull();
  await sql("DELETE FROM $t WHERE id = 9");
  expect((await pull()).mark?.after).toBe("9");
  expect(notices.join()).toMatch(/No seq .* reaches the saved mark, 9/);
  await set({ hwm: "id" });
  await expect(pull()).rejects.toSatisfy(failure("usage", /a number of seq, but hwm is now id.*--reset-mark/));
  expect(await pull({ resetMark: true })).toMatchObject({ status: "unchanged", mark: { before: "9", after: "1" } });
  expect((await pull()).mark).toEqual({ column: "id", before: "1", after: "1" });
});

test("rows without a value of hwm are read, with a notice", async () => {
  const { pull, sql, ids, notices } = await newSource({ hwm: "seq" });
  await sql("INSERT INTO $t VALUES (1, NULL)");
  expect((await pull()).mark?.after).toBeNull();
  await sql("INSERT INTO $t VALUES (2, NULL), (3, 3)");
  expect((await pull()).rows).toMatchObject({ added: 2, unchanged: 1 });
  expect(await ids()).toEqual([1, 2, 3]);
  expect(notices.join()).toMatch(/Some rows have no seq/);
});

test.each<Keys>([
  {},
  { columns: "id, name", kind: "snapshot", keep_missing: true },
  { columns: "id, name, eff_from_dt AS day", kind: "events", time: "day" },
])("a first run with no rows creates the table, and later empty runs commit nothing, with %o", async (keys) => {
  const { pull, add, ids } = await newSource({ hwm: "seq", ...keys });
  expect(await pull()).toMatchObject({ status: "committed", mark: { after: null } });
  await add(1);
  const { snapshotId } = await pull();
  expect(await pull()).toMatchObject({ status: "unchanged", snapshotId });
  expect(await ids()).toEqual([1]);
});

test("incremental_batch commits each window, skips empty stretches, and resumes after a failure", async () => {
  const keys = { strategy: "incremental_batch", hwm: "seq", step: 10 };
  const { pull, sql, ids, lake } = await newSource(keys, -5, 4, 5, 1_000_000, 2_000_000_000);
  await sql("UPDATE $t SET eff_to_dt = '2000-01-01' WHERE id = 1000000");
  await expect(pull()).rejects.toSatisfy(failure("refused", /./));
  expect(await ids()).toEqual([-5, 4, 5]);
  await sql("UPDATE $t SET eff_to_dt = DEFAULT");
  expect(await pull()).toMatchObject({ loads: 2, rows: { read: 2 }, mark: { before: "14", after: "2000000000" } });
  expect((await lake.inspect("t")).table.metadata.snapshots).toHaveLength(4);
});

test("incremental_batch stops at the maximum seen at its start, and reads its offset in one load", async () => {
  const { pull, sql, from, set } = await newSource(
    { strategy: "incremental_batch", hwm: "seq", step: 1, offset: 5, drop: "seq" },
    1,
  );
  await sql("INSERT INTO $t (id, seq, eff_to_dt) VALUES (1, 2, '2024-02-01')");
  // Each window connects anew, and so adds a row.
  await set({ session_init: `INSERT INTO ${from} SELECT max(seq) + 1, max(seq) + 1 FROM ${from}` });
  expect(await pull()).toMatchObject({ loads: 3, mark: { after: "3" } });
  await set({ session_init: undefined });
  // Alone in a window, the open row of id 1 would reopen its closed version.
  expect(await pull()).toMatchObject({ loads: 2, rows: { added: 2, replaced: 0 }, mark: { after: "5" } });
  expect(await pull({ resetMark: true })).toMatchObject({ status: "unchanged", loads: 1, mark: { after: "5" } });
});

test("snapshot_batch makes one load of every row, and saves no mark", async () => {
  const keys = { strategy: "snapshot_batch", hwm: "seq", step: 2, columns: "id, name", kind: "snapshot" };
  const { pull, sql, rows, lake } = await newSource(keys, 1, 2, 3, 500);
  await sql("INSERT INTO $t VALUES (7, NULL)");
  expect(await pull({ at: "2024-01-01" })).toMatchObject({ loads: 1, mark: null, rows: { read: 5 } });
  await sql("DELETE FROM $t WHERE id = 3");
  await pull({ at: "2024-02-01" });
  expect((await rows()).filter((row) => !String(row.eff_to_dt).startsWith("5999")).map((row) => row.id)).toEqual([3]);
  expect((await lake.inspect("t")).table.metadata.snapshots).toHaveLength(2);

  await sql("DELETE FROM $t");
  await expect(pull()).rejects.toSatisfy(failure("refused", /--allow-mass-close/));
  expect((await pull({ allowMassClose: true })).status).toBe("committed");
});

test("a snapshot is of the moment when its read began", async () => {
  const { pull, lake } = await newSource({ columns: "id, clock_timestamp() AS read_at", kind: "snapshot" }, 1);
  const before = Date.now();
  await pull();
  const [snapshot] = (await lake.inspect("t")).table.metadata.snapshots;
  const at = Date.parse(JSON.parse(String(snapshot?.summary["scd2.state"])).snapshotAt);
  expect(at).toBeGreaterThanOrEqual(before);
  expect(at).toBeLessThanOrEqual(Date.parse(String((await lake.rows("t"))[0]?.read_at)));
});

test("pulls that race, for a new table or an old one, load each row once", async () => {
  const { pull, add, ids } = await newSource({ hwm: "seq" }, 1, 2);
  for (const [expected, more] of [
    [2, []],
    [1, [3]],
  ] as const) {
    await add(...more);
    const results = await Promise.all([pull(), pull()]);
    expect(results.map(({ rows }) => rows.read).sort()).toEqual([0, expected]);
  }
  expect(await ids()).toEqual([1, 2, 3]);
});

test("a rollback between the read and the commit skips no row", async () => {
  const { pull, add, ids, table, sql, set } = await newSource({ hwm: "seq" }, 1);
  const first = await pull();
  await add(2);
  await pull();
  await add(3);
  // The pull knows its mark by the time it reads, and cannot read until the rollback is done.
  await sql("CREATE TABLE gate (open bool)");
  await set({
    session_init: "DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.01); END LOOP; END $$",
  });
  let undone: Promise<unknown> | undefined;
  const onProgress = (event: ProgressEvent) => {
    if (event.type !== "start") return;
    undone ??= rollback({ ...table, to: String(first.snapshotId) }).finally(() =>
      sql("INSERT INTO gate VALUES (true)"),
    );
  };
  expect(await pull({ onProgress })).toMatchObject({ rows: { added: 2 }, mark: { before: "1", after: "3" } });
  await undone;
  expect(await ids()).toEqual([1, 2, 3]);
});

test("a source column that is dropped under an events pull with offset is filled, as the message advises", async () => {
  const columns = "*, TIMESTAMPTZ '2024-01-01Z' + seq * INTERVAL '1 day' AS changed";
  const keys = { columns, hwm: "seq", offset: 5, kind: "events", time: "changed", drop: "seq, eff_from_dt, eff_to_dt" };
  const { pull, sql, add, set, rows } = await newSource(keys, 1, 2);
  await pull();
  await sql("ALTER TABLE $t DROP name");
  await add(3);
  await expect(pull()).rejects.toSatisfy(
    failure("refused", /^The source postgresql:\S+ lacks the table's "name".* with \[pull.p\] fill_missing = true\.$/),
  );
  await set({ fill_missing: true });
  await pull();
  expect((await rows()).map(({ name }) => name)).toEqual(["a", "a", null]);
});

test.each<[Keys, RegExp]>([
  [{ kind: "events" }, /^Events need \[pull.p\] time = COLUMN:/],
  [{ time: "seq" }, /^\[pull.p\] time is for \[pull.p\] kind = events,/],
  [{ key: "nothing" }, /\[pull.p\] key/],
  [{ kind: "snapshot" }, /with \[pull.p\] kind = versions\. .* with \[pull.p\] drop\.$/],
])("the error for %o names keys, not the flags of join", async (keys, message) => {
  const { pull } = await newSource(keys, 1);
  await expect(pull()).rejects.toSatisfy(failure("usage", message));
});

test.each([
  ["say so with --types seq=string or not.", "say so with a cast in [pull.p] columns or not."],
  ["Run this load again with --replace.", "Run this load again with a new name for [pull.p] table."],
  ["Add --allow-reopen. copy_init takes --open-end.", "Add --allow-reopen. copy_init takes --open-end."],
  ['The column "--key" is x--drop.', 'The column "--key" is x--drop.'],
])("a pull words %j as %j", (message, expected) => {
  expect(inPullTerms(message, "[pull.p]")).toBe(expected);
});

test("keys that have no effect are named", async () => {
  const { pull, set, notices } = await newSource({ strategy: "snapshot", hwm: "seq", upper_bound: 9 }, 1);
  await pull();
  await set({ hwm: undefined, partition_column: "id", num_partitions: 2, partitioning_mode: "hash" });
  await pull();
  expect(notices.filter((text) => text.includes("no effect"))).toEqual([
    "[pull.p] hwm has no effect with strategy snapshot.",
    "[pull.p] upper_bound has no effect without partition_column.",
    "[pull.p] upper_bound has no effect with partitioning_mode hash.",
  ]);
});
