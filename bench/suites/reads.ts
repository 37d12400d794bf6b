import { type Bench, type Sample, step } from "../bench.ts";
import { Lake } from "../contenders/scd2.ts";
import { dailyLoads } from "../data/daily.ts";
import { unordered } from "../data/dataset.ts";
import { type Digest, digestSql, expectDigest } from "../data/digest.ts";
import { countFiles } from "../data/stored-table.ts";
import { measure } from "../measure.ts";
import { race } from "../race.ts";
import { formatCount } from "../report/format.ts";
import { type Row, ratioFigure } from "../report/summary.ts";
import { factOf, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const LOADS = 30;
const MODES = ["merge-on-read", "auto"] as const;

const LABELS: Readonly<Record<string, string>> = {
  ...Object.fromEntries(MODES.map((mode) => [mode, `Full read after ${LOADS} loads, ${mode}`])),
  maintain: "`maintain` after merge-on-read",
  maintained: "read again",
  fresh: "Full read of the same rows, loaded at once",
};

export const reads: Suite = {
  name: "reads",

  async run(bench) {
    const { rows } = bench;
    const lake = await Lake.open(bench, await unordered(bench, rows), { name: "reads", key: ["id"], mode: "auto" });
    const { table } = lake.address;
    const loads = await dailyLoads(lake.data, LOADS);
    const expected = await loads.expectedAfter(LOADS);

    const restoreLoaded = (mode: string): Promise<void> =>
      lake.workspace.restore(`loaded-${mode}`, async () => {
        await lake.restoreInitial();
        await step(`${LOADS} loads, ${mode}`, async () => {
          for (let day = 1; day <= LOADS; day++) {
            await lake.run("committed", "join", table, "--from", loads.increment(day), "--mode", mode);
          }
        });
      });
    const restoreFresh = (): Promise<void> =>
      lake.workspace.restore("fresh", async () => {
        await lake.workspace.clear();
        const flags = ["--key", "id", "--mode", "auto", "--drop", "opened,closed"];
        await lake.run("committed", "copy_init", table, "--from", loads.history, ...flags);
      });
    const maintain = async (): Promise<Sample> => {
      await restoreLoaded("merge-on-read");
      const sample = await lake.run("committed", "maintain", table);
      await lake.expect(expected);
      await lake.workspace.keep("maintained");
      return sample;
    };
    const read = async (restored: Promise<void>): Promise<Sample> => {
      await restored;
      return readAll(bench, lake, expected);
    };
    return race(bench, [
      { name: "fresh", rows, attempt: () => read(restoreFresh()) },
      ...MODES.map((mode) => ({ name: mode, rows, attempt: () => read(restoreLoaded(mode)) })),
      { name: "maintain", rows, runs: 1, attempt: maintain },
      { name: "maintained", rows, attempt: () => read(lake.workspace.restore("maintained", maintain)) },
    ]);
  },

  describe(result) {
    const row = (contenders: string[], atMost?: number): Row => {
      const read = contenders.at(-1) ?? "";
      const counts = Object.entries({ dataFiles: "data files", deleteFiles: "delete files" }).map(([fact, label]) => ({
        label,
        value: factOf(result, read, fact),
        format: formatCount,
      }));
      const ratio = ratioFigure("the fresh table", secondsOf(result, read) / secondsOf(result, "fresh"), { atMost });
      const label = contenders.map((name) => LABELS[name]).join(" / ");
      return { label, contenders, figures: read === "fresh" ? counts : [ratio, ...counts] };
    };
    return {
      rows: [row(["fresh"]), row(["auto"], 1.3), row(["merge-on-read"]), row(["maintain", "maintained"])],
      details: [timesTable(result, (name) => LABELS[name] ?? name)],
    };
  },
};

/** The query is the digest itself: it decodes every value, and its answer is the proof. */
async function readAll(bench: Bench, lake: Lake, expected: Digest): Promise<Sample> {
  const digest = `SELECT ${digestSql(lake.data.columns)} FROM level${bench.level}`;
  const args = ["sql", `SELECT COLUMNS(*)::VARCHAR FROM (${digest})`, "--format", "jsonl", "--config", lake.config];
  const { sample, stdout } = await measure(process.execPath, [bench.cli, ...args]);
  const { rows, open, hash } = JSON.parse(stdout);
  expectDigest({ rows: BigInt(rows), open: BigInt(open), hash: BigInt(hash) }, expected);
  return { ...sample, facts: await countFiles(lake.address) };
}
