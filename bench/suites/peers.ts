import { levelRows } from "../../src/generate/levels.ts";
import { once, type Suite } from "../bench.ts";
import { baseline, floor } from "../contenders/duckdb.ts";
import { sparkMerge, sparkOnParquet } from "../contenders/python.ts";
import { COMMANDS, Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { race } from "../race.ts";
import { barChart } from "../report/chart.ts";
import { formatBytes, formatRatio, formatRows, formatSeconds } from "../report/format.ts";
import type { SuiteResult } from "../report/results.ts";
import {
  type Figure,
  factOf,
  MEMORY_TARGET_BYTES,
  markdownTable,
  peakOf,
  secondsOf,
  targetsTable,
  timesTable,
} from "../report/tables.ts";

const LABELS: Readonly<Record<string, string>> = {
  copy_init: "scd2 copy_init",
  "copy-on-write": "scd2 join, copy-on-write",
  "merge-on-read": "scd2 join, merge-on-read",
  check: "scd2 check -l",
  baseline: "Baseline: one DuckDB statement",
  floor: "Floor: re-encode, no join",
  "spark/parquet": "Spark on plain Parquet",
  "spark/merge-cow": "Spark MERGE, copy-on-write",
  "spark/merge-mor": "Spark MERGE, merge-on-read",
};
const labelOf = (name: string): string => LABELS[name] ?? name;

export const peers: Suite = {
  name: "peers",

  async run(bench) {
    const { rows, peerRuns: runs } = bench;
    const data = await generated(bench, rows);
    const lake = once(() => Lake.open(bench, data));
    return race(bench, [
      ...scd2Contenders(lake, rows, COMMANDS),
      { name: "baseline", rows, attempt: async () => baseline(bench, await lake()) },
      { name: "floor", rows, attempt: async () => floor(bench, await lake()) },
      { name: "spark/parquet", rows, runs, attempt: async () => sparkOnParquet(bench, await lake()) },
      { name: "spark/merge-cow", rows, runs, attempt: () => sparkMerge(bench, data, "copy-on-write") },
      { name: "spark/merge-mor", rows, runs, attempt: () => sparkMerge(bench, data, "merge-on-read") },
    ]);
  },

  describe(result) {
    const spark = finished(result)
      .filter((name) => name.startsWith("spark/"))
      .map((name) => [labelOf(name), ...[secondsOf(result, name), jobSeconds(result, name)].map(formatSeconds)]);
    const startUp = spark.length > 0 ? markdownTable(["", "With start-up", "Without"], spark) : "";
    return [timesTable(result, labelOf), startUp, targetsTable(figures(result))];
  },
};

export function peersChart(result: SuiteResult): string | undefined {
  const bars = finished(result)
    .filter((name) => name !== "copy_init" && name !== "check")
    .map((name) => ({
      label: labelOf(name),
      seconds: secondsOf(result, name),
      startUpSeconds: name.startsWith("spark/") ? secondsOf(result, name) - jobSeconds(result, name) : 0,
      ours: MODES.some((mode) => mode === name),
    }));
  if (bars.length === 0) return undefined;
  const title = `Joining ${formatRows(result.rows / 10)} rows into a history of ${formatRows(result.rows)}`;
  return barChart(title, `Median time of the whole process on ${result.machine.cores} cores; shorter is better`, bars);
}

function figures(result: SuiteResult): Figure[] {
  // A target holds for one size only.
  const at = (level: number, bound: number): number | undefined =>
    result.rows === levelRows(level) ? bound : undefined;
  const share = (name: string, of: string, atMost?: number): Figure => ({
    label: `${labelOf(name)}: time against the ${of}`,
    value: secondsOf(result, name) / secondsOf(result, of),
    format: formatRatio,
    atMost,
  });
  const speedUp = (name: string, peer: string, atLeast?: number): Figure => ({
    label: `${labelOf(name)}: speed against ${labelOf(peer)}, without its start-up`,
    value: jobSeconds(result, peer) / secondsOf(result, name),
    format: formatRatio,
    atLeast,
  });
  return [
    share("copy-on-write", "baseline", at(3, 0.7) ?? at(2, 0.85)),
    share("copy-on-write", "floor"),
    speedUp("copy-on-write", "spark/parquet", at(3, 5)),
    speedUp("copy-on-write", "spark/merge-cow", at(3, 5)),
    share("merge-on-read", "baseline", at(3, 0.25)),
    speedUp("merge-on-read", "spark/merge-mor", at(3, 3)),
    share("copy_init", "baseline", at(3, 1.5)),
    share("check", "baseline", at(3, 2)),
    {
      label: "Peak memory of any scd2 command",
      value: peakOf(result, COMMANDS),
      format: formatBytes,
      atMost: at(3, MEMORY_TARGET_BYTES),
    },
  ];
}

function finished(result: SuiteResult): string[] {
  return Object.keys(result.measurements).filter((name) => !result.measurements[name]?.failure);
}

function jobSeconds(result: SuiteResult, name: string): number {
  return factOf(result, name, "jobSeconds");
}
