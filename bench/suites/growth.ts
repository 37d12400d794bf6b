import { once } from "../bench.ts";
import { COMMANDS, Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { varied } from "../data/dataset.ts";
import { race } from "../race.ts";
import { formatRows } from "../report/format.ts";
import type { SuiteResult } from "../report/results.ts";
import { ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

/** Closed versions for each open one. */
const DEPTHS = [1, 10];

export const growth: Suite = {
  name: "growth",

  run(bench) {
    const contenders = DEPTHS.flatMap((depth) => {
      const variation = { name: `closed-${depth}x`, init: withClosedVersions(depth) };
      const lake = once(async () => Lake.open(bench, await varied(bench, bench.rows, variation)));
      return scd2Contenders(lake, bench.rows, MODES, `${depth}x/`);
    });
    return race(bench, contenders);
  },

  describe(result, all) {
    const closed = (depth: number): string => `${formatRows(depth * result.rows)} closed rows`;
    const peersAt = (level: number): SuiteResult | undefined =>
      all.find((each) => each.suite === "peers" && each.level === level && each.rows === 10 ** (level + 5));
    const byDepth = MODES.map((mode) => ({
      label: `${mode} over ${closed(1)} / ${closed(10)}`,
      contenders: [`1x/${mode}`, `10x/${mode}`],
      figures: [
        ratioFigure("as long", secondsOf(result, `10x/${mode}`) / secondsOf(result, `1x/${mode}`), { atMost: 1.1 }),
      ],
    }));
    const byLevel = COMMANDS.map((command) =>
      ratioFigure(`for ${command}`, secondsOf(peersAt(3), command) / secondsOf(peersAt(2), command), { atMost: 11 }),
    );
    const label = (name: string): string => name.replace(/^(\d+)x\//, (_, depth) => `${closed(Number(depth))}: `);
    return {
      rows: [
        ...byDepth,
        { label: "Time at ten times the rows, from the peers' table", contenders: [], figures: byLevel },
      ],
      details: [timesTable(result, label)],
    };
  },
};

/** Versions of a year each, all over before the first open one starts. */
function withClosedVersions(depth: number): string {
  const years = Array.from({ length: depth }, (_, index) => {
    const start = `DATE '2019-01-01' - ${365 * index} + (hash(id) % 365)::INTEGER`;
    return `SELECT * REPLACE (${start} AS eff_from_dt, ${start} + 364 AS eff_to_dt) FROM init`;
  });
  return [...years.toReversed(), "FROM init"].join(" UNION ALL ");
}
