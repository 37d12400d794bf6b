import { expect, test } from "vitest";
import { commitMetadata } from "../../src/catalog/commit.ts";
import { maintain, rollback } from "../../src/index.ts";
import { createTable, FROM_JANUARY, field, list, map, struct } from "../iceberg/foreign.ts";
import { loadInJava } from "./support/java-reads.ts";
import { EMBEDDED, IN_SPARK, sharedLake, sparkSettings, TABLE } from "./support/shared-lake.ts";

test("Spark and PyIceberg read the required and fixed columns that scd2 writes", async () => {
  const lake = await sharedLake(EMBEDDED);
  const required = { required: true };
  await createTable(lake, [
    field(4, "code", "fixed[2]", required),
    field(5, "home", struct(field(9, "city", "string", required))),
    field(6, "guid", "uuid", required),
    field(7, "tags", list(10, "fixed[1]", true)),
    field(8, "limits", map(11, "string", "decimal(20, 2)", true)),
  ]);
  const guid = "00112233-4455-6677-8899-aabbccddeeff";
  await lake.join(
    `SELECT id, unhex('ff00') AS code, CASE WHEN id = 0 THEN {city: 'Oslo'} END AS home, '${guid}'::UUID AS guid,
      [unhex('0a')] AS tags, MAP {'day': 1.25} AS limits, ${FROM_JANUARY} FROM range(2) AS ids(id)`,
    { table: "t" },
  );
  const same = { code: "ff00", guid, tags: ["0a"], limits: { day: "1.25" } };
  const expected = [
    { ...same, home: { city: "Oslo" } },
    { ...same, home: null },
  ];
  expect(await lake.callPyiceberg("scan", { table: "default.t", where: "true" })).toMatchObject({ rows: expected });
  const columns = "code, guid, tags, limits, home.city";
  expect(await lake.spark(`SELECT ${columns} FROM default.default.t ORDER BY id`)).toEqual([
    { ...same, city: "Oslo" },
    { ...same, city: null },
  ]);
});

test("Spark reads and alters a table after columns took its partition fields' names, and after rollbacks", async () => {
  const lake = await sharedLake(EMBEDDED);
  const first = await lake.init(`SELECT 1 AS id, ${FROM_JANUARY}`, { partitioning: "month(eff_to_dt)" });
  await lake.join(`SELECT 5000000000 AS id, ${FROM_JANUARY}, 'x' AS eff_to_dt_month`);
  expect(await lake.spark(`SELECT id FROM ${IN_SPARK} WHERE eff_to_dt_month = 'x'`)).toEqual([{ id: 5000000000 }]);
  const dated = "SELECT 'a' AS id, DATE '2024-01-01' AS since, DATE '5999-12-31' AS till, 1 AS eff_to_dt_month_1000";
  await lake.init(dated, { replace: true, validFrom: "since", validTo: "till" });
  await rollback({ ...lake.target, to: first.snapshotId });
  await maintain(lake.target);
  await lake.spark(`ALTER TABLE ${IN_SPARK} ADD COLUMN note STRING`);
  expect(await lake.spark(`SELECT id, typeof(id) AS type FROM ${IN_SPARK}`)).toEqual([{ id: 1, type: "bigint" }]);
});

test("Java refuses a partition field with a column's name, and the next commit repairs such a table", async () => {
  const lake = await sharedLake(EMBEDDED);
  await lake.init(`SELECT 1 AS id, ${FROM_JANUARY}`, { partitioning: "month(eff_to_dt)" });
  const { table } = await lake.inspect(TABLE);
  const specs = table.metadata["partition-specs"].map((spec) => ({
    ...spec,
    fields: spec.fields.map((each, index) => (index === 0 ? { ...each, name: "id" } : each)),
  }));
  const broken = await lake.run((run) => commitMetadata(run, table, { ...table.metadata, "partition-specs": specs }));
  await expect(loadInJava(lake, sparkSettings(lake))).rejects.toThrow(broken.metadataLocation.split("/").at(-1));

  await lake.join(`SELECT 2 AS id, ${FROM_JANUARY}`);
  expect(await lake.spark(`SELECT count(*) AS n FROM ${IN_SPARK}`)).toEqual([{ n: 2 }]);
  await lake.run(({ storage }) => storage.remove([broken.metadataLocation]));
});
