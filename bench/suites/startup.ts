import type { Sample } from "../bench.ts";
import { Lake, MODES } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { measure } from "../measure.ts";
import { race } from "../race.ts";
import { type Figure, ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

/** Its increment has 100 rows. */
const ROWS = 1000;
/** Runs this short are noisy, and cheap. */
const RUNS_FACTOR = 5;

const LABELS: Readonly<Record<string, string>> = {
  node: "`node -e 0`",
  help: "`scd2 --help`",
  "copy-on-write": "100-row join, copy-on-write",
  "merge-on-read": "100-row join, merge-on-read",
};

export const startup: Suite = {
  name: "startup",

  defaultRows: async () => ROWS,

  async run(bench) {
    const { rows } = bench;
    const runs = RUNS_FACTOR * bench.runs;
    const lake = await Lake.open(bench, await generated(bench, rows));
    const help = async (): Promise<Sample> => {
      const { sample, stdout } = await measure(process.execPath, [bench.cli, "--help"]);
      if (!stdout.includes("copy_init")) throw new Error("--help does not list the commands");
      return sample;
    };
    return race(bench, [
      { name: "node", rows, runs, attempt: async () => (await measure(process.execPath, ["-e", "0"])).sample },
      { name: "help", rows, runs, attempt: help },
      ...MODES.map((mode) => ({ name: mode, rows, runs, attempt: () => lake.join(mode) })),
    ]);
  },

  describe(result) {
    const against = (name: string, atMost: number): Figure =>
      ratioFigure(`${LABELS.node}`, secondsOf(result, name) / secondsOf(result, "node"), { atMost });
    const rows = [
      { label: `${LABELS.node} / ${LABELS.help}`, contenders: ["node", "help"], figures: [against("help", 3)] },
      {
        label: `100-row join: ${MODES.join(" / ")}`,
        contenders: MODES,
        figures: MODES.map((mode) => against(mode, 12)),
      },
    ];
    return { rows, details: [timesTable(result, (name) => LABELS[name] ?? name)] };
  },
};
