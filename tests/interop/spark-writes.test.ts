import { expect, test } from "vitest";
import { join, maintain } from "../../src/index.ts";
import { TWO_MONTHS } from "../loader/support.ts";
import {
  ANN_MOVES,
  BOB_MOVES,
  DAN_MOVES,
  FAY_ARRIVES,
  INITIAL,
  mergeSql,
  rowsAfter,
  select,
} from "./support/clients.ts";
import {
  ALL_FILES,
  COMPACT,
  expectRows,
  IN_SPARK,
  MODES,
  procedure,
  sharedLake,
  sorted,
  TABLE,
} from "./support/shared-lake.ts";

test.each(MODES)("our %s loads alternate with Spark's appends, merges and compaction", async (mode) => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode });
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`);
  await lake.join(select(ANN_MOVES));
  await lake.spark(mergeSql(BOB_MOVES));
  await expectRows(lake, rowsAfter(INITIAL, FAY_ARRIVES, ANN_MOVES, BOB_MOVES));

  const corrections = [
    [2, "Robert", "2024-04-15"],
    [3, "Cathy", "2024-01-25"],
    [6, "Faye", "2024-01-30"],
  ];
  expect((await lake.join(select(corrections))).rows).toMatchObject({ replaced: 3, added: 0 });
  if (mode === "merge-on-read") await lake.spark(procedure("rewrite_position_delete_files", ALL_FILES));
  await lake.spark(COMPACT);
  await lake.spark(procedure("rewrite_manifests"));
  await lake.join(select(DAN_MOVES));
  await maintain({ ...lake.target, expireOlderThan: "0s" });

  await expectRows(lake, rowsAfter(INITIAL, FAY_ARRIVES, ANN_MOVES, BOB_MOVES, corrections, DAN_MOVES));
  const [initial, ...increments] = lake.loaded;
  await lake.expectSound({ against: [initial, await lake.source(select(FAY_ARRIVES, BOB_MOVES)), ...increments] });
});

test.each(MODES)("a %s join keeps a delete file of Spark's that covers several data files", async (mode) => {
  const lake = await sharedLake();
  const january = [...FAY_ARRIVES, [7, "Gus", "2024-01-31"]];
  const fayMoves = [[6, "Fay", "2024-01-30", "2024-04-01"]];
  await lake.init(select(INITIAL));
  await lake.join(select(january));
  await lake.spark(`ALTER TABLE ${IN_SPARK}
    SET TBLPROPERTIES ('write.merge.mode' = 'merge-on-read', 'write.delete.granularity' = 'partition')`);
  await lake.spark(mergeSql(BOB_MOVES, fayMoves));
  const deletes = await lake.spark(`SELECT record_count, referenced_data_file FROM ${IN_SPARK}.delete_files`);
  expect(deletes).toEqual([{ record_count: 2, referenced_data_file: null }]);

  await lake.join(select(ANN_MOVES), { mode });
  const expected = rowsAfter(INITIAL, january, BOB_MOVES, fayMoves, ANN_MOVES);
  await expectRows(lake, expected);
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectRows(lake, expected);
  expect(await lake.spark(`SELECT file_path FROM ${IN_SPARK}.delete_files`)).toEqual([]);
});

test.each(MODES)("a %s join follows added, renamed, moved, dropped and widened columns", async (mode) => {
  const lake = await sharedLake();
  await lake.init(
    `SELECT id::INTEGER AS id, name, 'old' AS note, 1.5::FLOAT AS score, -1.28::DECIMAL(9, 2) AS amount,
       {city: 'Oslo', zip: 150, floor: 3} AS home, [{kind: 'cell'}] AS phones, eff_from_dt, eff_to_dt
     FROM (${select(INITIAL)})`,
    { mode },
  );
  for (const change of [
    "RENAME COLUMN id TO client_id",
    "RENAME COLUMN name TO full_name",
    "RENAME COLUMN eff_to_dt TO valid_to",
    "RENAME COLUMN home.city TO town",
    "RENAME COLUMN phones.element.kind TO sort",
    "DROP COLUMNS note, home.floor",
    "ADD COLUMNS note STRING, name STRING, home.city STRING",
    "ALTER COLUMN amount FIRST",
    "ALTER COLUMN home.zip FIRST",
    "ALTER COLUMN client_id TYPE BIGINT",
    "ALTER COLUMN home.zip TYPE BIGINT",
    "ALTER COLUMN score TYPE DOUBLE",
    "ALTER COLUMN amount TYPE DECIMAL(20, 2)",
  ]) {
    await lake.spark(`ALTER TABLE ${IN_SPARK} ${change}`);
  }
  const increment = [...ANN_MOVES, [5_000_000_000, "Max", "2024-01-02"]];
  const { rows } = await lake.join(`SELECT id AS client_id, name AS full_name, 'new' AS note, 'nick' AS name,
      0.1::DOUBLE AS score, 123456789012.34 AS amount, {town: 'Bern', city: 'BE', zip: 5000000000} AS home,
      [{sort: 'desk'}] AS phones, eff_from_dt, eff_to_dt AS valid_to
    FROM (${select(increment)})`);
  expect(rows).toMatchObject({ replaced: 1, added: 2 });

  const stored = { note: null, name: null, score: 1.5, amount: "-1.28", phones: [{ sort: "cell" }] };
  const loaded = { note: "new", name: "nick", score: 0.1, amount: "123456789012.34", phones: [{ sort: "desk" }] };
  const expected = rowsAfter(INITIAL, increment).map(({ id, name, eff_from_dt, eff_to_dt }) => ({
    client_id: id,
    full_name: name,
    eff_from_dt,
    valid_to: eff_to_dt,
    ...(increment.some(([key]) => key === id)
      ? { ...loaded, home: { zip: 5_000_000_000, town: "Bern", city: "BE" } }
      : { ...stored, home: { zip: 150, town: "Oslo", city: null } }),
  }));
  await expectRows(lake, expected);
  expect(await lake.shown({ id: ["4"] })).toEqual(expected.filter((row) => row.client_id === 4));
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectRows(lake, expected);
});

test("the load state survives Spark's commits, expiry and orphan removal", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode: "merge-on-read" });
  const { from } = await lake.join(select(ANN_MOVES));
  // Loading `from` again would undo this.
  const renamed = [[1, "Annie", "2024-03-10"]];
  await lake.spark(mergeSql(renamed));
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`);
  await lake.spark(procedure("expire_snapshots", ", older_than => TIMESTAMP '2999-01-01', retain_last => 1"));
  expect(await lake.spark(`SELECT snapshot_id FROM ${IN_SPARK}.snapshots`)).toHaveLength(2);

  const stray = `${(await lake.inspect(TABLE)).table.metadata.location}/data/stray.parquet`;
  await lake.run(({ storage }) => storage.write(stray, Buffer.from("stray")));
  expect(await lake.callSpark("remove_orphans", { table: IN_SPARK })).toEqual([stray]);

  expect(await join({ ...lake.target, from })).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  await lake.join(select(BOB_MOVES));
  expect(await join({ ...lake.target, from })).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, renamed, FAY_ARRIVES, BOB_MOVES));
});

