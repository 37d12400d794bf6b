import type { StageReport } from "../../src/run/options.ts";
import type { Traffic } from "../../src/storage/storage.ts";
import type { Bench, Sample } from "../bench.ts";
import { measure } from "../measure.ts";

interface CliResult {
  readonly status: string;
  readonly stages?: readonly StageReport[];
  readonly traffic?: Traffic;
  readonly files?: { readonly added?: number; readonly read?: number };
  readonly rows?: { readonly selected?: number };
}

/** Runs the built CLI as a user would. Its `traffic` and some counts become the sample's facts. */
export async function runCli(
  bench: Bench,
  config: string,
  args: readonly string[],
  env: NodeJS.ProcessEnv = {},
): Promise<{ sample: Sample; status: string }> {
  const { sample, stdout } = await measure(
    process.execPath,
    [bench.cli, ...args, "--config", config, "--json"],
    Infinity,
    env,
  );
  const { status, stages: reports = [], traffic, files, rows }: CliResult = JSON.parse(stdout);
  const stages: Record<string, number> = {};
  for (const { name, seconds } of reports) stages[name] = (stages[name] ?? 0) + seconds;
  const named = { "files.added": files?.added, "files.read": files?.read, "rows.selected": rows?.selected };
  const counts = Object.entries(named).filter(([, count]) => count !== undefined);
  return { sample: { ...sample, stages, facts: { ...traffic, ...Object.fromEntries(counts) } }, status };
}
