import type { Suite } from "../bench.ts";
import { Lake, MODES } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { race } from "../race.ts";
import { timesTable } from "../report/tables.ts";

const COUNTS = [1, 2, 4, 8];

export const threads: Suite = {
  name: "threads",

  async run(bench) {
    const lake = await Lake.open(bench, await generated(bench, bench.rows));
    return race(
      bench,
      MODES.flatMap((mode) =>
        COUNTS.map((count) => ({
          name: `${mode}/${count}`,
          rows: bench.rows,
          attempt: () => lake.join(mode, "--threads", `${count}`),
        })),
      ),
    );
  },

  describe: (result) => [timesTable(result, (name) => name.replace(/\/(\d+)/, ", `--threads $1`"))],
};
