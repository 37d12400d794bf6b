import { join } from "node:path";
import { installChdb } from "../../stand/peers.ts";
import { type Bench, type Sample, step } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { Lake } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { remove } from "../data/workspace.ts";
import { race } from "../race.ts";
import { peakFigure } from "../report/summary.ts";
import { timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const FORMATS = ["parquet", "orc"];
const MEMORY_BYTES = 2e9;

/** The files are verified by `check`, which compares every row of them with the table. */
async function exported(bench: Bench, lake: Lake, format: string): Promise<Sample> {
  await lake.restoreInitial();
  const env = format === "orc" ? { NODE_PATH: join(await installChdb(), "node_modules") } : {};
  const [{ table }, to] = [lake.address, join(lake.root, "export")];
  await remove(to);
  try {
    const { sample } = await runCli(bench, lake.config, ["export", table, "--to", to, "--format", format], env);
    const { status } = await step("verify", () => runCli(bench, lake.config, ["check", table, "--against", to], env));
    if (status !== "passed") throw new Error(`The check of the export ended as ${status}`);
    return sample;
  } finally {
    await remove(to);
  }
}

export const exportSuite: Suite = {
  name: "export",

  async run(bench) {
    const lake = await Lake.open(bench, await generated(bench, bench.rows));
    return race(
      bench,
      FORMATS.map((name) => ({ name, rows: bench.rows, attempt: () => exported(bench, lake, name) })),
    );
  },

  describe(result) {
    const figures = [peakFigure(result, FORMATS, MEMORY_BYTES)];
    return {
      rows: [{ label: "`export` as Parquet / ORC", contenders: FORMATS, figures }],
      details: [timesTable(result)],
    };
  },
};
