import { expect, test } from "vitest";
import { partitionKey } from "../../src/iceberg/partition.ts";
import { check, copyInit, join } from "../../src/index.ts";
import { everyPartition } from "../iceberg/partitioned.ts";
import { EMBEDDED, IN_SPARK, sharedLake, sorted, TABLE } from "./support/shared-lake.ts";
import { sparkLake } from "./support/spark-lake.ts";

const partitionsOf = async (lake) => (await lake.inspect(TABLE)).files.map(({ file }) => partitionKey(file)).sort();

test("PyIceberg computes the same bucket and truncate of every type", async () => {
  const lake = await sharedLake(EMBEDDED);
  const { partitioning, select } = everyPartition();
  await lake.init(select(), { partitioning });
  const found = await lake.callPyiceberg("transformed", {});
  expect(found).toHaveLength(5 * 17);
  expect(found.filter(([, ours, theirs]) => ours !== theirs)).toEqual([]);
  expect(sorted((await lake.pyiceberg()).rows)).toEqual(sorted(await lake.shown()));
});

test("Spark puts rows of every type into the same partitions", async () => {
  const lake = await sharedLake(EMBEDDED);
  const { partitioning, select } = everyPartition("opens");
  await lake.init(select(), { partitioning });
  const [ours, rows] = [await partitionsOf(lake), sorted(await lake.shown())];
  expect(ours).toHaveLength(5);
  await lake.spark(`UPDATE ${IN_SPARK} SET id = id + 0`);
  expect((await lake.inspect(TABLE)).table.metadata.snapshots).toHaveLength(2);
  expect(await partitionsOf(lake)).toEqual(ours);
  expect(sorted(await lake.shown())).toEqual(rows);
  await lake.expectSound();
});

test("the two engines load one bucketed table in turn, and each checks the other's files", async () => {
  const lake = await sparkLake();
  const { partitioning, select } = everyPartition("opens", "guid");
  const target = { config: lake.config, table: TABLE };
  await copyInit({ ...target, from: await lake.parquet("first.parquet", select()), partitioning });
  const ours = await partitionsOf(lake);
  expect(await check({ ...target, engine: "spark" })).toMatchObject({ status: "passed" });
  const from = await lake.parquet("second.parquet", select(1));
  expect((await join({ ...target, from, engine: "spark" })).rows).toMatchObject({ replaced: 5 });
  expect(await partitionsOf(lake)).toEqual(ours);
  expect(await check(target)).toMatchObject({ status: "passed" });
});
