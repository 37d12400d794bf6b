import { join } from "node:path";
import { quoteText } from "../../src/engine/sql.ts";
import { step } from "../bench.ts";
import { type Dataset, SOURCE_FORMAT } from "./dataset.ts";
import { type Digest, digestOf, OPEN_END } from "./digest.ts";
import { query, readFolder } from "./duck.ts";
import { buildOnce } from "./workspace.ts";

/** Day 1 is the day after; every generated version starts before it. */
const DAY_ZERO = "2024-12-31";

/** Increments that each close a random 1% of the keys and give them successors. Days count from 1. */
export interface DailyLoads {
  increment(day: number): string;
  /** The folder of the whole history, with the days `opened` and `closed` besides. */
  readonly history: string;
  /** What the table holds once the days up to this one are loaded. */
  expectedAfter(day: number): Promise<Digest>;
}

export async function dailyLoads(data: Dataset, days: number): Promise<DailyLoads> {
  const folder = join(data.dir, `daily-${days}`);
  const dateOf = (day: string): string => `DATE '${DAY_ZERO}' + ${day}`;
  await buildOnce(folder, (partial) =>
    step(`make ${days} daily increments`, async () => {
      // The whole history comes first, and the increments are cut from it: nothing here applies one to a table.
      await query(`
        CREATE TABLE history AS
        WITH changes AS (
          SELECT id, day::INTEGER AS day FROM range(1, ${data.rows + 1}) ids(id), range(0, ${days + 1}) days(day)
          WHERE day = 0 OR hash(id * ${days + 1} + day) % 100 = 0
        ), spans AS (
          SELECT id, day AS opened, lead(day) OVER (PARTITION BY id ORDER BY day) AS closed FROM changes
        )
        SELECT * REPLACE (
          (balance + opened)::DECIMAL(18, 2) AS balance,
          if(opened = 0, eff_from_dt, ${dateOf("opened")}) AS eff_from_dt,
          coalesce(${dateOf("closed")} - 1, ${OPEN_END}) AS eff_to_dt)
        FROM ${await readFolder(data.init)} JOIN spans USING (id);

        COPY history TO ${quoteText(join(partial, "history"))} (${SOURCE_FORMAT}, PER_THREAD_OUTPUT);

        SET partitioned_write_max_open_files = ${days};
        COPY (
          SELECT * EXCLUDE (opened, closed), closed AS day FROM history WHERE closed IS NOT NULL
          UNION ALL
          SELECT * EXCLUDE (opened, closed) REPLACE (${OPEN_END} AS eff_to_dt), opened FROM history WHERE opened > 0
        ) TO ${quoteText(join(partial, "increments"))} (${SOURCE_FORMAT}, PARTITION_BY (day))`);
    }),
  );
  const history = await readFolder(join(folder, "history"));
  return {
    history: join(folder, "history"),
    increment: (day) => join(folder, "increments", `day=${day}`),
    expectedAfter: (day) =>
      digestOf(
        `(SELECT * REPLACE (if(closed <= ${day}, eff_to_dt, ${OPEN_END}) AS eff_to_dt)
          FROM ${history} WHERE opened <= ${day})`,
        data.columns,
      ),
  };
}

/** The calendar month of a day, from 1. */
export function monthOf(day: number): number {
  const [zero, date] = [new Date(DAY_ZERO), new Date(Date.parse(DAY_ZERO) + day * 86_400_000)];
  return 12 * (date.getUTCFullYear() - zero.getUTCFullYear()) + date.getUTCMonth() - zero.getUTCMonth();
}
