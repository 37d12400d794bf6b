import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { withLayout } from "../../src/iceberg/layout.ts";
import { planFiles } from "../../src/iceberg/scan.ts";
import { check, maintain } from "../../src/index.ts";
import { commitFiles } from "../iceberg/flink.ts";
import { createTable, FROM_JANUARY, field, metadataOf, struct } from "../iceberg/foreign.ts";
import { everyPartition } from "../iceberg/partitioned.ts";
import { failure, newTable, on } from "./support.ts";

test("rows move between the partitions of every transform and type, and check verifies them all", async () => {
  const lake = await newTable();
  const { partitioning, select } = everyPartition();
  await lake.init(select(1), { table: "plain" });
  await lake.init(select(), { partitioning });
  expect((await lake.join(select(1), { mode: "merge-on-read" })).rows).toMatchObject({ replaced: 5 });
  expect(await lake.rows("t")).toEqual(await lake.rows("plain"));
  expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed" });
  expect(lake.notices.join()).not.toContain("not verified");
});

test("a key's bucket alone is opened, although every file's bounds hold the key", async () => {
  const lake = await newTable();
  const state = (changed) =>
    `SELECT md5(id::VARCHAR)::UUID AS id, id IN (${changed}) AS value FROM range(200) AS t(id)`;
  await lake.init(state(-1), on(1, { partitioning: "bucket(4, id)" }));
  const { rows } = await lake.join(`${state(7)} WHERE value`, on(2, { keepMissing: true, mode: "merge-on-read" }));
  expect(rows).toMatchObject({ added: 1, replaced: 1 });
  await maintain(lake.common);

  const metadata = await metadataOf(lake);
  expect(metadata["partition-specs"].at(-1).fields).toMatchObject([{ name: "id_bucket", transform: "bucket[4]" }]);
  const oneOf = [Buffer.from("8f14e45fceea167a5a36dedd4bea2543", "hex")];
  const planned = (filters) => lake.run((run) => planFiles(run.storage, metadata, metadata.snapshots.at(-1), filters));
  expect([(await planned([])).length, (await planned([{ fieldId: 1, oneOf }])).length]).toEqual([4, 1]);
});

test("a table may be partitioned by a fixed member of a struct, and check finds a row in the wrong place", async () => {
  const lake = await newTable();
  await createTable(lake, [field(4, "home", struct(field(5, "code", "fixed[2]")))]);
  const { table } = await lake.inspect("t");
  const fields = [{ "source-id": 5, name: "code", transform: "identity" }];
  const [schema, sortOrder] = [table.metadata.schemas[0], table.metadata["sort-orders"][0]];
  const laidOut = withLayout(table.metadata, { schema, spec: { fields }, sortOrder, properties: {} });
  await lake.run((run) => commitMetadata(run, table, laidOut));
  const row = (id) => `SELECT ${id}::BIGINT AS id, {code: unhex('ff00')} AS home, ${FROM_JANUARY}`;
  await lake.join(row(1));
  expect((await lake.inspect("t")).files).toMatchObject([{ file: { partition: [Buffer.of(255, 0)] } }]);

  const ids = "{id: 1, eff_from_dt: 2, eff_to_dt: 3, home: {__duckdb_field_id: 4, code: 5}}";
  const [stray] = await commitFiles(lake, { select: row(2), ids, partition: [Buffer.of(255, 1)] });
  const examples = [expect.stringContaining(`${stray.file_path}: home.code holds FF00`)];
  expect((await check(lake.common)).problems).toMatchObject([{ rule: "file-partition", examples }]);
});

test.each(["year", "hour"])("an infinite time does not pass for the NULL %s", async (transform) => {
  const lake = await newTable();
  const load = lake.init(
    "SELECT 1 AS id, 'infinity'::TIMESTAMP AS seen",
    on(1, { partitioning: `${transform}(seen)` }),
  );
  expect(await failure(load)).toMatchObject({ kind: "refused", message: expect.stringContaining("is infinite") });
});
