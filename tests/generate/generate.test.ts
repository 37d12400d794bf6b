import { readdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { generate } from "../../src/generate/generate.ts";
import { incrementRows, initialRows, sampleOf } from "../../src/generate/rows.ts";
import { type Lake, newLake } from "../support/lake.ts";

const PART = "part-00000-scd2.zstd.parquet";
const folderOf = (lake: Lake, name: string) => join(lake.dir, "data", "source", name);

function query(lake: Lake, ...statements: string[]) {
  const tables = ["init", "incr"].map((name) => `${name} AS (FROM '${folderOf(lake, `${name}1`)}/*.parquet')`);
  return lake.run(async (run) => {
    const session = await run.duckdb.session();
    const results = [];
    for (const statement of statements) results.push(await session.one(`WITH ${tables.join(", ")} ${statement}`));
    return Object.assign({}, ...results);
  });
}

test("the increment closes 4% of the keys, gives each a changed successor, and adds 2%", async () => {
  const lake = await newLake();
  const result = await generate({ config: lake.config, level: 1, rows: 50_000 });
  expect(result.rows).toEqual({ initial: 50_000, increment: 5000, closed: 2000, new: 1000 });

  const found = await query(
    lake,
    `SELECT count(*) AS initial, count(DISTINCT id) AS keys, bool_and(eff_to_dt = '5999-12-31') AS open,
       min(eff_from_dt) || ' ' || max(eff_from_dt) AS starts, count(DISTINCT account) AS accounts,
       bool_and(length(account) = 16) AS sixteen, count(DISTINCT name) > 4000 AS names,
       abs(corr(id, epoch(eff_from_dt))) < 0.02 AS unrelated, any_value(typeof(balance)) AS money FROM init`,
    "SELECT count(*) AS increment, count(DISTINCT id) FILTER (id > 50000) AS added FROM incr",
    `SELECT count(DISTINCT id) AS succeeded
     FROM init JOIN incr closed USING (id, name, region, segment, balance, account, eff_from_dt)
       JOIN incr successor USING (id)
     WHERE strftime(closed.eff_to_dt, '%Y-%m') = '2024-01' AND successor.eff_from_dt = closed.eff_to_dt + 1
       AND successor.eff_to_dt = '5999-12-31' AND successor.balance <> init.balance`,
    `SELECT sum((n - 20) ** 2 / 20) AS chiSquared, count(*) AS bands
     FROM (SELECT count(*) AS n FROM incr WHERE eff_to_dt < '2025-01-01' GROUP BY (id - 1) // 500)`,
  );
  expect(found).toMatchObject({ initial: 50_000n, keys: 50_000n, accounts: 50_000n, starts: "2021-01-01 2023-12-31" });
  expect(found).toMatchObject({ open: true, sixteen: true, names: true, unrelated: true, money: "DECIMAL(18,2)" });
  expect(found).toMatchObject({ increment: 5000n, added: 1000n, succeeded: 2000n, bands: 100n });
  // Neither clustered nor evenly spaced: chance gives about 99.
  expect(found.chiSquared).toBeGreaterThan(60);
  expect(found.chiSquared).toBeLessThan(145);
});

test("slices add up to the whole, at awkward sizes too", async () => {
  const lake = await newLake();
  await lake.run(async (run) => {
    const session = await run.duckdb.session();
    for (const [rows, select, expected] of [
      [1009, initialRows, 1009n],
      [1009, incrementRows, 100n],
      [9, incrementRows, 0n],
    ] as const) {
      const digest = (sql: string) => session.one(`SELECT count(*) AS n, sum(hash(t)) AS digest FROM (${sql}) t`);
      const sample = sampleOf(rows, null);
      const sliced = await digest([0, 1, 2].map((index) => select(sample, { index, count: 3 })).join(" UNION ALL "));
      expect(sliced).toEqual({ ...(await digest(select(sample))), n: expected });
    }
  });
});

test("the bytes are the same whatever the threads, on S3 as on disk", async () => {
  const [local, remote] = [await newLake(), await newLake({ storage: "s3" })];
  await generate({ config: local.config, level: 1, rows: 3000, threads: 1 });
  const { sources } = await generate({ config: remote.config, level: 1, rows: 3000, threads: 4 });
  await remote.run(async ({ storage }) => {
    for (const name of ["init", "incr"] as const) {
      const onDisk = await readFile(join(folderOf(local, `${name}1`), PART));
      expect(onDisk.equals(await storage.read(`${sources[name]}/${PART}`))).toBe(true);
      expect(await storage.stat(`${sources[name]}/_SUCCESS`)).toMatchObject({ size: 0 });
    }
  });
});

test("a rerun replaces its own parts, and will not mix them with other data", async () => {
  const lake = await newLake({ ini: "[global]\nopen_dt = 9999-12-31" });
  const folder = folderOf(lake, "init1");
  await generate({ config: lake.config, level: 1, rows: 100 });
  for (const name of ["part-00007-scd2.zstd.parquet", "notes.txt"]) await writeFile(join(folder, name), "");
  await generate({ config: lake.config, level: 1, rows: 50 });
  expect((await readdir(folder)).sort()).toEqual(["_SUCCESS", "notes.txt", PART]);

  await writeFile(join(folderOf(lake, "incr1"), "clients.parquet"), "");
  await expect(generate({ config: lake.config, level: 1, rows: 10 })).rejects.toThrow(
    /did not write.*clients\.parquet/,
  );
  expect(await query(lake, "SELECT count(*) AS n, max(eff_to_dt) || '' AS open FROM init")).toEqual({
    n: 50n,
    open: "9999-12-31",
  });
});

test.each([{ level: 0 }, { level: 5 }, { level: 1.5 }, { level: 1, rows: 0 }, { level: 1, rows: 2.5 }])(
  "refuses %o",
  async (options) => {
    const { config } = await newLake();
    await expect(generate({ config, ...options })).rejects.toMatchObject({ kind: "usage" });
  },
);
