import { nameList } from "../../engine/sql.ts";
import type { Stage } from "../../run/run.ts";
import { EXAMPLES_PER_RULE, OUTCOME_COUNTS, type Outcome } from "../findings.ts";
import { Slices } from "../slices.ts";
import { type Comparison, rankOf, readTable } from "./comparison.ts";
import { bucketOf } from "./digests.ts";
import { judgeRows, STORED } from "./source-rules.ts";

export async function findDifferences(
  comparison: Comparison,
  stage: Stage,
  buckets: readonly number[],
  rows: number,
): Promise<Outcome[]> {
  const { run, columns, sources, sourceRows } = comparison;
  const session = await run.duckdb.session();
  const slices = new Slices(run, columns.key, { rows, columns: columns.all.length + 2 });
  const add = (select: string, isDelete: string, rank: string): Promise<void> =>
    slices.add(
      session,
      `SELECT ${nameList(columns.all)}, ${isDelete} AS is_delete, ${rank} AS rank
       FROM (${select}) WHERE ${bucketOf(columns)} IN (${buckets.join(", ")})`,
    );
  await readTable(comparison, stage, (select) => add(select, "false", `${STORED}`));
  for (const [index, source] of sources.entries()) {
    await sourceRows.read(source, stage, (select) => add(select, "is_delete", rankOf(columns, index)));
  }

  const bySlice = await run.duckdb.sideBySide(await slices.each(), (slice, worker) =>
    worker.all<Outcome>(`SELECT ${OUTCOME_COUNTS}, min(example, ${EXAMPLES_PER_RULE}) AS examples
      FROM (${judgeRows(columns, slice)}) GROUP BY rule`),
  );
  await slices.remove();
  return bySlice.flat();
}
