import { join } from "node:path";
import { type Stand, startStand } from "../../stand/spark/stand.ts";
import { type Bench, type Measurements, type Sample, step } from "../bench.ts";
import { ENGINES, type Engine, joinLosingWorker, StandTable, upload } from "../contenders/on-stand.ts";
import { COMMANDS, type Command, MODES } from "../contenders/scd2.ts";
import { type Dataset, generated } from "../data/dataset.ts";
import { remove } from "../data/workspace.ts";
import { race } from "../race.ts";
import { ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const WARM_UP_ROWS = 100_000;
const KILLED = "spark/worker-killed";

const LABELS: Readonly<Record<Command, string>> = {
  copy_init: "copy_init",
  "copy-on-write": "join, copy-on-write",
  "merge-on-read": "join, merge-on-read",
  check: "check against the sources",
};

export const cluster: Suite = {
  name: "cluster",

  async run(bench) {
    const data = await generated(bench, bench.rows);
    const small = await generated(bench, Math.min(bench.rows, WARM_UP_ROWS));
    const dir = join(bench.dir, "stand");
    await remove(dir);
    const stand = await step("start the stand", () => startStand(dir));
    const interrupted = (): void => void stand.stop().finally(() => process.exit(130));
    process.once("SIGINT", interrupted);
    try {
      await step("warm the cluster up", async () => {
        const table = new StandTable(bench, stand, await upload(stand, small), "spark");
        for (const mode of MODES) await table.join(mode);
        await table.check();
      });
      return await measureOn(bench, stand, data);
    } finally {
      process.off("SIGINT", interrupted);
      await stand.stop();
    }
  },

  describe(result) {
    const rows = COMMANDS.map((command) => {
      const [embedded, onSpark] = [`duckdb/${command}`, `spark/${command}`];
      const figures = [ratioFigure("as long on Spark", secondsOf(result, onSpark) / secondsOf(result, embedded))];
      return { label: `${LABELS[command]}: embedded / Spark`, contenders: [embedded, onSpark], figures };
    });
    const killed = { label: "join, copy-on-write: Spark, a worker killed", contenders: [KILLED] };
    return { rows: [...rows, killed], details: [timesTable(result)] };
  },
};

async function measureOn(bench: Bench, stand: Stand, data: Dataset): Promise<Measurements> {
  const { rows } = bench;
  const sources = await step("upload the sources", () => upload(stand, data));
  const tables = {
    duckdb: new StandTable(bench, stand, sources, "duckdb"),
    spark: new StandTable(bench, stand, sources, "spark"),
  };
  const expectSameRows = (): Promise<void> =>
    step("compare the engines' tables", () => tables.spark.expectRowsOf(tables.duckdb, data.joined.rows));

  async function attempt(engine: Engine, command: Command): Promise<Sample> {
    const table = tables[engine];
    if (command === "copy_init") return table.copyInit();
    if (command === "check") return table.check();
    const sample = await table.join(command);
    if (engine === "spark") await expectSameRows();
    return sample;
  }
  async function attemptLosingWorker(): Promise<Sample> {
    const sample = await joinLosingWorker(stand, tables.spark);
    await tables.spark.check();
    await expectSameRows();
    return sample;
  }

  // The check comes after copy-on-write, the default.
  const order = ["copy_init", "merge-on-read", "copy-on-write", "check"] as const;
  const contenders = order.flatMap((command) =>
    ENGINES.map((engine) => ({ name: `${engine}/${command}`, rows, attempt: () => attempt(engine, command) })),
  );
  return {
    ...(await race(bench, contenders)),
    ...(await race(bench, [{ name: KILLED, rows, runs: 1, attempt: attemptLosingWorker }])),
  };
}
