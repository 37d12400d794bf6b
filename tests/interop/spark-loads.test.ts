// What is peculiar to loads on Spark. Their rules are tested in tests/behaviour, on both engines.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { expect, test, vi } from "vitest";
import { check, copyInit, join, maintain } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { failure, OPEN, versions, withLoads } from "../loader/support.ts";
import { cleanEnv, cliPath, startCli } from "../support/cli.ts";
import { everyType } from "./support/every-type.ts";
import { sparkLake } from "./support/spark-lake.ts";

const [JAN, FEB, MAR] = ["2024-01-01", "2024-02-01", "2024-03-01"];
const INITIAL = versions([1, "a", JAN], [2, "b", JAN]);

async function loaded() {
  const lake = withLoads(await sparkLake(), "spark");
  await lake.embedded.init(INITIAL);
  return lake;
}

/** Options that do something once, just before a stage starts. */
function before(stage, action) {
  let done = false;
  return {
    onProgress(event) {
      if (done || event.type !== "start" || event.stage !== stage) return;
      done = true;
      action();
    },
  };
}

function joinAtOnce(lake, from) {
  execFileSync(process.execPath, [cliPath(), "join", "t", "--from", from], {
    cwd: lake.dir,
    env: cleanEnv(),
    stdio: "ignore",
  });
}

async function traces(lake) {
  const names = await lake.run((run) => run.catalog.list());
  const refs = names.some(({ name }) => name === "t") ? (await lake.inspect("t")).table.metadata.refs : {};
  return [...names.map(({ name }) => name), ...Object.keys(refs)].filter((name) => name.includes("scd2_load_"));
}

/** Kills a load as soon as it has a branch or a draft. */
async function killed(lake, ...args) {
  const { child, done } = startCli([...args, "--engine", "spark"], { cwd: lake.dir });
  await vi.waitUntil(async () => (await traces(lake)).length > 0, { timeout: 120_000, interval: 20 });
  child.kill("SIGKILL");
  expect((await done).code).toBeNull();
}

test.each([
  { when: "between validation and merge", stage: "rewrite", mode: "copy-on-write" },
  { when: "between merge and commit", stage: "commit", mode: "copy-on-write" },
  { when: "while a draft is written", stage: "rewrite", mode: "merge-on-read" },
])("a commit by another writer $when never gives an invalid history", async ({ stage, mode }) => {
  const lake = await loaded();
  // Alone, each is valid, and they touch no common row: Iceberg would let both pass.
  const theirs = await lake.source(versions([3, "theirs", FEB]));
  const ours = versions([1, "a", JAN, FEB], [3, "ours", MAR]);
  const error = await failure(lake.join(ours, { mode, ...before(stage, () => joinAtOnce(lake, theirs)) }));

  expect(error).toMatchObject({ kind: "refused", message: expect.stringMatching(/overlap.*id=3/s) });
  expect(await lake.values()).toEqual([
    [1, "a", JAN, OPEN],
    [2, "b", JAN, OPEN],
    [3, "theirs", FEB, OPEN],
  ]);
  expect(await traces(lake)).toEqual([]);
  const { table, files } = await lake.inspect("t");
  expect(table.metadata.snapshots).toHaveLength(2);
  expect((await lake.stored()).filter((path) => path.endsWith(".parquet"))).toHaveLength(files.length);
});

test("a load that lost a race is done again on top of the winner's", async () => {
  const lake = await loaded();
  const theirs = await lake.source(versions([2, "b", JAN, FEB]));
  await lake.join(
    versions([1, "a", JAN, MAR]),
    before("commit", () => joinAtOnce(lake, theirs)),
  );
  expect(await lake.values()).toEqual([
    [1, "a", JAN, MAR],
    [2, "b", JAN, FEB],
  ]);
  expect(await join({ ...lake.common, from: theirs })).toMatchObject({ rows: { read: 0 } });
});

