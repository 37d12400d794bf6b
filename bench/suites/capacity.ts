import { mkdir, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { levelRows } from "../../src/generate/levels.ts";
import { type Bench, type Measurements, progress, type Sample } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { generated } from "../data/dataset.ts";
import { folderSize, remove } from "../data/workspace.ts";
import { race } from "../race.ts";
import { formatBytes, formatRows } from "../report/format.ts";
import { peakFigure } from "../report/summary.ts";
import { timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const MEMORY_BYTES = 4e9;
/** The same share of the memory as 1500MB is of 2 GB. */
const MEMORY_LIMIT = "3000MB";
const TRIAL_ROWS = 1_000_000;
/** The sources, the table, and as much again for scratch files. */
const COPIES_ON_DISK = 3;
const STEPS = ["generate", "copy_init", "merge-on-read", "check"];

/** One pass, whose data is deleted afterwards. Its last step, which compares every row with the sources, verifies it. */
export const capacity: Suite = {
  name: "capacity",

  async defaultRows(bench) {
    const trial = await generated(bench, TRIAL_ROWS);
    const bytesPerRow = (COPIES_ON_DISK * (await folderSize(trial.source)).bytes) / TRIAL_ROWS;
    const fitting = Math.floor((await freeBytes(bench)) / bytesPerRow / TRIAL_ROWS) * TRIAL_ROWS;
    progress(`${formatBytes(await freeBytes(bench))} of free disk holds about ${formatRows(fitting)} rows`);
    return Math.min(bench.rows, fitting);
  },

  async run(bench) {
    const { rows } = bench;
    const dir = join(bench.dir, "capacity");
    const config = join(dir, "config.ini");
    const level = ["-l", `${bench.level}`];
    const steps = {
      generate: ["generate", ...level, "--rows", `${rows}`],
      copy_init: ["copy_init", ...level],
      "merge-on-read": ["join", ...level, "--mode", "merge-on-read"],
      check: ["check", ...level],
    };
    const measurements: Measurements = {};
    await remove(dir);
    await mkdir(dir, { recursive: true });
    await writeFile(config, `[global]\nmemory_limit = ${MEMORY_LIMIT}\ntemp_dir = temp\n`);
    try {
      for (const [name, args] of Object.entries(steps)) {
        const attempt = async (): Promise<Sample> => {
          const { status, sample } = await runCli(bench, config, args);
          if (status !== (name === "check" ? "passed" : "committed")) throw new Error(`${name} ended as ${status}`);
          return sample;
        };
        Object.assign(measurements, await race({ ...bench, runs: 1, only: [] }, [{ name, rows, attempt }]));
        if (measurements[name]?.failure) break;
      }
      return measurements;
    } finally {
      await remove(dir);
    }
  },

  describe(result) {
    const full = levelRows(result.level);
    const short = `This run had ${formatRows(result.rows)} initial rows, not the level's ${formatRows(full)}.`;
    const label = "`generate` / `copy_init` / merge-on-read / `check -l`";
    return {
      rows: [{ label, contenders: STEPS, figures: [peakFigure(result, STEPS, MEMORY_BYTES)] }],
      details: [result.rows < full ? short : "", timesTable(result)],
    };
  },
};

async function freeBytes(bench: Bench): Promise<number> {
  await mkdir(bench.dir, { recursive: true });
  const { bavail, bsize } = await statfs(bench.dir);
  return bavail * bsize;
}
