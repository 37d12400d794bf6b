import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { readParquet } from "../../src/engine/sql.ts";
import { levelRows } from "../../src/generate/levels.ts";
import { type Bench, once, type Sample, step } from "../bench.ts";
import { runCli } from "../contenders/cli.ts";
import { runSparkScript } from "../contenders/python.ts";
import { type Cards, digestMart, EXAMPLE, hotCards, MONTH, uniformCards } from "../data/cards.ts";
import { readFolder } from "../data/duck.ts";
import { inspectTable } from "../data/stored-table.ts";
import { Workspace } from "../data/workspace.ts";
import { race } from "../race.ts";
import { formatSeconds } from "../report/format.ts";
import { peakFigure, ratioFigure } from "../report/summary.ts";
import { factOf, MEMORY_TARGET_BYTES, secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const SPARK_JOB = fileURLToPath(new URL("../contenders/mart_job.py", import.meta.url));
const MART = "ft_txn_aggr";

const LABELS: Readonly<Record<string, string>> = {
  uniform: "scd2 mart",
  hot: "scd2 mart, one key with half of the facts",
  spark: "Spark, the same query",
};

export const mart: Suite = {
  name: "mart",

  async run(bench) {
    const { rows, peerRuns: runs } = bench;
    const uniform = await uniformCards(bench);
    const hot = once(() => hotCards(uniform));
    return race(bench, [
      { name: "uniform", rows, attempt: () => buildMart(bench, uniform) },
      { name: "hot", rows, attempt: async () => buildMart(bench, await hot()) },
      { name: "spark", rows, runs, attempt: () => buildOnSpark(bench, uniform) },
    ]);
  },

  describe(result) {
    const target = (bound: number): number | undefined => (result.rows === levelRows(3) ? bound : undefined);
    const [ours, spark] = [secondsOf(result, "uniform"), factOf(result, "spark", "jobSeconds")];
    const rows = [
      {
        label: "`mart`: even keys / one hot key",
        contenders: ["uniform", "hot"],
        figures: [
          ratioFigure("as long with the hot key", secondsOf(result, "hot") / ours, { atMost: 1.5 }),
          peakFigure(result, ["uniform", "hot"], target(MEMORY_TARGET_BYTES)),
        ],
      },
      {
        label: "The same mart in Spark",
        contenders: ["spark"],
        figures: [
          { label: "without start-up", value: spark, format: formatSeconds },
          ratioFigure("scd2", spark / ours, { atLeast: target(3) }),
        ],
      },
    ];
    return { rows, details: [timesTable(result, (name) => LABELS[name] ?? name)] };
  },
};

async function expectMart(relation: string, { expected }: Cards): Promise<void> {
  const actual = await digestMart(relation);
  if (actual !== expected) throw new Error(`wrong result: ${actual}, where ${expected} is right`);
}

/** With the example's own settings, but for where things lie. */
async function buildMart(bench: Bench, data: Cards): Promise<Sample> {
  const workspace = new Workspace(join(data.dir, "scd2"));
  const config = join(data.dir, "config.ini");
  const example = await readFile(join(EXAMPLE, "config.ini"), "utf8");
  const catalog = `[catalog]\nuri = sqlite:${workspace.live}/catalog.db\nwarehouse = ${workspace.live}/warehouse\n`;
  await writeFile(config, `${example.replace("data/txn", data.txn)}\n[global]\ntemp_dir = temp\n${catalog}`);
  await workspace.restore("links", async () => {
    await workspace.clear();
    await step("load the links", () => runCli(bench, config, ["copy_init", "epk_lnk_host_id", "--from", data.links]));
  });
  const { sample } = await runCli(bench, config, ["mart", MART, "--start", MONTH.first, "--end", MONTH.last]);
  const { files } = await inspectTable({ folder: workspace.live, table: MART });
  await expectMart(readParquet(files.map(({ file }) => file.file_path.replace("file://", ""))), data);
  await workspace.clear();
  return sample;
}

async function buildOnSpark(bench: Bench, data: Cards): Promise<Sample> {
  const workspace = new Workspace(join(data.dir, "spark"));
  const output = join(workspace.live, "mart");
  await workspace.clear();
  const task = { ...MONTH, folder: workspace.live, txn: data.txn, links: data.links, output };
  const sample = await runSparkScript(bench, SPARK_JOB, bench.rows, task);
  await expectMart(await readFolder(output), data);
  await workspace.clear();
  return sample;
}
