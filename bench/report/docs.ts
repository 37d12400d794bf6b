import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { PROJECT_DIR, type Suite } from "../bench.ts";
import { peersChart } from "../suites/peers.ts";
import { formatRows } from "./format.ts";
import type { SuiteResult } from "./results.ts";

const PAGE = "performance.md";
const CHART = "performance.svg";

/** Rewrites what stands between each pair of `<!-- bench:NAME -->` and `<!-- /bench -->` markers, and the chart. */
export async function writeDocs(folder: string, suites: readonly Suite[], all: readonly SuiteResult[]): Promise<void> {
  const chart = all
    .filter((result) => result.suite === "peers")
    .map(peersChart)
    .find(Boolean);
  if (chart) await writeFile(join(folder, CHART), chart);

  const blocks = new Map([
    ["chart", chart ? `![The time that one join takes, by contender](${CHART})` : ""],
    ["machine", [...new Set(all.map(describeMachine))].join("\n\n")],
  ]);
  for (const suite of suites) {
    const results = all.filter((result) => result.suite === suite.name);
    blocks.set(suite.name, results.map((result) => describeResult(suite, result, all)).join("\n\n"));
  }
  const page = await readFile(join(PROJECT_DIR, "docs", PAGE), "utf8");
  const filled = page.replace(
    /<!-- bench:(\S+) -->.*?<!-- \/bench -->/gs,
    (_, name: string) => `<!-- bench:${name} -->\n\n${blocks.get(name) || "Not measured."}\n\n<!-- /bench -->`,
  );
  await writeFile(join(folder, PAGE), filled);
}

export function describeResult(suite: Suite, result: SuiteResult, all: readonly SuiteResult[]): string {
  const origins = Object.values(result.measurements).map(({ command, date }) => `\`${command}\` on ${date}`);
  const heading = `**Level ${result.level}, ${formatRows(result.rows)} rows.** ${[...new Set(origins)].join("; ")}.`;
  return [heading, ...suite.describe(result, all)].filter(Boolean).join("\n\n");
}

function describeMachine({ machine, versions }: SuiteResult): string {
  return (
    `${machine.cores} cores of ${machine.cpu}, ${machine.memoryGib} GiB of memory, ${machine.os}. ` +
    `Node ${versions.node}, DuckDB ${versions.duckdb}, Spark ${versions.spark} with Iceberg ${versions.iceberg}, ` +
    `PyIceberg ${versions.pyiceberg}.`
  );
}
