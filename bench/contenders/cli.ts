import type { StageReport } from "../../src/run/options.ts";
import type { Traffic } from "../../src/storage/storage.ts";
import type { Bench, Sample } from "../bench.ts";
import { measure } from "../measure.ts";

interface CliResult {
  readonly status: string;
  readonly stages?: readonly StageReport[];
  readonly traffic?: Traffic;
}

/** Runs the built CLI as a user would. Its `traffic` becomes the sample's facts. */
export async function runCli(
  bench: Bench,
  config: string,
  args: readonly string[],
): Promise<{ sample: Sample; status: string }> {
  const { sample, stdout } = await measure(process.execPath, [bench.cli, ...args, "--config", config, "--json"]);
  const { status, stages: reports = [], traffic }: CliResult = JSON.parse(stdout);
  const stages: Record<string, number> = {};
  for (const { name, seconds } of reports) stages[name] = (stages[name] ?? 0) + seconds;
  return { sample: { ...sample, stages, facts: { ...traffic } }, status };
}
