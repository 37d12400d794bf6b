import { Lake, MODES } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { race } from "../race.ts";
import { timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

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

  describe(result) {
    const rows = MODES.map((mode) => {
      const contenders = Object.keys(result.measurements).filter((name) => name.startsWith(`${mode}/`));
      return {
        label: `${mode}, \`--threads\` ${contenders.map((name) => name.split("/")[1]).join(" / ")}`,
        contenders,
      };
    });
    return { rows, details: [timesTable(result, (name) => name.replace(/\/(\d+)/, ", `--threads $1`"))] };
  },
};
