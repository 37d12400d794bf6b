import { type Bench, type Sample, step } from "../bench.ts";
import { Lake } from "../contenders/scd2.ts";
import { dailyLoads } from "../data/daily.ts";
import { generated } from "../data/dataset.ts";
import { type Digest, digestSql, expectDigest } from "../data/digest.ts";
import { countFiles } from "../data/stored-table.ts";
import { measure } from "../measure.ts";
import { race } from "../race.ts";
import { formatCount } from "../report/format.ts";
import { factOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const LOADS = 30;

const LABELS: Readonly<Record<string, string>> = {
  loaded: `Full read after ${LOADS} merge-on-read loads`,
  maintain: "`maintain`",
  maintained: "Full read after `maintain`",
};

export const reads: Suite = {
  name: "reads",

  async run(bench) {
    const { rows } = bench;
    const lake = await Lake.open(bench, await generated(bench, rows));
    const { table } = lake.address;
    const loads = await dailyLoads(lake.data, LOADS);
    const expected = await loads.expectedAfter(LOADS);

    const restoreLoaded = (): Promise<void> =>
      lake.workspace.restore("loaded", async () => {
        await lake.restoreInitial();
        await step(`${LOADS} merge-on-read loads`, async () => {
          for (let day = 1; day <= LOADS; day++) {
            await lake.run("committed", "join", table, "--from", loads.increment(day), "--mode", "merge-on-read");
          }
        });
      });
    const maintain = async (): Promise<Sample> => {
      await restoreLoaded();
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
      { name: "loaded", rows, attempt: () => read(restoreLoaded()) },
      { name: "maintain", rows, runs: 1, attempt: maintain },
      { name: "maintained", rows, attempt: () => read(lake.workspace.restore("maintained", maintain)) },
    ]);
  },

  describe(result) {
    const counts = Object.entries({ dataFiles: "data files", deleteFiles: "delete files" }).flatMap(([fact, label]) => [
      { label: `${label} before`, value: factOf(result, "loaded", fact), format: formatCount },
      { label: "after", value: factOf(result, "maintained", fact), format: formatCount },
    ]);
    const label = `${LABELS.loaded} / \`maintain\` / read again`;
    return {
      rows: [{ label, contenders: Object.keys(LABELS), figures: counts }],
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
