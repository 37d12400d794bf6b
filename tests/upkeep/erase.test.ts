import { copyFileSync, writeFileSync } from "node:fs";
import { dirname, join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { newTemporaryName } from "../../src/catalog/temporary.ts";
import { currentState } from "../../src/history/state.ts";
import { alter, check, copyInit, erase, join, maintain, rollback } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { commitFiles, deletingIds } from "../iceberg/flink.ts";
import { failure, newTable, OPEN, on, state, TWO_MONTHS, versions } from "../loader/support.ts";
import { change, save, UNAVAILABLE } from "../sources/debezium/records.ts";
import { whatHolds } from "../support/decoded.ts";

const ID = 918273645;
const SECRET = /918273645|zelda/;
const id = [String(ID)];

async function newCase(options = {}) {
  const t = await newTable(options);
  const metadata = async () => (await t.inspect("t")).table.metadata;
  return {
    ...t,
    metadata,
    erase: (more = {}) => erase({ ...t.common, id, ...more }),
    traces: (pattern = SECRET) => whatHolds(joinPath(t.dir, "data/warehouse"), pattern),
    edit: (edit) =>
      t.run(async (run) => {
        const table = await loadTable(run, { namespace: "default", name: "t" });
        await commitMetadata(run, table, { ...table.metadata, ...edit(table.metadata) });
      }),
  };
}

const withRef =
  (name, snapshotId, type = "tag") =>
  ({ refs }) => ({ refs: { ...refs, [name]: { "snapshot-id": BigInt(snapshotId), type } } });

const events = (...rows) =>
  `SELECT a::BIGINT AS id, b AS value, c::TIMESTAMP AS at
    FROM (VALUES ${rows.map(([key, value, day]) => `(${key}, '${value}', '2024-01-0${day}')`)}) AS t(a, b, c)`;
const EVENTS = { kind: "events", time: "at" };

test("no file holds anything of an erased key, and the other keys and the load state stay", async () => {
  const t = await newCase();
  await t.init(
    versions(
      [1, "a", "2024-01-01"],
      [2, "b", "2023-01-01", "2023-02-01"],
      [3, "c", "2024-01-01"],
      [ID, "zelda 1", "2024-01-01"],
    ),
    { partitioning: TWO_MONTHS },
  );
  const from = await t.source(versions([ID, "zelda 1", "2024-01-01", "2024-01-31"], [ID, "zelda 2", "2024-02-01"]));
  await join({ ...t.common, from, mode: "merge-on-read" });
  await t.join(versions([1, "A", "2024-01-01"]), { mode: "merge-on-read" });
  const [rows, before, { files }] = [await t.values(), await t.metadata(), await t.inspect("t")];
  // What killed loads leave: a whole file, half of one, and a branch.
  const holder = localPathOf(files.find(({ deletes }) => deletes.length > 0).file.file_path);
  const bystander = files.find(({ file }) => file.file_path.includes("=2023-02")).file.file_path;
  copyFileSync(holder, joinPath(dirname(holder), "orphan.parquet"));
  copyFileSync(localPathOf(bystander), joinPath(dirname(holder), "of-a-running-compaction.parquet"));
  writeFileSync(joinPath(dirname(holder), ".00000000-0000-0000-0000-000000000000.tmp"), "PAR1 zelda");
  await t.edit(withRef(newTemporaryName(before["current-snapshot-id"]), before["current-snapshot-id"], "branch"));
  expect((await t.traces()).filter((name) => name.endsWith(".avro"))).not.toEqual([]);

  const stored = await t.stored();
  const counts = { keys: { given: 1, found: 1 }, rows: { deleted: 2, events: 0 }, expired: { snapshots: 3 } };
  expect(await t.erase({ dryRun: true })).toMatchObject({ status: "dry-run", ...counts });
  expect(t.notices.at(-1)).toMatch(/ends time travel and rollback to the 3 snapshots/);
  expect(await t.stored()).toEqual(stored);

  const result = await t.erase();
  expect(result).toMatchObject({ status: "committed", rows: counts.rows, files: { rewritten: 3 } });
  expect(result.unreached.join()).toMatch(/exports, marts.*refused-row files/);
  expect(await t.traces()).toEqual([]);
  expect(await t.values()).toEqual(rows.filter(([key]) => key !== ID));
  expect((await t.inspect("t")).files.map(({ file }) => file.file_path)).toContain(bystander);
  expect((await t.stored()).join()).toContain("of-a-running-compaction");
  const after = await t.metadata();
  expect(currentState(after)).toEqual(currentState(before));
  expect(Object.keys(after.refs).sort()).toEqual(["main", "scd2-state"]);
  for (const entry of after["metadata-log"])
    expect((await t.stored()).join()).toContain(entry["metadata-file"].slice(-50));
  expect((await check(t.common)).problems).toEqual([]);

  expect(await t.erase()).toMatchObject({ status: "unchanged", metadataLocation: result.metadataLocation });
  await failure(t.erase({ id: [`${ID}x`] }));
  expect((await t.logs()).filter((log) => log.includes('"erase"')).join()).not.toMatch(SECRET);
  expect((await join({ ...t.common, from })).metadataLocation).toBe(result.metadataLocation);
});

test("events go too, with those that a reset or a replacement left, and late events of other keys still fit", async () => {
  const t = await newCase();
  await t.init(events([1, "a", 1], [ID, "zelda 0", 1]), EVENTS);
  await t.init(events([1, "a", 1], [ID, "zelda 1", 1]), { ...EVENTS, replace: true });
  await t.join(events([1, "b", 2], [ID, "zelda 2", 2]), { ...EVENTS, resetState: true });
  await t.join(`${events([1, "d", 6], [ID, "zelda 3", 3])} UNION ALL SELECT NULL, NULL, TIMESTAMP '2024-01-05'`, {
    ...EVENTS,
    truncateWhen: "id IS NULL",
  });
  const before = currentState(await t.metadata());

  expect((await t.erase()).rows.deleted).toBe(3);
  expect(await t.traces()).toEqual([]);
  const after = currentState(await t.metadata());
  expect(after).toEqual({ ...before, events: { ...before.events, snapshotId: after.events.snapshotId } });
  await t.join(events([1, "c", 3], [2, "late", 4]), EVENTS);
  expect((await t.values()).map(([key, value, , end]) => `${key} ${value} ${end.slice(0, 10)}`)).toEqual([
    "1 a 2024-01-02",
    "1 b 2024-01-03",
    "1 c 2024-01-05",
    `1 d ${OPEN}`,
    "2 late 2024-01-05",
  ]);
  await maintain(t.common);
  expect((await check(t.common)).problems).toEqual([]);
});

test("a key that took over a value in a key change keeps it when a late event arrives", async () => {
  const t = await newCase();
  let count = 0;
  const load = async (command, records) =>
    command({ ...t.common, feed: "debezium", from: await save(t, `${count++}.jsonl`, records) });
  const moved = (lsn, from, to, source = {}) => [
    change("d", lsn, { id: from }, source),
    change("c", lsn, { id: to, name: "new", note: UNAVAILABLE }, source),
  ];
  const oneTransaction = { txId: 4, ts_ms: Date.UTC(2024, 0, 1, 0, 0, 4) };
  await load(copyInit, [
    change("c", 1, { id: ID, name: "zelda", note: "long" }),
    ...moved(4, ID, 5, oneTransaction),
    ...moved(5, 5, 6, oneTransaction),
    change("u", 9, { id: 6, name: "last", note: UNAVAILABLE }),
  ]);
  await t.erase();
  expect(await t.traces()).toEqual([]);
  await load(join, [change("u", 7, { id: 6, name: "late", note: UNAVAILABLE }), ...moved(5, 5, 6, oneTransaction)]);
  expect((await t.values()).map((row) => row.slice(0, 3).join(" "))).toEqual([
    "6 new long",
    "6 late long",
    "6 last long",
  ]);
});

test("a composite key of any types comes from a file, and its partition's folder goes", async () => {
  const t = await newCase();
  const key = ["name", "amount", "seen", "uid", "bytes"];
  const uid = "00000000-0000-0000-0000-0000000000ff";
  await t.init(
    `SELECT name, amount::DECIMAL(9,2) AS amount, TIMESTAMPTZ '2024-01-01 10:00:00+00' AS seen, '${uid}'::UUID AS uid,
      'x'::BLOB AS bytes FROM (VALUES ('zelda', 1.5), ('007', 1.5), ('007', 2), ('7', 1.5)) AS t(name, amount)`,
    on(1, { key, partitioning: "name" }),
  );
  const csv = (text) => {
    writeFileSync(joinPath(t.dir, "keys.csv"), text);
    return { id: undefined, from: joinPath(t.dir, "keys.csv") };
  };
  const select = "*, 'x'::BLOB AS bytes";
  const line = (name, amount) => `${name},${amount},2024-01-01T11:00:00+01:00,${uid},why\n`;
  const header = "name,amount,seen,uid,reason\n";
  expect((await failure(t.erase(csv(header + line("007", 1.5))))).message).toMatch(/lacks the key column "bytes"/);
  expect((await failure(t.erase({ ...csv(header + line("007", 1.501)), select }))).kind).toBe("refused");
  expect((await failure(t.erase({ id: ["zelda"] }))).message).toMatch(/--id needs 5 values/);
  expect((await failure(t.erase({ id: undefined }))).kind).toBe("usage");
  expect((await failure(t.erase({ where: "amount > 1" }))).message).toMatch(/erased whole/);
  writeFileSync(joinPath(t.dir, "data/warehouse/default/t/data/name=zelda/.of-hadoop.parquet.crc"), "");
  const some = csv(header + line("007", 1.5) + line("007", "1.50") + line("8", 1));
  expect((await t.erase({ ...some, select })).keys).toEqual({ given: 2, found: 1 });
  await t.erase({ id: ["zelda", "1.5", "2024-01-01 10:00", uid, "78"] });
  expect(await t.traces()).toEqual([]);
  expect((await t.rows("t")).map(({ name, amount }) => `${name} ${Number(amount)}`)).toEqual(["007 2", "7 1.5"]);
});

test("a tag that holds the key refuses by name, if only in a bound; one that does not stays; a typo costs nothing", async () => {
  const t = await newCase();
  const clean = await t.init(state([1, "a"]), on(1));
  const held = await t.join(state([1, "a"], [ID, "zelda"]), on(2));
  const bounded = await t.join(`FROM (${versions([ID, "zelda", "2024-01-02"])}) SELECT * REPLACE (id::INT AS id)`, {
    deleteWhen: "true",
  });
  for (const [name, { snapshotId }] of Object.entries({ clean, held, bounded })) {
    await t.edit(withRef(name, snapshotId, name === "held" ? "branch" : "tag"));
  }
  const stored = await t.stored();
  expect(await t.erase({ id: ["77"] })).toMatchObject({ status: "unchanged", keys: { found: 0 } });
  const refused = await failure(t.erase());
  expect(refused.message).toMatch(/in the branch "held" of default.t, and in the tag "bounded" of default.t\. Drop/);
  expect([refused.kind, await t.stored()]).toEqual(["refused", stored]);

  await t.edit(({ refs: { held, bounded, ...refs } }) => ({ refs }));
  // The file is gone after this, and only a DELETED entry's bound is left of the key.
  await maintain({ ...t.common, expireOlderThan: "0s" });
  expect(await t.traces()).not.toEqual([]);
  expect((await t.erase()).status).toBe("committed");
  expect(await t.traces()).toEqual([]);
  await rollback({ ...t.common, to: clean.snapshotId });
  expect(await t.values()).toEqual([[1, "a", "2024-01-01", OPEN]]);
});

test("gc.enabled = false and a shared location refuse", async () => {
  const t = await newCase();
  await t.init(state([ID, "zelda"]), on(1));
  const setGc = (value) => t.edit(({ properties }) => ({ properties: { ...properties, "gc.enabled": value } }));
  await setGc("false");
  expect((await failure(t.erase())).message).toMatch(/^Nothing was erased: default.t has gc.enabled = false/);
  await setGc("true");
  const metadata = await t.metadata();
  await t.run(({ catalog }) => catalog.create({ namespace: "default", name: "twin" }, metadata));
  expect((await failure(t.erase())).message).toMatch(/is shared with the table default.twin/);
  expect(await t.values()).toHaveLength(1);
});

test("a run that stops after its commit is finished by the next, and a load in between loses nothing", async () => {
  const t = await newCase();
  await t.init(events([1, "a", 1], [ID, "zelda", 1]), EVENTS);
  const stopper = new AbortController();
  const onProgress = ({ type, stage }) => type === "finish" && stage === "commit" && stopper.abort();
  await failure(t.erase({ signal: stopper.signal, onProgress }));
  expect(await t.values()).toHaveLength(1);
  expect(await t.traces()).not.toEqual([]);

  const [erased] = await Promise.all([t.erase(), t.join(events([2, "b", 2]), EVENTS)]);
  expect(erased.status).toBe("committed");
  expect(await t.traces(/918273645|zelda|scd2-erase/)).toEqual([]);
  await t.join(events([2, "early", 1]), EVENTS);
  expect((await t.values()).map(([, value]) => value)).toEqual(["a", "early", "b"]);
  expect((await check(t.common)).problems).toEqual([]);
});

test("equality deletes and deletion vectors leave nothing of the key, and bring no row back", async () => {
  const t = await newCase();
  await t.init(versions(...[1, 2, 3, ID].map((key) => [key, key === ID ? "zelda" : "a", "2024-01-01"])), {
    partitioning: "none",
  });
  await alter({ ...t.common, set: { "format-version": "3" } });
  await t.join(versions([1, "b", "2024-01-01"]), { mode: "merge-on-read" });
  await commitFiles(t, deletingIds([2, ID]));
  expect(await t.erase()).toMatchObject({ status: "committed", rows: { deleted: 0 } });
  expect(await t.traces()).toEqual([]);
  expect((await t.values()).map(([key, value]) => `${key} ${value}`)).toEqual(["1 b", "3 a"]);
  expect((await check(t.common)).problems).toEqual([]);
});

test("--id takes several keys, each with a value for every key column", async () => {
  const t = await newCase();
  const rows = "SELECT id, id % 2 AS part FROM range(6) AS t(id)";
  await t.init(rows, on(1));
  await t.init(rows, on(1, { table: "pairs", key: ["part", "id"] }));
  expect((await t.erase({ id: ["1", "2", "3", "2", "9"] })).keys).toEqual({ given: 4, found: 3 });
  await t.erase({ table: "pairs", id: ["1", "3", "0", "2", "0", "5"] });
  const left = async (table) => (await t.rows(table)).map((row) => Number(row.id)).sort();
  expect([await left("t"), await left("pairs")]).toEqual([
    [0, 4, 5],
    [0, 1, 4, 5],
  ]);
  expect((await failure(t.erase({ table: "pairs", id: ["0", "4", "1"] }))).message).toMatch(/2 values for each key/);
});
