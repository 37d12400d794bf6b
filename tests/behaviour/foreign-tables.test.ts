import { expect, test } from "vitest";
import { currentSchema, currentSnapshot } from "../../src/iceberg/metadata.ts";
import { check, maintain, rollback } from "../../src/index.ts";
import { clients, deleting, plant } from "../checks/plant.ts";
import {
  addFile,
  alterSchema,
  commitOn,
  createTable,
  FROM_JANUARY,
  field,
  MAPPING,
  mappingOf,
  metadataOf,
  struct,
} from "../iceberg/foreign.ts";
import { failure, newTable, OPEN, on, versions } from "./support.ts";

test("text that a file stores as plain bytes is text, and a column's default stands in the files before it", async () => {
  const lake = await newTable();
  await createTable(lake, [field(4, "name", "string")], mappingOf({ name: 4 }));
  await addFile(lake, await lake.source(`SELECT 1::BIGINT AS id, encode('O''Neil Ёж') AS name, ${FROM_JANUARY}`));
  await addFile(lake, await lake.source(`SELECT 2::BIGINT AS id, encode('a\\b') AS name, ${FROM_JANUARY}`));
  await alterSchema(lake, (fields) => ({ fields: [...fields, field(5, "tier", "int", { "initial-default": 7 })] }));

  const snapshot = "SELECT * FROM (VALUES (1, 'O''Neil Ёж', 7), (2, 'a\\b', 8)) AS v(id, name, tier)";
  const { rows } = await lake.join(snapshot, on(5, { key: ["id", "name"], openEnd: OPEN }));
  expect(rows).toMatchObject({ added: 1, replaced: 1 });
  await maintain(lake.common);
  expect(await lake.values()).toEqual([
    [1, "O'Neil Ёж", "2024-01-01", OPEN, 7],
    [2, "a\\b", "2024-01-01", "2024-01-04", 7],
    [2, "a\\b", "2024-01-05", OPEN, 8],
  ]);
});

test("a snapshot that holds the defaults of nested and timed columns changes no row", async () => {
  const lake = await newTable();
  await createTable(lake, [field(4, "home", struct(field(5, "city", "string")))]);
  await lake.embedded.join(`SELECT 1 AS id, {city: 'Oslo'} AS home, ${FROM_JANUARY}`);
  const home = struct(field(5, "city", "string"), field(6, "zip", "binary", { "initial-default": "0A" }));
  const seen = field(7, "seen", "timestamptz", { "initial-default": "2017-11-16T22:31:08.5+00:00" });
  await alterSchema(lake, (fields) => ({
    fields: [...fields.map((each) => (each.id === 4 ? { ...each, type: home } : each)), seen],
  }));
  const same = "SELECT 1 AS id, {city: 'Oslo', zip: unhex('0a')} AS home, TIMESTAMPTZ '2017-11-16 22:31:08.5' AS seen";
  expect((await lake.join(same, on(5))).status).toBe("unchanged");
});

test("a load neither trusts a summary's totals nor hands them down", async () => {
  const lake = await newTable();
  const closed = [1, "a", "2024-01-01", "2024-01-31"];
  await lake.embedded.init(versions(closed, [1, "b", "2024-02-01"]));
  await commitOn(lake, { summary: { "total-data-files": "1", "total-records": "1" } });
  const { rows } = await lake.join(versions(closed, [2, "c", "2024-02-01"]));
  expect(rows).toMatchObject({ added: 1, unchanged: 1 });

  await commitOn(lake, { summary: { "total-data-files": "1" } });
  await commitOn(lake, {});
  const { summary } = currentSnapshot(await metadataOf(lake));
  expect(summary).toMatchObject({ "total-data-files": "3", "total-records": "3" });
  await commitOn(lake, { summary: { "total-data-files": "0" } });
  expect((await lake.embedded.init(versions([3, "d", "2024-01-01"]), { replace: true })).files.removed).toBe(3);
});

test("a new column takes its name from a partition field, and enters the name mapping", async () => {
  const lake = await newTable();
  await createTable(lake, [], mappingOf({}));
  const layout = { replace: true, partitioning: "month(eff_to_dt)" };
  const first = await lake.embedded.init(`SELECT 1::BIGINT AS id, ${FROM_JANUARY}`, layout);
  const wider = `SELECT 2 AS id, ${FROM_JANUARY}, {a: [1]} AS eff_to_dt_month`;
  const mapped = async () => JSON.parse((await metadataOf(lake)).properties[MAPPING]).slice(3);
  await lake.join(wider);

  const { fields } = (await metadataOf(lake))["partition-specs"].at(-1);
  expect(fields[0]).toMatchObject({ "field-id": 1000, name: "eff_to_dt_month_1000" });
  const member = { "field-id": 5, names: ["a"], fields: [{ "field-id": 6, names: ["element"] }] };
  expect(await mapped()).toEqual([{ "field-id": 4, names: ["eff_to_dt_month"], fields: [member] }]);
  expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed" });
  await rollback({ ...lake.common, to: first.snapshotId });
  expect(await mapped()).toEqual([]);
  expect(currentSchema(await metadataOf(lake)).fields).toHaveLength(3);
});

test("columns that differ only in letter case are refused until one is renamed", async () => {
  const lake = await newTable();
  await createTable(lake, [field(4, "v", "int"), field(5, "w", "int")]);
  await lake.embedded.join(`SELECT 1 AS id, 10 AS v, 20 AS w, ${FROM_JANUARY}`);
  await lake.embedded.join(`SELECT 2 AS id, 11 AS v, 21 AS w, ${FROM_JANUARY}`);
  const rename = (name) =>
    alterSchema(lake, (fields) => ({ fields: fields.map((each) => (each.id === 5 ? { ...each, name } : each)) }));
  await rename("V");
  const third = `SELECT 3 AS id, 12 AS v, ${FROM_JANUARY}`;
  for (const command of [() => maintain(lake.common), () => lake.rows("t"), () => lake.join(third)]) {
    expect(await failure(command())).toMatchObject({
      kind: "refused",
      message: expect.stringContaining('"v" and "V"'),
    });
  }
  await rename("other");
  await maintain(lake.common);
  expect((await lake.rows("t")).map((row) => row.other)).toEqual([20, 21]);
});

test.each(["copy-on-write", "merge-on-read"])(
  "a delete file that repeats a position costs no other row: %s",
  async (mode) => {
    const lake = await newTable();
    const row = (id, name = "a") => [id, name, "2024-01-01", OPEN];
    const [file] = await plant(lake, [clients(row(1), row(2), row(3))]);
    await plant(lake, [{ ...deleting(file, 0, 0), claim: () => ({ referenced_data_file: file.file_path }) }]);
    await lake.join(clients(row(2, "b")), { mode });
    expect(await lake.values()).toEqual([row(2, "b"), row(3)]);
  },
);
