// The peers that run through Python: Spark and PyIceberg.
import { createHash } from "node:crypto";
import { link, mkdir, readFile } from "node:fs/promises";
import { totalmem } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { installPython, installSparkJars } from "../../stand/peers.ts";
import { type Bench, type Sample, step } from "../bench.ts";
import type { Dataset } from "../data/dataset.ts";
import { digestOf, expectDigest } from "../data/digest.ts";
import { readFolder } from "../data/duck.ts";
import { digestTable, inspectTable } from "../data/stored-table.ts";
import { versionedFolder, Workspace } from "../data/workspace.ts";
import { measure } from "../measure.ts";
import type { Lake, Mode } from "./scd2.ts";

const SPARK = fileURLToPath(new URL("spark_jobs.py", import.meta.url));
const PYICEBERG = fileURLToPath(new URL("pyiceberg_jobs.py", import.meta.url));
const SPARK_MEMORY_GB = Math.max(1, Math.floor(totalmem() / 2 ** 30 / 3));

/** Its initial table is scd2's own files, linked into Hive folders for the same two months. */
export async function sparkOnParquet(bench: Bench, lake: Lake): Promise<Sample> {
  const { data } = lake;
  const workspace = new Workspace(join(data.dir, "spark-parquet"));
  const table = join(workspace.live, "table");
  await workspace.clear();
  await lake.restoreInitial();
  for (const [index, { file }] of (await inspectTable(lake.address)).files.entries()) {
    const [end, start] = file.partition.map((month) => lastDayOf(Number(month)));
    const folder = join(table, `eff_to_month=${end}`, `eff_from_month=${start}`);
    await mkdir(folder, { recursive: true });
    await link(file.file_path.replace("file://", ""), join(folder, `part-${index}.parquet`));
  }
  const sample = await runSpark(bench, data, { job: "parquet", folder: workspace.live, source: data.incr });
  expectDigest(await digestOf(await readFolder(table), data.columns), data.joined);
  await workspace.clear();
  return sample;
}

/** Spark writes its own initial table. */
export async function sparkMerge(bench: Bench, data: Dataset, mode: Mode): Promise<Sample> {
  const workspace = await workspaceOf(data, "spark-iceberg", SPARK);
  // Not the AWS bundle: nothing here is on S3, and it would only slow the start.
  const jars = (await installSparkJars()).filter((jar) => !jar.includes("iceberg-aws-bundle"));
  const address = { folder: workspace.live, table: `bench.${mode.replaceAll("-", "_")}` };
  await workspace.restore("initial", async () => {
    await workspace.clear();
    const task = { ...address, job: "create", jars, source: data.init };
    await step("prepare Spark's Iceberg table", () => runSpark(bench, data, task));
  });
  const sample = await runSpark(bench, data, { ...address, job: "merge", jars, source: data.incr });
  expectDigest(await digestTable(address, data.columns), data.joined);
  await workspace.clear();
  return sample;
}

export async function pyicebergUpsert(data: Dataset, limitSeconds: number): Promise<Sample> {
  const workspace = await workspaceOf(data, "pyiceberg", PYICEBERG);
  const address = { folder: workspace.live, table: "bench.history" };
  await workspace.restore("initial", async () => {
    await workspace.clear();
    await runPython(PYICEBERG, { ...address, job: "create", source: data.init });
  });
  const sample = await runPython(PYICEBERG, { ...address, job: "upsert", source: data.incr }, limitSeconds);
  expectDigest(await digestTable(address, data.columns), data.joined);
  return sample;
}

function runSpark(bench: Bench, data: Dataset, task: object): Promise<Sample> {
  return runSparkScript(bench, SPARK, data.rows, task);
}

export function runSparkScript(bench: Bench, script: string, rows: number, task: object): Promise<Sample> {
  return runPython(script, { ...task, cores: bench.cores, rows, memoryGb: SPARK_MEMORY_GB });
}

async function runPython(script: string, task: object, limitSeconds?: number): Promise<Sample> {
  const { sample, stdout } = await measure(await installPython(), [script, JSON.stringify(task)], limitSeconds);
  return { ...sample, facts: JSON.parse(stdout.trim().split("\n").at(-1) ?? "") };
}

/** A prepared table lasts as long as the script that wrote it. */
async function workspaceOf(data: Dataset, name: string, script: string): Promise<Workspace> {
  const version = createHash("sha256").update(await readFile(script));
  return new Workspace(await versionedFolder(data.dir, name, version.digest("hex").slice(0, 8)));
}

/** Of a month counted from January 1970, as Iceberg does. */
function lastDayOf(month: number): string {
  return new Date(Date.UTC(1970, month + 1, 0)).toISOString().slice(0, 10);
}