test("the load state follows Spark's rollback_to_snapshot", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL));
  const kept = await lake.join(select(ANN_MOVES));
  const undone = await lake.join(select(BOB_MOVES));
  await lake.spark(procedure("rollback_to_snapshot", `, snapshot_id => ${kept.snapshotId}`));
  expect(sorted(await lake.shown())).toEqual(sorted(rowsAfter(INITIAL, ANN_MOVES)));

  expect(await join({ ...lake.target, from: kept.from })).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  expect(await join({ ...lake.target, from: undone.from })).toMatchObject({ status: "committed" });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, BOB_MOVES));
});

test("a load that Spark rolled back is not taken for loaded once Spark has committed and expired", async () => {
  const lake = await sharedLake();
  const kept = await lake.init(select(INITIAL));
  const undone = await lake.join(select(BOB_MOVES));
  await lake.spark(procedure("rollback_to_snapshot", `, snapshot_id => ${kept.snapshotId}`));
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`);
  await lake.spark(COMPACT);
  await lake.spark(procedure("expire_snapshots", ", older_than => TIMESTAMP '2999-01-01', retain_last => 1"));

  expect(await join({ ...lake.target, from: undone.from })).toMatchObject({ status: "committed" });
  await expectRows(lake, rowsAfter(INITIAL, FAY_ARRIVES, BOB_MOVES));
});

test("Spark gives a table another layout, and the load state stays", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { partitioning: TWO_MONTHS });
  await lake.join(select(ANN_MOVES));
  await lake.spark(`ALTER TABLE ${IN_SPARK} DROP PARTITION FIELD eff_from_dt_month`);
  await lake.spark(`ALTER TABLE ${IN_SPARK} REPLACE PARTITION FIELD eff_to_dt_month WITH years(eff_to_dt)`);
  await lake.spark(COMPACT);
  expect(await join({ ...lake.target, from: lake.loaded[1] })).toMatchObject({
    status: "unchanged",
    rows: { read: 0 },
  });
  await lake.join(select(BOB_MOVES));
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, BOB_MOVES));
  expect((await lake.inspect(lake.target.table)).files.every(({ file }) => file.partition.length === 1)).toBe(true);
});
