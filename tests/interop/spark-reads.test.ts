import { expect, test } from "vitest";
import { maintain, rollback } from "../../src/index.ts";
import { TWO_MONTHS } from "../loader/support.ts";
import { ANN_MOVES, BOB_MOVES, DAN_MOVES, FAY_ARRIVES, INITIAL, rowsAfter, select } from "./support/clients.ts";
import { everyType } from "./support/every-type.ts";
import { COMPACT, EMBEDDED, expectRows, IN_SPARK, MODES, sharedLake, sorted } from "./support/shared-lake.ts";

const METADATA_TABLES = `history snapshots refs metadata_log_entries manifests all_manifests entries all_entries
  files data_files delete_files all_files all_data_files all_delete_files partitions position_deletes`.split(/\s+/);

test.each(MODES)("Spark reads every column type after a %s join", async (mode) => {
  const lake = await sharedLake();
  const { initial, increment, expected } = everyType({ time: false });
  await lake.init(initial);
  await lake.join(increment, { mode });
  await expectRows(lake, expected);

  // Only a query without nested columns takes the vectorized reader.
  const flat = expected.map(({ address, tags, phones, limits, ...rest }) => rest);
  const read = await lake.spark(`SELECT ${Object.keys(flat[0])} FROM ${IN_SPARK}`);
  expect(sorted(read)).toEqual(sorted(flat));

  const filters = [
    "dec4 > 99 AND dec9 = 1.28 AND dec18 > 0 AND dec20 > 1 AND dec38 = 12.5 AND huge > 1 AND unsigned > 2147483648",
    "words = 'Ёж 🦔 with more than sixteen letters' AND bytes = X'ff00fe' AND address.geo.lat > 59 AND isnan(single)",
    "born = DATE '9999-12-31' AND clock > TIMESTAMP_NTZ '9999-01-01' AND instant > TIMESTAMP '5999-12-31' AND flag",
  ];
  const high = await lake.spark(`SELECT count(*) AS n FROM ${IN_SPARK} WHERE ${filters.join(" AND ")}`);
  expect(high).toEqual([{ n: 101 }]);

  // And back: Spark's files of every type are read and rewritten by us.
  await lake.spark(COMPACT);
  const again = await lake.join(`SELECT * REPLACE (7 AS whole) FROM (${initial}) WHERE id = 4`);
  expect(again.rows).toMatchObject({ replaced: 1 });
  await expectRows(
    lake,
    expected.map((row) => (row.id === 4 ? { ...row, whole: 7 } : row)),
  );
});

test("Spark cannot read a table with a time column", async () => {
  const lake = await sharedLake();
  await lake.init(`SELECT *, TIME '09:30:00' AS opens FROM (${select(INITIAL)})`);
  await expect(lake.spark(`SELECT id FROM ${IN_SPARK}`)).rejects.toThrow(/does not support time/);
});

test("Spark reads mixed modes, travels in time, and lists our metadata", async () => {
  const lake = await sharedLake();
  const first = await lake.init(select(INITIAL), { partitioning: TWO_MONTHS });
  const second = await lake.join(select(DAN_MOVES), { mode: "copy-on-write" });
  const third = await lake.join(select(ANN_MOVES), { mode: "merge-on-read" });
  const last = await lake.join(select(BOB_MOVES), { mode: "merge-on-read" });
  await expectRows(lake, rowsAfter(INITIAL, DAN_MOVES, ANN_MOVES, BOB_MOVES));

  const asOf = async (clause: string) => sorted(await lake.spark(`SELECT * FROM ${IN_SPARK} ${clause}`));
  expect(await asOf(`VERSION AS OF ${first.snapshotId}`)).toEqual(sorted(rowsAfter(INITIAL)));
  expect(await asOf(`VERSION AS OF ${third.snapshotId}`)).toEqual(sorted(rowsAfter(INITIAL, DAN_MOVES, ANN_MOVES)));
  const { table, files } = await lake.inspect("clients");
  const secondTime = new Date(Number(table.metadata.snapshots[1]["timestamp-ms"])).toISOString();
  expect(await asOf(`TIMESTAMP AS OF '${secondTime}'`)).toEqual(sorted(rowsAfter(INITIAL, DAN_MOVES)));

  const listed = {};
  for (const name of METADATA_TABLES) {
    listed[name] = await lake.spark(`SELECT * FROM ${IN_SPARK}.${name}`);
    expect(listed[name], name).not.toEqual([]);
  }
  const ids = [first, second, third, last].map(({ snapshotId }) => snapshotId);
  expect(listed.history.map((row) => String(row.snapshot_id))).toEqual(ids);
  expect(listed.snapshots.map((row) => row.operation)).toEqual(["append", "overwrite", "overwrite", "overwrite"]);
  expect(listed.refs.map((row) => [row.name, String(row.snapshot_id)]).sort()).toEqual([
    ["main", last.snapshotId],
    ["scd2-state", last.snapshotId],
  ]);
  expect(listed.metadata_log_entries.at(-1).file).toBe(last.metadataLocation);
  const paths = (rows) => rows.map((row) => row.file_path).sort();
  expect(paths(listed.data_files)).toEqual(paths(files.map(({ file }) => file)));
  expect(paths(listed.delete_files)).toEqual(paths(files.flatMap(({ deletes }) => deletes)));
  expect(listed.position_deletes.map((row) => row.pos).sort()).toEqual([0, 1]);

  const january = listed.data_files.find((row) => row.record_count === 3);
  expect(january.partition).toEqual({ eff_to_dt_month: 48359, eff_from_dt_month: 648 });
  expect(january.readable_metrics.name).toMatchObject({ lower_bound: "Ann", upper_bound: "Cat", null_value_count: 0 });
  expect(listed.partitions).toHaveLength(8);
});

