// The yardsticks: plain DuckDB, which neither validates nor commits.
import { mkdir, writeFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { quoteText, readParquet } from "../../src/engine/sql.ts";
import type { Bench, Sample } from "../bench.ts";
import { type Digest, digestOf, expectDigest } from "../data/digest.ts";
import { parquetFiles, readFolder } from "../data/duck.ts";
import { remove } from "../data/workspace.ts";
import { measure } from "../measure.ts";
import type { Lake } from "./scd2.ts";

const SCRIPT = fileURLToPath(new URL("run-duckdb.mjs", import.meta.url));
/** As in src/engine/duckdb/copy.ts. */
const WRITER_SETTINGS =
  "FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 8192, WRITE_BLOOM_FILTER false";

interface Plan {
  readonly instances: number;
  /** For each instance. */
  readonly threads: number;
  readonly statements: readonly string[];
}

/** The whole join as one statement, on the files of scd2's own initial table, with DuckDB's default writer settings. */
export async function baseline(bench: Bench, lake: Lake, layout: "months" | "one file" = "months"): Promise<Sample> {
  const increment = await readFolder(lake.data.incr);
  await lake.restoreInitial();
  return runPlan(lake, lake.data.joined, (stored, output) => {
    const rows = `SELECT * FROM ${readParquet(stored)} AS stored ANTI JOIN ${increment} AS increment USING (id, eff_from_dt)
      UNION ALL SELECT * FROM ${increment}`;
    const byMonths = `COPY (
        SELECT *, last_day(eff_to_dt) AS eff_to_month, last_day(eff_from_dt) AS eff_from_month FROM (${rows})
      ) TO ${quoteText(output)} (FORMAT parquet, COMPRESSION zstd, PARTITION_BY (eff_to_month, eff_from_month))`;
    return {
      instances: 1,
      threads: bench.cores,
      statements: [layout === "months" ? byMonths : toOneFile(rows, output)],
    };
  });
}

function toOneFile(rows: string, folder: string): string {
  return `COPY (${rows}) TO ${quoteText(join(folder, "rows.parquet"))} (FORMAT parquet, COMPRESSION zstd)`;
}

/** What `copy_init` must at least do with a relation of the initial rows: sort them by key, and write them. */
export async function sortedCopy(bench: Bench, lake: Lake, relation: string): Promise<Sample> {
  await lake.workspace.clear();
  return runPlan(lake, lake.data.initial, (_, output) => ({
    instances: 1,
    threads: bench.cores,
    statements: [toOneFile(`FROM ${relation} ORDER BY id`, output)],
  }));
}

/** What any copy-on-write join must at least do: decode the open files and encode them again. */
export async function floor(bench: Bench, lake: Lake): Promise<Sample> {
  await lake.restoreInitial();
  return runPlan(lake, lake.data.initial, (stored, output) => ({
    instances: bench.cores,
    threads: 1,
    statements: stored.map(
      (file, index) =>
        `COPY (FROM ${readParquet([file])}) TO ${quoteText(join(output, `${index}.parquet`))} (${WRITER_SETTINGS})`,
    ),
  }));
}

async function runPlan(
  lake: Lake,
  expected: Digest,
  plan: (stored: readonly string[], output: string) => Plan,
): Promise<Sample> {
  const stored = await parquetFiles(lake.workspace.live);
  const [planFile, output] = [join(lake.workspace.live, "plan.json"), join(lake.workspace.live, "output")];
  await mkdir(output);
  await writeFile(planFile, JSON.stringify(plan(stored, output)));
  // Each running statement holds a thread of Node's pool.
  const pool = `UV_THREADPOOL_SIZE=${availableParallelism() + 4}`;
  const { sample } = await measure("env", [pool, process.execPath, SCRIPT, planFile]);
  expectDigest(await digestOf(await readFolder(output), lake.data.columns), expected);
  await remove(output);
  return sample;
}
