import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { mkdir, mkdtemp, readdir, readFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { levelRows } from "../src/generate/levels.ts";
import { type Bench, PROJECT_DIR, progress } from "./bench.ts";
import { remove } from "./data/workspace.ts";
import { describeResult, writeDocs } from "./report/docs.ts";
import { loadResults, saveResult, toResult } from "./report/results.ts";
import type { Suite } from "./suite.ts";
import { capacity } from "./suites/capacity.ts";
import { cluster } from "./suites/cluster.ts";
import { eraseSuite } from "./suites/erase.ts";
import { exportSuite } from "./suites/export.ts";
import { feeds } from "./suites/feeds.ts";
import { files } from "./suites/files.ts";
import { growth } from "./suites/growth.ts";
import { histories } from "./suites/histories.ts";
import { kinds } from "./suites/kinds.ts";
import { mart } from "./suites/mart.ts";
import { peers } from "./suites/peers.ts";
import { pull } from "./suites/pull.ts";
import { pyiceberg } from "./suites/pyiceberg.ts";
import { reads } from "./suites/reads.ts";
import { s3 } from "./suites/s3.ts";
import { shapes } from "./suites/shapes.ts";
import { startup } from "./suites/startup.ts";
import { threads } from "./suites/threads.ts";
import { year } from "./suites/year.ts";

const SUITES = [
  peers,
  histories,
  kinds,
  mart,
  pyiceberg,
  s3,
  threads,
  shapes,
  reads,
  growth,
  startup,
  year,
  cluster,
  capacity,
  pull,
  files,
  eraseSuite,
  exportSuite,
  feeds,
];

interface Flags {
  readonly level: number;
  readonly rows?: number;
  readonly runs: number;
  readonly peerRuns?: number;
  readonly days: number;
  readonly suite: readonly Suite[];
  readonly only: readonly string[];
  readonly dir: string;
  readonly out?: string;
  readonly reportOnly?: boolean;
}

const program = new Command("npm run bench --")
  .description("Measures scd2 against its peers, and writes the tables of docs/performance.md.")
  .option("--level <n>", "1 (1M rows), 2 (10M), 3 (100M) or 4 (1B)", wholeNumber, 1)
  .option("--rows <n>", "initial rows, in place of the level's", wholeNumber)
  .option("--runs <n>", "runs of each contender", wholeNumber, 3)
  .option("--peer-runs <n>", "runs of each Spark, dlt or dbt peer (default: --runs)", wholeNumber)
  .option("--days <n>", "daily loads in the year suite", wholeNumber, 365)
  .addOption(
    new Option("--suite <a,b>", SUITES.map(({ name }) => name).join(", "))
      .argParser((text) => text.split(",").map(suiteNamed))
      .default([peers], "peers"),
  )
  .option("--only <a,b>", "only these contenders; the saved results of the others stay", (text) => text.split(","), [])
  .option("--dir <folder>", "where prepared data is kept", join(PROJECT_DIR, ".cache", "bench"))
  .option("--out <folder>", "write the results, page and chart here, and leave the project's alone")
  .option(
    "--report-only",
    "measure nothing; write the page and chart from the saved results, and print those of --suite",
  );
const flags = program.parse().opts<Flags>();
if (flags.level > 4) program.error("error: --level must be 1 to 4");
if (process.platform !== "linux") program.error("error: the benchmark reads /proc, so it needs Linux");

const resultsDir = flags.out ?? join(PROJECT_DIR, "bench", "results");
const docsDir = flags.out ?? join(PROJECT_DIR, "docs");

if (flags.reportOnly) await reportSaved();
else await withPrivateBuild(runSuites);

async function reportSaved(): Promise<void> {
  const all = await loadResults(resultsDir);
  await writeDocs(docsDir, SUITES, all);
  for (const suite of flags.suite) {
    for (const result of all.filter((each) => each.suite === suite.name))
      console.log(`${describeResult(suite, result, all)}\n`);
  }
}

async function runSuites(build: Pick<Bench, "cli" | "buildId">): Promise<void> {
  const { level, runs, peerRuns = runs, days, only } = flags;
  const [dir, cores] = [resolve(flags.dir), availableParallelism()];
  const asked = { ...build, level, rows: levelRows(level), runs, peerRuns, days, only, dir, cores };
  for (const suite of flags.suite) {
    const bench = { ...asked, rows: flags.rows ?? (await suite.defaultRows?.(asked)) ?? asked.rows };
    progress(`suite ${suite.name}, level ${level}, ${bench.rows} rows`);
    const measurements = await suite.run(bench);
    if (Object.keys(measurements).length === 0) throw new Error(`--only names no contender of ${suite.name}.`);
    // PyIceberg's failure at some size is a finding, not a fault.
    const failed = Object.entries(measurements).filter(([name, { failure }]) => failure && !name.startsWith("upsert"));
    if (failed.length > 0) process.exitCode = 1;

    const result = toResult(suite.name, bench, commandFor(suite), measurements);
    await saveResult(resultsDir, result, only.length > 0);
    const all = await loadResults(resultsDir);
    await writeDocs(docsDir, SUITES, all);
    const merged = all.find((each) => each.suite === suite.name && each.level === level) ?? result;
    console.log(`\n${describeResult(suite, merged, all)}\n`);
    progress(`suite ${suite.name} is done`);
  }
}

/** A build of its own, so that work on the project during a long run cannot change what is measured. */
async function withPrivateBuild(work: (build: Pick<Bench, "cli" | "buildId">) => Promise<void>): Promise<void> {
  // Below node_modules, where the bundle finds its packages.
  const cache = join(PROJECT_DIR, "node_modules", ".cache");
  await mkdir(cache, { recursive: true });
  const folder = await mkdtemp(join(cache, "bench-"));
  try {
    execFileSync(process.execPath, [join(PROJECT_DIR, "scripts", "build.mjs"), folder], { stdio: "inherit" });
    const hash = createHash("sha256");
    const scripts = (await readdir(folder)).filter((name) => name.endsWith("js"));
    for (const name of scripts.sort()) hash.update(await readFile(join(folder, name)));
    await work({ cli: join(folder, "cli.js"), buildId: hash.digest("hex").slice(0, 8) });
  } finally {
    await remove(folder);
  }
}

/** The flags that shape the figures. Folders are left out: they belong to one machine. */
function commandFor(suite: Suite): string {
  const names = { rows: "rows", runs: "runs", peerRuns: "peer-runs", days: "days", only: "only" };
  const given = Object.entries(names)
    .filter(([key]) => program.getOptionValueSource(key) === "cli")
    .map(([key, flag]) => `--${flag} ${program.getOptionValue(key)}`);
  return ["npm run bench --", `--suite ${suite.name}`, `--level ${flags.level}`, ...given].join(" ");
}

function wholeNumber(text: string): number {
  const value = Number(text);
  if (!Number.isSafeInteger(value) || value < 1) throw new InvalidArgumentError("Give a whole number from 1.");
  return value;
}

function suiteNamed(name: string): Suite {
  const suite = SUITES.find((each) => each.name === name);
  if (!suite) throw new InvalidArgumentError(`Choose from ${SUITES.map((each) => each.name).join(", ")}.`);
  return suite;
}
