import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import type { Sample } from "../bench.ts";
import { Lake } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { digestOf } from "../data/digest.ts";
import { query, readFolder } from "../data/duck.ts";
import { race } from "../race.ts";
import { peakFigure, ratioFigure } from "../report/summary.ts";
import { secondsOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";

const KEYS = 1000;
const MEMORY_BYTES = 2e9;
const JOIN = "copy-on-write";

/** Keys from all over the table that the join starts from. What is left must be the initial rows less theirs. */
async function erased(lake: Lake): Promise<Sample> {
  const { init, initial, columns } = lake.data;
  const [rows, keys] = [await readFolder(init), join(lake.root, "erased.parquet")];
  await query(`COPY (SELECT id FROM ${rows} ORDER BY hash(id) LIMIT ${KEYS}) TO ${quoteText(keys)}`);
  const gone = await digestOf(`${rows} SEMI JOIN ${quoteText(keys)} USING (id)`, columns);
  await lake.restoreInitial();
  const sample = await lake.run("committed", "erase", lake.address.table, "--from", keys);
  await lake.expect({ rows: initial.rows - gone.rows, open: initial.open - gone.open, hash: initial.hash - gone.hash });
  return sample;
}

export const eraseSuite: Suite = {
  name: "erase",

  async run(bench) {
    const lake = await Lake.open(bench, await generated(bench, bench.rows));
    return race(bench, [
      { name: "erase", rows: bench.rows, attempt: () => erased(lake) },
      { name: JOIN, rows: bench.rows, attempt: () => lake.join(JOIN) },
    ]);
  },

  describe(result) {
    const figures = [
      ratioFigure("the join's time", secondsOf(result, "erase") / secondsOf(result, JOIN), { atMost: 1.5 }),
      peakFigure(result, ["erase"], MEMORY_BYTES),
    ];
    return {
      rows: [{ label: "`erase` of 1,000 keys / a copy-on-write `join`", contenders: ["erase", JOIN], figures }],
      details: [timesTable(result)],
    };
  },
};
