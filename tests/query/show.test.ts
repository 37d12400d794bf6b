import { rm, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { copyInit, type ShowOptions, show, tables } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { type Lake, newLake } from "../support/lake.ts";
import { clientRows, clientsLake, printed } from "./clients.ts";

/** Each version as `id@start`. */
async function versions({ config }: Lake, options: Partial<ShowOptions> = {}) {
  const lines = (await printed(show, { config, table: "clients", format: "jsonl", ...options })).split("\n");
  return lines.slice(0, -1).map((line) => `${JSON.parse(line).id}@${JSON.parse(line).eff_from_dt}`);
}

test.each(["local", "s3"] as const)("selects versions, sorted by key and start, on %s storage", async (storage) => {
  const lake = await clientsLake({ storage });
  const all = ["1@2020-05-10", "1@2022-01-01", "2@2020-01-01", "2@2021-04-01", "10@2020-05-01"];
  expect(await versions(lake)).toEqual(all);
  expect(await versions(lake, { limit: 2 })).toEqual(all.slice(0, 2));
  expect(await versions(lake, { current: true })).toEqual(["1@2022-01-01", "2@2021-04-01", "10@2020-05-01"]);
  expect(await versions(lake, { asOf: "2021-02-28" })).toEqual(["1@2020-05-10", "2@2020-01-01", "10@2020-05-01"]);
  expect(await versions(lake, { asOf: "2021-03-01" })).toEqual(["1@2020-05-10", "10@2020-05-01"]);
  expect(await versions(lake, { id: ["2"] })).toEqual(["2@2020-01-01", "2@2021-04-01"]);
  expect(await versions(lake, { id: ["1"], current: true, snapshot: lake.firstSnapshot })).toEqual(["1@2020-05-10"]);
  expect(await printed(show, { config: lake.config, table: "clients", id: ["77"], format: "csv" })).toBe(
    "id,name,city,eff_from_dt,eff_to_dt\n",
  );
  expect(await printed(show, { config: lake.config, table: "clients", limit: 2 })).toContain("2 of 5 rows");
});

test("opens no file that the manifests rule out, and names one that is missing or damaged", async () => {
  const lake = await clientsLake();
  const { files } = await lake.inspect("clients");
  // The closed version of key 2.
  const location = String(
    files.find(({ file }) => file.partition[0] === 2021 - 1970 && file.lower_bounds.get(1)[0] === 2)?.file.file_path,
  );
  const path = String(localPathOf(location));
  await rm(path);

  expect(await versions(lake, { asOf: "2021-06-01" })).toHaveLength(3);
  expect(await versions(lake, { current: true })).toHaveLength(3);
  expect(await versions(lake, { id: ["10"] })).toHaveLength(1);
  const refusal = { kind: "refused", message: expect.stringContaining(location) };
  await expect(versions(lake)).rejects.toMatchObject(refusal);
  await writeFile(path, "not Parquet");
  await expect(versions(lake)).rejects.toMatchObject(refusal);
});

test("--id takes one exact value for each key column", async () => {
  const lake = await newLake();
  const from = await lake.parquet(
    "init.parquet",
    `SELECT id, code, DATE '2020-01-01' AS eff_from_dt, NULL::DATE AS eff_to_dt
     FROM (VALUES (9007199254740993, 'it''s'), (9007199254740992, 'it''s'), (9007199254740993, '007')) AS t(id, code)`,
  );
  const options = { config: lake.config, table: "t", format: "csv" } as const;
  await copyInit({ ...options, from, key: ["id", "code"] });

  expect(await printed(show, { ...options, id: ["9007199254740993", "it's"] })).toBe(
    "id,code,eff_from_dt,eff_to_dt\n9007199254740993,it's,2020-01-01,\n",
  );
  await expect(printed(show, { ...options, id: ["1"] })).rejects.toThrow(/2 values.*id, code/);
  await expect(printed(show, { ...options, id: ["1.5", "x"] })).rejects.toThrow(/"1\.5".*id/);
});

test("refuses options that contradict each other or the table", async () => {
  const lake = await clientsLake();
  for (const options of [
    { current: true, asOf: "2021-01-01" },
    { asOf: "2021-02-30" },
    { snapshot: "12" },
    { key: ["name"] },
  ]) {
    await expect(versions(lake, options)).rejects.toMatchObject({ kind: "usage" });
  }
});

test("draws a key on a terminal as a timeline, with its changes and gaps", async () => {
  const { config } = await clientsLake();
  const terminal = { width: 80, color: false };
  expect(await printed(show, { config, table: "clients", id: ["2"], terminal })).toBe(`id = 2

● 2020-01-01 → 2021-02-28  425 days
│   name  Bo
│   city  Rome
┴
┊   gap of 31 days
┊
● 2021-04-01 → open  current
│ * city  Rome → Lima
▼
2 versions
`);
  expect(await printed(show, { config, table: "clients", id: ["1"], terminal })).not.toMatch(/gap|overlap/);
});

test("tables lists every namespace, and counts rows net of deletes", async () => {
  const lake = await clientsLake();
  const from = await lake.parquet("one.parquet", clientRows("(1, 'Al', NULL, '2020-05-10', '5999-12-31')"));
  await copyInit({ config: lake.config, table: "crm.leads", from });
  expect((await tables({ config: lake.config })).tables).toMatchObject([
    { table: "crm.leads", rows: 1, files: 1 },
    { table: "default.clients", rows: 5 },
  ]);
});
