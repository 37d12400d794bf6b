import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { cpus, release, totalmem, type } from "node:os";
import { join } from "node:path";
import { version as duckdbVersion } from "@duckdb/node-api";
import { peerVersions } from "../../stand/peers.ts";
import { type Bench, type Measurement, type Measurements, PROJECT_DIR } from "../bench.ts";

/** A partial run replaces only its own contenders, so each remembers where it came from. */
export interface SavedMeasurement extends Measurement {
  readonly date: string;
  readonly commit: string;
  readonly command: string;
}

export interface SuiteResult {
  readonly suite: string;
  readonly level: number;
  readonly rows: number;
  readonly machine: { readonly cpu: string; readonly cores: number; readonly memoryGib: number; readonly os: string };
  readonly versions: Readonly<Record<"node" | "duckdb" | keyof typeof peerVersions, string>>;
  readonly measurements: Readonly<Record<string, SavedMeasurement>>;
}

export function toResult(suite: string, bench: Bench, command: string, measurements: Measurements): SuiteResult {
  const origin = { date: new Date().toISOString().slice(0, 10), commit: currentCommit(), command };
  return {
    suite,
    level: bench.level,
    rows: bench.rows,
    machine: {
      cpu: cpus()[0]?.model ?? "unknown",
      cores: bench.cores,
      memoryGib: Math.round(totalmem() / 2 ** 30),
      os: `${type()} ${release().split("-")[0]}`,
    },
    versions: { node: process.versions.node, duckdb: duckdbVersion().replace(/^v/, ""), ...peerVersions },
    measurements: Object.fromEntries(
      Object.entries(measurements).map(([name, each]) => [name, { ...origin, ...each }]),
    ),
  };
}

/** Replaces that level's result. A partial one keeps the other contenders, if size, machine and versions agree. */
export async function saveResult(folder: string, result: SuiteResult, partial: boolean): Promise<void> {
  const path = join(folder, `${result.suite}.json`);
  const saved = existsSync(path) ? await readResults(path) : [];
  const setting = ({ level, rows, machine, versions }: SuiteResult): string =>
    JSON.stringify({ level, rows, machine, versions });
  const earlier = partial ? saved.find((each) => setting(each) === setting(result)) : undefined;
  const merged = { ...result, measurements: { ...earlier?.measurements, ...result.measurements } };
  const levels = [...saved.filter(({ level }) => level !== result.level), merged].sort((a, b) => b.level - a.level);
  const rounded = (_: string, value: unknown): unknown => (typeof value === "number" ? +value.toFixed(4) : value);
  await mkdir(folder, { recursive: true });
  await writeFile(path, `${JSON.stringify(levels, rounded, 2)}\n`);
}

export async function loadResults(folder: string): Promise<SuiteResult[]> {
  const names = existsSync(folder) ? (await readdir(folder)).filter((name) => name.endsWith(".json")) : [];
  return (await Promise.all(names.map((name) => readResults(join(folder, name))))).flat();
}

async function readResults(path: string): Promise<SuiteResult[]> {
  return JSON.parse(await readFile(path, "utf8"));
}

function currentCommit(): string {
  try {
    return execFileSync("git", ["rev-parse", "--short", "HEAD"], { cwd: PROJECT_DIR, stdio: "pipe" }).toString().trim();
  } catch {
    return "unknown";
  }
}