test("a source that changes after it was validated is not committed", async () => {
  const lake = await loaded();
  const from = await lake.source(versions([3, "c", JAN]));
  const other = await readFile(await lake.source(versions([1, "c", FEB])));
  const error = await failure(join({ ...lake.onEngine, from, ...before("rewrite", () => writeFileSync(from, other)) }));
  expect(error).toMatchObject({ kind: "service", message: expect.stringContaining("stopped changing") });
  expect(await lake.values()).toHaveLength(2);
  expect(await traces(lake)).toEqual([]);
});

test("a killed copy_init leaves no table, and its rerun no draft", async () => {
  const lake = withLoads(await sparkLake(), "spark");
  const from = await lake.source(INITIAL);
  await killed(lake, "copy_init", "t", "--from", from);
  expect(await failure(lake.inspect("t"))).toMatchObject({ kind: "usage" });
  await copyInit({ ...lake.onEngine, from });
  expect(await lake.values()).toHaveLength(2);
  expect(await traces(lake)).toEqual([]);
});

test("a killed join leaves main as it was; maintain clears its branch once the table has moved on", async () => {
  const lake = await loaded();
  const from = await lake.source(versions([1, "a", JAN, FEB]));
  const { metadata } = (await lake.inspect("t")).table;
  await killed(lake, "join", "t", "--from", from);
  expect((await lake.inspect("t")).table.metadata.refs.main).toEqual(metadata.refs.main);
  expect(await traces(lake)).toHaveLength(1);

  expect((await join({ ...lake.common, from })).status).toBe("committed");
  await maintain(lake.common);
  expect(await traces(lake)).toEqual([]);
  expect((await check(lake.common)).status).toBe("passed");
});

test("what Spark cannot read is refused by name, and nothing is written", async () => {
  const lake = await loaded();
  const stored = await lake.stored();
  const csv = joinPath(lake.dir, "rows.csv");
  await writeFile(csv, `id,value,eff_from_dt,eff_to_dt\n3,c,${JAN},${OPEN}\n`);
  const withColumn = (value) => lake.source(`SELECT *, ${value} AS extra FROM (${INITIAL})`);
  for (const [from, message] of [
    [csv, /rows.csv is not Parquet/],
    [await withColumn("[TIME '10:00']"), /"extra" of .* holds TIME, a type that Spark lacks/],
    [await withColumn("uuid()"), /"extra" of .* holds UUID/],
    [await withColumn("TIMESTAMP_NS '2024-01-01'"), /"extra" of .* holds TIMESTAMP_NS/],
  ]) {
    expect(await failure(join({ ...lake.onEngine, from }))).toMatchObject({
      kind: "usage",
      message: expect.stringMatching(message),
    });
  }
  // This path leads to a folder of its own in each process.
  const unseen = await lake.cli("join", "t", "--from", "/proc/self/cwd/in/0.parquet", "--engine", "spark");
  expect(unseen).toMatchObject({ code: 2, stderr: expect.stringContaining("The cluster cannot see the source") });
  expect(await lake.stored()).toEqual(stored);
});

test("every type that Spark has is stored, compared and rewritten exactly, in files sorted by key", async () => {
  const lake = withLoads(await sparkLake(), "spark");
  const { initial, increment, expected } = everyType({ time: false });
  const usable = (select) => `SELECT * EXCLUDE (guid) FROM (${select}) ORDER BY hash(id)`;
  await lake.init(usable(initial));
  const again = `SELECT * FROM (${initial}) WHERE id BETWEEN 3 AND 5`;
  const result = await lake.join(usable(`${increment} UNION ALL ${again} UNION ALL ${again}`));

  expect(result.rows).toMatchObject({ added: 3, replaced: 3, unchanged: 3, duplicates: 3 });
  expect(await lake.rows("t")).toEqual(expected.map(({ guid: _, ...row }) => row));
  expect(await check({ ...lake.common, deep: true })).toMatchObject({ status: "passed", problems: [] });
  const { files } = await lake.inspect("t");
  await lake.run(async (run) => {
    const session = await run.duckdb.session();
    for (const { file } of files) {
      const ids = (await session.all(`SELECT id::INT AS id FROM '${localPathOf(file.file_path)}'`)).map(({ id }) => id);
      expect(ids).toEqual(ids.toSorted((a, b) => a - b));
    }
  });
});
