import { mkdir, statfs } from "node:fs/promises";
import { levelRows } from "../../src/generate/levels.ts";
import { type Bench, type Measurements, progress, type Suite } from "../bench.ts";
import { Lake } from "../contenders/scd2.ts";
import { discardGenerated, generated } from "../data/dataset.ts";
import { folderSize } from "../data/workspace.ts";
import { race } from "../race.ts";
import { formatBytes, formatRows } from "../report/format.ts";
import { peakOf, targetsTable, timesTable } from "../report/tables.ts";

const MEMORY_BYTES = 4e9;
/** The same share of the memory as 1500MB is of 2 GB. */
const MEMORY_LIMIT = "3000MB";
const TRIAL_ROWS = 1_000_000;
/** The sources, the table, and as much again for scratch files. */
const COPIES_ON_DISK = 3;
const STEPS = ["generate", "copy_init", "merge-on-read", "check"];

/** One pass, whose data is deleted afterwards. */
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
    const generate: Measurements = {};
    await discardGenerated(bench, rows);
    try {
      const data = await generated(bench, rows, (sample) => {
        generate.generate = { rows, samples: [sample] };
      });
      const lake = await Lake.open(bench, data, { memoryLimit: MEMORY_LIMIT });
      const pass = { ...bench, runs: 1 };
      const loaded = await race({ ...pass, only: [] }, [{ name: "copy_init", rows, attempt: () => lake.copyInit() }]);
      // The later steps would each try to load the table again.
      if (loaded.copy_init?.failure) return { ...generate, ...loaded };
      const rest = await race(pass, [
        { name: "merge-on-read", rows, attempt: () => lake.join("merge-on-read") },
        { name: "check", rows, attempt: () => lake.check("merge-on-read") },
      ]);
      return { ...generate, ...loaded, ...rest };
    } finally {
      await discardGenerated(bench, rows);
    }
  },

  describe(result) {
    const full = levelRows(result.level);
    const short = `This run had ${formatRows(result.rows)} initial rows, not the level's ${formatRows(full)}.`;
    const peak = { label: "Peak memory of any step", value: peakOf(result, STEPS), format: formatBytes };
    return [result.rows < full ? short : "", timesTable(result), targetsTable([{ ...peak, atMost: MEMORY_BYTES }])];
  },
};

async function freeBytes(bench: Bench): Promise<number> {
  await mkdir(bench.dir, { recursive: true });
  const { bavail, bsize } = await statfs(bench.dir);
  return bavail * bsize;
}
