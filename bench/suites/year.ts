import { stat } from "node:fs/promises";
import { dirname } from "node:path";
import { type Bench, isWanted, type Measurements, progress, type Sample } from "../bench.ts";
import { Lake, MODES, type Mode } from "../contenders/scd2.ts";
import { type DailyLoads, dailyLoads, monthOf } from "../data/daily.ts";
import { generated } from "../data/dataset.ts";
import { countFiles, inspectTable } from "../data/stored-table.ts";
import { folderSize } from "../data/workspace.ts";
import { formatBytes, formatCount, formatSeconds, median } from "../report/format.ts";
import type { SuiteResult } from "../report/results.ts";
import { ratioFigure } from "../report/summary.ts";
import { factOf, markdownTable, secondsOf } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

/** A day here lasts a second or so. This keeps what the default of five days would keep of daily snapshots. */
const RETENTION = ["--expire-older-than", "0s", "--retain-last", "5"];

/** Measurements are named `MODE/MONTH/loads` and `MODE/MONTH/maintain`. */
export const year: Suite = {
  name: "year",

  async run(bench) {
    const { rows } = bench;
    const data = await generated(bench, rows);
    const loads = await dailyLoads(data, bench.days);
    const lakes = new Map<Mode, Lake>();
    for (const mode of MODES.filter((each) => isWanted(bench, each))) {
      const lake = await Lake.open(bench, data, { name: `year.${mode}` });
      await lake.restoreInitial();
      lakes.set(mode, lake);
    }

    const measurements: Measurements = {};
    for (let month = 1; month <= monthOf(bench.days); month++) {
      for (const [mode, lake] of lakes) {
        try {
          const { joins, maintain } = await runMonth(bench, lake, mode, loads, month);
          measurements[`${mode}/${month}/loads`] = { rows, samples: joins };
          measurements[`${mode}/${month}/maintain`] = { rows, samples: [maintain] };
          const [load, upkeep] = [median(joins.map((join) => join.seconds)), maintain.seconds].map(formatSeconds);
          progress(`${mode}, month ${month}: median load ${load}, maintain ${upkeep}`);
        } catch (error) {
          measurements[`${mode}/${month}/loads`] = { rows, samples: [], failure: (error as Error).message };
          progress(`${mode}, month ${month} FAILED: ${(error as Error).message}`);
          lakes.delete(mode);
        }
      }
    }
    return measurements;
  },

  describe(result) {
    const last = Math.max(...Object.keys(result.measurements).map((name) => Number(name.split("/")[1])));
    const months = [...new Set([1, Math.ceil(last / 2), last])];
    const header = ["", "Median load", "`maintain`", "Data files", "Delete files", "Metadata JSON", "Metadata folder"];
    const byMonth = MODES.flatMap((mode) => months.flatMap((month) => monthRow(result, mode, month)));
    const failures = Object.entries(result.measurements).flatMap(([name, { failure }]) =>
      failure ? [{ label: `Failed at ${name}`, contenders: [name] }] : [],
    );
    const rows = MODES.map((mode) => {
      const [early, late] = [`${mode}/1/loads`, `${mode}/${last}/loads`];
      return {
        label: `Daily ${mode} in month 1 / month ${last} / \`maintain\``,
        contenders: [early, late, `${mode}/${last}/maintain`],
        figures: [ratioFigure("as long", secondsOf(result, late) / secondsOf(result, early), { atMost: 1.5 })],
      };
    });
    return { rows: [...rows, ...failures], details: [markdownTable(header, byMonth)] };
  },
};

/** A month's loads count only if the table is right at its end, after the upkeep. */
async function runMonth(
  bench: Bench,
  lake: Lake,
  mode: Mode,
  loads: DailyLoads,
  month: number,
): Promise<{ joins: Sample[]; maintain: Sample }> {
  const { table } = lake.address;
  const days = Array.from({ length: bench.days }, (_, index) => index + 1).filter((day) => monthOf(day) === month);
  const joins: Sample[] = [];
  for (const day of days) {
    const sample = await lake.run("committed", "join", table, "--from", loads.increment(day), "--mode", mode);
    // The breakdown of hundreds of loads would swamp the results file.
    joins.push({ ...sample, facts: undefined, stages: day === days.at(-1) ? sample.stages : undefined });
  }
  const before = await measureTable(lake);
  const maintain = await lake.run("committed", "maintain", table, ...RETENTION);
  await lake.expect(await loads.expectedAfter(Math.max(...days)));
  const after = Object.entries(await measureTable(lake)).map(([name, value]) => [`${name}After`, value]);
  return { joins, maintain: { ...maintain, facts: { ...before, ...Object.fromEntries(after) } } };
}

async function measureTable(lake: Lake): Promise<Record<string, number>> {
  const { metadataLocation } = await inspectTable(lake.address);
  const path = metadataLocation.replace("file://", "");
  return {
    ...(await countFiles(lake.address)),
    jsonBytes: (await stat(path)).size,
    metadataBytes: (await folderSize(dirname(path))).bytes,
  };
}

function monthRow(result: SuiteResult, mode: Mode, month: number): string[][] {
  const maintain = `${mode}/${month}/maintain`;
  if (!(maintain in result.measurements)) return [];
  const change = (fact: string, format: (value: number) => string): string =>
    [fact, `${fact}After`].map((name) => format(factOf(result, maintain, name))).join(" → ");
  return [
    [
      `${mode}, month ${month}`,
      `**${formatSeconds(secondsOf(result, `${mode}/${month}/loads`))}**`,
      formatSeconds(secondsOf(result, maintain)),
      change("dataFiles", formatCount),
      change("deleteFiles", formatCount),
      change("jsonBytes", formatBytes),
      change("metadataBytes", formatBytes),
    ],
  ];
}