test("Spark reads a table after our maintain and rollback", async () => {
  const lake = await sharedLake();
  await lake.init(select(INITIAL), { mode: "merge-on-read" });
  const kept = await lake.join(select(ANN_MOVES, FAY_ARRIVES));
  await lake.join(select(BOB_MOVES));
  await rollback({ ...lake.target, to: String(kept.snapshotId) });
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES));

  await lake.join(select(DAN_MOVES));
  const upkeep = await maintain({ ...lake.target, expireOlderThan: "0s" });
  expect(upkeep.files.removedDeletes).toBeGreaterThan(0);
  expect(upkeep.expired.snapshots).toBeGreaterThan(0);
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES, DAN_MOVES));
  expect(await lake.callSpark("remove_orphans", { table: IN_SPARK })).toEqual([]);
});

test("Spark follows copy_init --replace with other columns, and a rollback across it", async () => {
  const lake = await sharedLake();
  const old = await lake.init(select(INITIAL), { partitioning: TWO_MONTHS });
  await lake.init(
    `SELECT 'k1' AS code, 2.5::DECIMAL(9, 2) AS name, TIMESTAMP '2024-01-01 10:00:00' AS since, NULL::TIMESTAMP AS till`,
    { replace: true, key: ["code"], validFrom: "since", validTo: "till" },
  );
  await lake.spark(`INSERT INTO ${IN_SPARK} VALUES ('k2', 1, TIMESTAMP_NTZ '2024-02-01 00:00:00', NULL)`);
  await expectRows(lake, [
    { code: "k1", name: "2.50", since: "2024-01-01T10:00:00", till: null },
    { code: "k2", name: "1.00", since: "2024-02-01T00:00:00", till: null },
  ]);
  expect(await lake.spark(`SELECT record_count FROM ${IN_SPARK}.partitions`)).toHaveLength(2);
  expect(await lake.spark(`SELECT * FROM ${IN_SPARK}.all_files`)).toHaveLength(4);
  const before = await lake.spark(`SELECT * FROM ${IN_SPARK} VERSION AS OF ${old.snapshotId} WHERE id > 0`);
  expect(sorted(before)).toEqual(sorted(rowsAfter(INITIAL)));

  await rollback({ ...lake.target, to: String(old.snapshotId) });
  await lake.join(select(ANN_MOVES));
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`);
  await expectRows(lake, rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES));
});

test("Spark shares the embedded default: SQLite and a local folder", async () => {
  const lake = await sharedLake(EMBEDDED);
  await lake.init(select(INITIAL), { mode: "merge-on-read" });
  await lake.join(select(ANN_MOVES));
  await lake.spark(`ALTER TABLE ${IN_SPARK} SET TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')`);
  await lake.spark(`DELETE FROM ${IN_SPARK} WHERE id = 3`);
  await lake.spark(`INSERT INTO ${IN_SPARK} ${select(FAY_ARRIVES)}`);
  await lake.join(select(BOB_MOVES));
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectRows(
    lake,
    rowsAfter(INITIAL, ANN_MOVES, FAY_ARRIVES, BOB_MOVES).filter(({ id }) => id !== 3),
  );
});
