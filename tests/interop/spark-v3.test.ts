// Format v3, both ways. Every row id and sequence number here is as Spark reads it.
import { appendFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { alter, check, erase, maintain, rollback } from "../../src/index.ts";
import { closing, lineageOf, opening } from "../iceberg/v3.ts";
import { EMBEDDED, IN_SPARK, type SharedLake, sharedLake, sorted, TABLE } from "./support/shared-lake.ts";
import { connectUrl, sparkSection } from "./support/spark-lake.ts";

async function lineageInSpark(lake: SharedLake) {
  const rows = await lake.spark(`SELECT id, v, _row_id, _last_updated_sequence_number AS changed FROM ${IN_SPARK}`);
  const lineage = Object.fromEntries(rows.map(({ id, v, _row_id, changed }) => [`${id} ${v}`, [_row_id, changed]]));
  expect(new Set(rows.map((row) => row._row_id)).size).toBe(rows.length);
  expect(await lineageOf(lake, TABLE)).toEqual(lineage);
  return lineage;
}

/** Returns an assertion: since the last one, these keys' versions were closed in place, and no other row changed. */
async function following(lake: SharedLake) {
  let before = await lineageInSpark(lake);
  return async (ids: number[], erased = "") => {
    delete before[erased];
    const after = await lineageInSpark(lake);
    const sequenceNumber = (await lake.inspect(TABLE)).table.metadata["last-sequence-number"];
    const changed = ids.flatMap((id) => [
      [`${id} old`, [before[`${id} old`][0], sequenceNumber]],
      [`${id} new`, [expect.any(Number), sequenceNumber]],
    ]);
    expect(after).toEqual({ ...before, ...Object.fromEntries(changed) });
    before = after;
  };
}

const closeInSpark = (lake: SharedLake, id: number) =>
  lake.spark(`MERGE INTO ${IN_SPARK} stored USING (
      SELECT ${id} AS id, 'old' AS v, DATE '2020-12-31' AS eff_to_dt UNION ALL SELECT ${id}, 'new', NULL
    ) increment ON stored.id = increment.id AND stored.v = increment.v
    WHEN MATCHED THEN UPDATE SET eff_to_dt = increment.eff_to_dt
    WHEN NOT MATCHED THEN INSERT (id, v, eff_from_dt, eff_to_dt) VALUES (id, v, DATE '2021-01-01', DATE '5999-12-31')`);

const deleteFormats = async (lake: SharedLake) =>
  (await lake.inspect(TABLE)).files.flatMap(({ deletes }) => deletes.map((file) => file.file_format));

test("Spark's v3 table with vectors is read, loaded and compacted, and its rows keep their ids", async () => {
  const lake = await sharedLake();
  await lake.spark(`CREATE TABLE ${IN_SPARK} (id BIGINT NOT NULL, v STRING, eff_from_dt DATE, eff_to_dt DATE)
    USING iceberg PARTITIONED BY (months(eff_from_dt))
    TBLPROPERTIES ('format-version' = '3', 'write.merge.mode' = 'merge-on-read')`);
  await lake.spark(`INSERT INTO ${IN_SPARK} ${opening(20)}`);
  const expectClosed = await following(lake);
  await closeInSpark(lake, 1);
  await expectClosed([1]);
  await lake.join(closing([2, 3]));
  await expectClosed([2, 3]);
  expect(await deleteFormats(lake)).toEqual(["PUFFIN", "PUFFIN"]);
  await closeInSpark(lake, 4);
  await expectClosed([4]);
  await lake.expectSound();
  expect(sorted((await lake.pyiceberg()).rows)).toEqual(sorted(await lake.shown()));
  await lake.join(closing([5]), { mode: "copy-on-write" });
  await expectClosed([5]);
  await maintain({ ...lake.target, expireOlderThan: "0s" });
  await expectClosed([]);
  expect(await deleteFormats(lake)).toEqual([]);
  await lake.join(closing([6]));
  await expectClosed([6]);
  await erase({ ...lake.target, id: ["8"] });
  await alter({ ...lake.target, partitioning: "none" });
  await maintain(lake.target);
  await alter({ ...lake.target, types: { id: "string" } });
  await expectClosed([], "8 old");
  await lake.expectSound();

  await lake.spark(`ALTER TABLE ${IN_SPARK} ADD COLUMN extra VARIANT`);
  await expect(lake.shown()).rejects.toThrow('the type variant in its column "extra"');
});

test("our table is upgraded behind a REST catalog, then merged by Spark and loaded on both engines", async () => {
  const lake = await sharedLake({ ...EMBEDDED, catalog: "rest" });
  await appendFile(lake.config, sparkSection(await connectUrl(), lake));
  await lake.init(opening(20), { mode: "merge-on-read", partitioning: "month(eff_from_dt)" });
  const { snapshotId: inV2 } = await lake.join(closing([1, 2]));
  await lake.spark(
    `ALTER TABLE ${IN_SPARK} SET TBLPROPERTIES ('write.delete.mode' = 'merge-on-read', 'write.delete.granularity' = 'partition')`,
  );
  await lake.spark(`DELETE FROM ${IN_SPARK} WHERE id = 11`);
  await alter({ ...lake.target, set: { "format-version": "3" } });
  const expectClosed = await following(lake);
  await lake.join(closing([3]));
  await expectClosed([3]);
  expect((await deleteFormats(lake)).sort()).toEqual(["PARQUET", "PUFFIN"]);
  await closeInSpark(lake, 4);
  await expectClosed([4]);
  // On a branch, and then in a temporary table, since the mode is not the table's.
  await lake.join(closing([5, 6]), { engine: "spark" });
  await expectClosed([5, 6]);
  expect(await check({ ...lake.target, engine: "spark" })).toMatchObject({ status: "passed" });
  await lake.join(closing([7]), { engine: "spark", mode: "copy-on-write" });
  await expectClosed([7]);
  await lake.join(closing([8]));
  await expectClosed([8]);

  await rollback({ ...lake.target, to: inV2 });
  await lake.join(closing([9]));
  expect(Object.keys(await lineageInSpark(lake))).toHaveLength(23);
  await lake.init(opening(3), { engine: "spark", replace: true });
  expect(Object.keys(await lineageInSpark(lake))).toHaveLength(3);
  await lake.expectSound();
});
