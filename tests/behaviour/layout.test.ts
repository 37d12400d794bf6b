import { expect, test } from "vitest";
import { defaultSpec } from "../../src/iceberg/metadata.ts";
import { check } from "../../src/index.ts";
import { newTable, OPEN, on, state, versions } from "./support.ts";

const transforms = async (lake, table = "t") =>
  defaultSpec((await lake.inspect(table)).table.metadata).fields.map((field) => field.transform);
const partitions = async (lake, table = "t") =>
  (await lake.inspect(table)).files.map(({ file }) => file.partition.join()).sort();

const HISTORY = versions(
  [1, "a", "2019-03-01", "2020-02-29"],
  [1, "b", "2020-03-01", "2020-11-30"],
  [1, "c", "2020-12-01", OPEN],
  [2, "a", "2015-07-01", "2021-01-31"],
  [3, "a", "2016-01-01", OPEN],
);

test("a new table has a partition for each year of ends, and one for its open versions", async () => {
  const lake = await newTable();
  expect((await lake.init(HISTORY, { dryRun: true })).files.added).toBe(3);
  await lake.init(HISTORY);
  expect(await partitions(lake)).toEqual(["4029", "50", "51"]);

  await lake.join(versions([3, "a", "2016-01-01", "2021-05-31"], [3, "b", "2021-06-01"]));
  expect(new Set(await partitions(lake))).toEqual(new Set(["4029", "50", "51"]));
  expect((await lake.values()).slice(-2)).toEqual([
    [3, "a", "2016-01-01", "2021-05-31"],
    [3, "b", "2021-06-01", OPEN],
  ]);
});

test("a given partitioning is used, and outlasts a replace that gives none", async () => {
  const lake = await newTable();
  await lake.init(HISTORY, { partitioning: 'Months("EFF_FROM_DT"), value' });
  expect(await transforms(lake)).toEqual(["month", "identity"]);
  await lake.init(versions([1, "z", "1970-02-01"]), { replace: true });
  expect(await partitions(lake)).toEqual(["1,z"]);

  await lake.embedded.init(state([1, "a"], [2, "a"]), on(1, { replace: true, partitioning: "none" }));
  await lake.join(state([1, "b"], [2, "a"]), on(2));
  expect(await transforms(lake)).toEqual([]);
  expect((await lake.values()).map(([id, value]) => id + value)).toEqual(["1a", "1b", "2a"]);
  expect((await check({ ...lake.common, deep: true })).status).toBe("passed");
});

test("the events table is partitioned by time, and a late event finds the earlier ones there", async () => {
  const lake = await newTable();
  const events = (...rows) => `SELECT 1 AS id, value, day::DATE AS day FROM (VALUES ${rows}) AS t(value, day)`;
  const options = { kind: "events", time: "day" };
  await lake.init(events("('a', '2019-05-01')", "('a', '2019-06-01')", "('a', '2021-05-01')"), options);
  expect(await partitions(lake, "t__events")).toEqual(["49", "51"]);
  await lake.join(events("('b', '2020-01-01')"), options);
  expect(await lake.values()).toEqual([
    [1, "a", "2019-05-01", "2019-12-31"],
    [1, "b", "2020-01-01", "2021-04-30"],
    [1, "a", "2021-05-01", OPEN],
  ]);
});
