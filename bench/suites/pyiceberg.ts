import { isWanted, type Measurements, once, progress } from "../bench.ts";
import { pyicebergUpsert } from "../contenders/python.ts";
import { Lake, MODES, scd2Contenders } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { race } from "../race.ts";
import { formatRows, formatSeconds } from "../report/format.ts";
import { ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const LIMIT_SECONDS = 600;
const FIRST_ROWS = 10_000;

/** Doubles the size, up to `--rows`, until the upsert fails or clearly would not finish in time. */
export const pyiceberg: Suite = {
  name: "pyiceberg",

  async run(bench) {
    const ladder: Measurements = {};
    if (!isWanted(bench, "upsert")) return ladder;
    let best: { rows: number; seconds: number } | undefined;
    for (let rows = Math.min(FIRST_ROWS, bench.rows); rows <= bench.rows; rows *= 2) {
      const data = await generated(bench, rows);
      const name = `upsert/${rows}`;
      const attempt = (): ReturnType<typeof pyicebergUpsert> => pyicebergUpsert(data, LIMIT_SECONDS);
      Object.assign(ladder, await race(bench, [{ name, rows, runs: 1, attempt }]));
      const seconds = ladder[name]?.samples[0]?.facts?.jobSeconds;
      if (seconds === undefined) break;

      const forecast = seconds * Math.max(2, seconds / (best?.seconds ?? seconds));
      best = { rows, seconds };
      if (forecast > LIMIT_SECONDS) {
        const failure = `not run, as the two sizes before it point to ${formatSeconds(forecast)}`;
        ladder[`upsert/${2 * rows}`] = { rows: 2 * rows, samples: [], failure };
        progress(`upsert/${2 * rows}: ${failure}`);
        break;
      }
    }
    if (!best) return ladder;
    const { rows } = best;
    const lake = once(async () => Lake.open(bench, await generated(bench, rows)));
    return { ...ladder, ...(await race({ ...bench, only: [] }, scd2Contenders(lake, rows, MODES))) };
  },

  describe(result) {
    const size = (name: string): string => {
      const rows = result.measurements[name]?.rows ?? 0;
      return `${formatRows(rows)} + ${formatRows(rows / 10)} rows`;
    };
    const label = (name: string): string =>
      `${name.startsWith("upsert") ? "PyIceberg upsert" : `scd2 join, ${name}`}, ${size(name)}`;
    const largest = `upsert/${result.measurements[MODES[0]]?.rows}`;
    const failed = Object.keys(result.measurements).filter(
      (name) => name.startsWith("upsert") && result.measurements[name]?.failure,
    );
    const figures = MODES.map((mode) =>
      ratioFigure(`scd2's ${mode}`, secondsOf(result, largest) / secondsOf(result, mode)),
    );
    return {
      rows: [
        { label: `PyIceberg upsert / scd2 ${MODES.join(" / ")}`, contenders: [largest, ...MODES], figures },
        ...failed.map((name) => ({ label: "PyIceberg upsert", contenders: [name] })),
      ],
      details: [timesTable(result, label)],
    };
  },
};
