import { existsSync } from "node:fs";
import { appendFile, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { maintain, rollback } from "../../src/index.ts";
import { defineMart, fingerprintOf } from "../../src/marts/definition.ts";
import { failure } from "../support/failure.ts";
import { newLake } from "../support/lake.ts";
import { facts, newMart, rowsOf, textRows } from "./support.ts";

const WEEK = { start: "2024-01-01", end: "2024-01-04" };
const built = (result) => result.periods.map(({ period }) => period.slice(-2)).join(" ");

async function withFolders(settings = {}) {
  const m = await newMart({ partition_column: "d", ...settings });
  for (const day of ["01", "02", "04"]) await m.facts(facts([1, `2024-01-${day}`, day]), `d=2024-01-${day}/f.parquet`);
  return m;
}

test("--missing knows empty periods, through expiry and rollback", async () => {
  const m = await withFolders();
  const common = { config: m.config, table: "m" };
  const { snapshotId: to } = await m.day("2024-01-03");
  expect(await m.lines()).toEqual([]);
  expect(built(await m.build({ ...WEEK, missing: true }))).toBe("01 02 04");

  await rollback({ ...common, to });
  expect(built(await m.build({ ...WEEK, missing: true }))).toBe("01 02 04");
  await rm(join(m.dir, "in/facts/d=2024-01-02"), { recursive: true });
  await m.day("2024-01-02");
  await maintain({ ...common, retainLast: 1, expireOlderThan: "0s" });

  expect((await m.inspect("m")).table.metadata.snapshots.length).toBeLessThanOrEqual(2);
  expect(await m.build({ ...WEEK, missing: true })).toMatchObject({ status: "unchanged", skipped: 4 });
  expect(await m.lines()).toEqual(["1 1 2024-01-01", "1 4 2024-01-04"]);
});

test("periods of an earlier definition count as missing, and other columns need --replace", async () => {
  const m = await withFolders();
  await m.build(WEEK);
  m.notices.length = 0;
  await m.define({ measures: "sum( x )   AS total" });
  expect(built(await m.build({ ...WEEK, missing: true }))).toBe("");

  await m.define({ measures: "sum(-x) AS total" });
  await m.day("2024-01-02");
  expect(m.notices).toEqual([
    expect.stringMatching(/earlier definition .* 3 periods.*--start 2024-01-01 --end 2024-01-04/),
  ]);
  const rebuilt = await m.build({ ...WEEK, missing: true });
  expect(built(rebuilt)).toBe("01 03 04");

  await m.define({ measures: "count(*) AS n", period: "month" });
  await expect(m.build(WEEK)).rejects.toSatisfy(
    failure("usage", /total BIGINT.* by day.* n BIGINT.* by month.*--replace/),
  );
  await m.build({ ...WEEK, replace: true });
  expect(await m.rows("m")).toEqual([{ k: 1, n: 3, report_dt: "2024-01-31" }]);

  await rollback({ config: m.config, table: "m", to: rebuilt.snapshotId });
  await m.define({ measures: "sum(-x) AS total" });
  await m.day("2024-01-01");
  expect(await m.lines()).toEqual(["1 -1 2024-01-01", "1 -2 2024-01-02", "1 -4 2024-01-04"]);
});

test("--replace never drops what its own run has built", async () => {
  const m = await newMart({ partition_column: "d" });
  await m.facts(facts([1, "2024-01-01", 1]), "d=2024-01-01/f.parquet");
  await m.facts(rowsOf("k BIGINT, t DATE, x DECIMAL(9,1)", [1, "2024-01-02", 1.5]), "d=2024-01-02/f.parquet");
  await expect(m.build({ ...WEEK, replace: true })).rejects.toSatisfy(failure("usage", /type has drifted/));
  expect(await m.lines()).toEqual(["1 1 2024-01-01"]);
});

test("--replace --missing builds again the periods that it skipped and then dropped", async () => {
  const m = await newMart();
  await m.facts(facts([1, "2024-01-01", 1], [1, "2024-01-02", 2]));
  await m.day("2024-01-01");
  await m.facts(rowsOf("k BIGINT, t DATE, x DECIMAL(9,1)", [1, "2024-01-01", 1.5], [1, "2024-01-02", 2.5]));
  expect(built(await m.build({ start: "2024-01-01", end: "2024-01-02", replace: true, missing: true }))).toBe("01 02");
  expect(await m.lines()).toEqual(["1 1.5 2024-01-01", "1 2.5 2024-01-02"]);
});

test("a refused rebuild is not sent to --missing, which would skip it", async () => {
  const m = await newMart({ measures: "sum(CAST(x AS TINYINT)) AS total" });
  const days = { start: "2024-01-01", end: "2024-01-02" };
  await m.facts(facts([1, "2024-01-01", 1], [1, "2024-01-02", 2]));
  await m.build(days);
  await m.facts(facts([1, "2024-01-01", 3], [1, "2024-01-02", 400]));
  await expect(m.build(days)).rejects.toSatisfy(failure("refused", /Run each refused one again with --date\.$/));
});

test.each([
  [{ types: "amout=int,X=int" }, [/types for "amout" has no effect/]],
  [
    {
      facts: "h",
      time: "eff_from_dt",
      group_by: "id",
      measures: "count(*) AS n",
      partition_column: "d",
      delimiter: "tab",
    },
    [/partition_column has no effect/, /delimiter has no effect/],
  ],
])("keys that do nothing are told of: %j", async (settings, notices) => {
  const m = await newMart(settings);
  await m.facts(facts([1, "2024-01-01", 1]));
  await m.history(rowsOf("id INT, eff_from_dt DATE, eff_to_dt DATE", [1, "2024-01-01", "5999-12-31"]));
  await m.day("2024-01-01");
  expect(m.notices).toEqual(notices.map((notice) => expect.stringMatching(notice)));
});

test("a period that is not over stays missing", async () => {
  const m = await withFolders();
  await m.day("2999-01-01");
  expect(m.notices).toEqual([expect.stringMatching(/no folder .* is empty/), expect.stringMatching(/not over/)]);
  expect((await m.day("2999-01-01", { missing: true })).skipped).toBe(0);
});

test("runs at once keep each other's periods and manifest lines, and one period is never doubled", async () => {
  const m = await withFolders();
  await Promise.all(["01", "02", "03", "04", "04"].map((day) => m.day(`2024-01-${day}`)));

  expect(await m.lines()).toEqual(["1 1 2024-01-01", "1 2 2024-01-02", "1 4 2024-01-04"]);
  expect((await m.build({ ...WEEK, missing: true })).skipped).toBe(4);
  const lines = await m.manifest();
  expect(lines.map(({ period, status, rows }) => `${period.slice(-2)} ${status} ${rows}`).sort()).toEqual([
    "01 committed 1",
    "02 committed 1",
    "03 committed 0",
    "04 committed 1",
    "04 committed 1",
  ]);
  expect(lines[0]).toMatchObject({ seconds: expect.any(Number), time: expect.stringMatching(/Z$/) });
});

test("a stopped backfill is recorded, and --missing resumes it", async () => {
  const m = await withFolders();
  const controller = new AbortController();
  let commits = 0;
  const onProgress = (event) =>
    event.type === "finish" && event.stage === "commit" && ++commits === 1 && controller.abort();
  await expect(m.build({ ...WEEK, signal: controller.signal, onProgress })).rejects.toSatisfy(
    failure("service", /stopped/),
  );
  expect(await m.manifest()).toMatchObject([{ status: "committed" }, { period: "2024-01-02", status: "failed" }]);

  const path = join(m.dir, "logs/mart-m.jsonl");
  await appendFile(path, '{"cut sh');
  expect(built(await m.build({ ...WEEK, missing: true }))).toBe("02 03 04");
  expect(JSON.parse((await readFile(path, "utf8")).split("\n")[3]).period).toBe("2024-01-02");
});

test("a dry run reports, and writes neither a table nor the manifest", async () => {
  const m = await withFolders();
  expect(await m.build({ ...WEEK, dryRun: true })).toMatchObject({
    status: "dry-run",
    snapshotId: null,
    rows: { written: 3 },
  });
  expect(existsSync(join(m.dir, "data/warehouse"))).toBe(false);
  expect(existsSync(join(m.dir, "logs/mart-m.jsonl"))).toBe(false);
});

test("a sum of integers past 64 bits fails its period, and a power of decimals is pointed out", async () => {
  const m = await newMart({ measures: "sum(x) AS total, sum(power(y, 2)) AS squares" });
  const row = [1, "2024-01-01", 2n ** 62n, 1];
  await m.facts(rowsOf("k INT, t DATE, x BIGINT, y DECIMAL(9,2)", row, row));
  const { code, stderr } = await m.cli("mart", "m", "--date", "2024-01-01");
  expect(code).toBe(1);
  expect(stderr).toMatch(/squares is a float.*x \* x.*A measure overflows/s);
});

test("sql and export serve a mart, and its export compares as equal until a row is doubled", async () => {
  const m = await withFolders();
  await m.build(WEEK);
  expect((await m.cli("sql", "SELECT sum(total) AS s FROM m", "--format", "csv")).stdout).toBe("s\n7\n");
  expect((await m.cli("export", "m", "--to", "out")).code).toBe(0);
  expect(await readdir(join(m.dir, "out"))).toContain("report_dt=2024-01-04");
  expect(await textRows(`SELECT sum(total) AS s FROM '${m.dir}/out/*/*.parquet'`)).toEqual([{ s: "7" }]);
  expect((await m.build({ compare: join(m.dir, "out") })).status).toBe("passed");

  await m.parquet("out/report_dt=2024-01-04/again.parquet", rowsOf("k BIGINT, total BIGINT", [1, 0]));
  const { code, stdout } = await m.cli("mart", "m", "--compare", "out");
  expect(code).toBe(1);
  expect(stdout).toContain("k=1, report_dt=2024-01-04: 2 rows in the other");
});

test("a definition keeps the fingerprint under which its periods were stored", async () => {
  const lake = await newLake({
    ini: "[mart.m]\nfacts = f.csv\ntime = d\nperiod = day\nmeasures = sum(amt::bigint) AS total",
  });
  expect(await lake.run(async ({ config }) => fingerprintOf(defineMart(config, "m")))).toBe("bdc8f60277953725");
});
