import { levelRows } from "../../src/generate/levels.ts";
import { once } from "../bench.ts";
import { baseline, floor } from "../contenders/duckdb.ts";
import { sparkMerge, sparkOnParquet } from "../contenders/python.ts";
import { COMMANDS, Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { race } from "../race.ts";
import { barChart } from "../report/chart.ts";
import { formatRows, formatSeconds } from "../report/format.ts";
import type { SuiteResult } from "../report/results.ts";
import { type Figure, peakFigure, type Row, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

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

  describe: (result) => ({ rows: summarize(result), details: [timesTable(result, labelOf)] }),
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

function summarize(result: SuiteResult): Row[] {
  // A target holds for one size only.
  const at = (level: number, bound: number): number | undefined =>
    result.rows === levelRows(level) ? bound : undefined;
  const row = (name: string, ...figures: Figure[]): Row => ({ label: labelOf(name), contenders: [name], figures });
  const share = (name: string, of: string, atMost?: number): Figure =>
    ratioFigure(`the ${of}`, secondsOf(result, name) / secondsOf(result, of), { atMost });
  const spark = (peer: string, ours: string, atLeast?: number): Row =>
    row(
      peer,
      { label: "without start-up", value: jobSeconds(result, peer), format: formatSeconds },
      ratioFigure(`scd2's ${ours}`, jobSeconds(result, peer) / secondsOf(result, ours), { atLeast }),
    );
  const memoryTarget = at(3, MEMORY_TARGET_BYTES);
  return [
    row("copy_init", share("copy_init", "baseline", at(3, 1.5))),
    row(
      "copy-on-write",
      share("copy-on-write", "baseline", at(3, 0.66) ?? at(2, 0.85)),
      share("copy-on-write", "floor"),
    ),
    row("merge-on-read", share("merge-on-read", "baseline", at(3, 0.2))),
    row("check", share("check", "baseline", at(3, 2))),
    {
      label: "Any scd2 command",
      contenders: [],
      figures: memoryTarget ? [peakFigure(result, COMMANDS, memoryTarget)] : [],
    },
    { label: "Baseline / floor", contenders: ["baseline", "floor"] },
    spark("spark/parquet", "copy-on-write", at(3, 5)),
    spark("spark/merge-cow", "copy-on-write", at(3, 5)),
    spark("spark/merge-mor", "merge-on-read", at(3, 3)),
  ];
}

function finished(result: SuiteResult): string[] {
  return Object.keys(result.measurements).filter((name) => !result.measurements[name]?.failure);
}

function jobSeconds(result: SuiteResult, name: string): number {
  return factOf(result, name, "jobSeconds");
}
