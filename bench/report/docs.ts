import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { PROJECT_DIR } from "../bench.ts";
import type { Suite } from "../suite.ts";
import { peersChart } from "../suites/peers.ts";
import type { SuiteResult } from "./results.ts";
import { summaryTable } from "./summary.ts";

const PAGE = "performance.md";
const CHART = "performance.svg";

/** Rewrites the chart, and what stands between `<!-- bench:A,B -->` and `<!-- /bench -->`: one table for those suites. */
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
  const page = await readFile(join(PROJECT_DIR, "docs", PAGE), "utf8");
  const filled = page.replace(/<!-- bench:(\S+) -->.*?<!-- \/bench -->/gs, (_, name: string) => {
    const named = name.split(",").flatMap((each) => suites.filter((suite) => suite.name === each));
    return `<!-- bench:${name} -->\n${(blocks.get(name) ?? summarize(named, all)) || "Not measured."}\n<!-- /bench -->`;
  });
  await writeFile(join(folder, PAGE), filled);
}

/** Everything about one result, for the terminal. */
export function describeResult(suite: Suite, result: SuiteResult, all: readonly SuiteResult[]): string {
  const { rows, details } = suite.describe(result, all);
  return [...details, summaryTable([{ result, rows }]), describeOrigins([result])].filter(Boolean).join("\n\n");
}

function summarize(suites: readonly Suite[], all: readonly SuiteResult[]): string {
  const parts = suites.flatMap((suite) =>
    all
      .filter((result) => result.suite === suite.name)
      .map((result) => ({ result, rows: suite.describe(result, all).rows })),
  );
  return parts.length === 0 ? "" : `${summaryTable(parts)}\n\n${describeOrigins(parts.map(({ result }) => result))}`;
}

function describeOrigins(results: readonly SuiteResult[]): string {
  const measurements = results.flatMap((result) => Object.values(result.measurements));
  const commandsOn = (day: string): string[] => [
    ...new Set(measurements.filter(({ date }) => date === day).map(({ command }) => `\`${command}\``)),
  ];
  const days = [...new Set(measurements.map(({ date }) => date))];
  return days.map((day) => `Measured on ${day} by ${commandsOn(day).join(", ")}.`).join(" ");
}

function describeMachine({ machine, versions }: SuiteResult): string {
  return (
    `${machine.cores} cores of ${machine.cpu}, ${machine.memoryGib} GiB of memory, ${machine.os}. ` +
    `Node ${versions.node}, DuckDB ${versions.duckdb}, Spark ${versions.spark} with Iceberg ${versions.iceberg}, ` +
    `PyIceberg ${versions.pyiceberg}.`
  );
}
