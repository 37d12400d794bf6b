import { groupBy, sumOf } from "../../collections.ts";
import type { Cluster } from "../../engine/engine.ts";
import { selectOnCluster } from "../../engine/spark/read-table.ts";
import type { DataFile, Field } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { secondsSince } from "../../run/stages.ts";
import type { Comparison } from "../compare/comparison.ts";
import { EXAMPLES_PER_RULE, OUTCOME_COUNTS, type Outcome } from "../findings.ts";

export type Audit = Pick<Comparison, "run" | "target" | "columns" | "findings">;

/** A SELECT of the table's live rows, under our column names. */
export function storedRows(cluster: Cluster, { target, columns }: Audit, fields: readonly Field[]): string {
  const select = selectOnCluster(cluster, { ...target.table, snapshot: target.snapshot }, fields);
  return `SELECT ${columns.renaming(fields)} FROM (${select})`;
}

/** Logs work that reads these files as one part of a stage. */
export async function asPart<T>(stage: Stage, files: readonly DataFile[], work: () => Promise<T>): Promise<T> {
  const started = performance.now();
  const rows = sumOf(files, (file) => file.record_count);
  stage.expect(rows);
  const result = await work();
  const bytes = sumOf(files, (file) => file.file_size_in_bytes);
  stage.done({ name: `${files.length} files`, rows, bytes, seconds: secondsSince(started) });
  return result;
}

/** Of a SELECT of `rule`, `is_open` and `example`. Spark has no aggregate for a few values, so they take a second pass. */
export async function outcomesOf(cluster: Cluster, judged: string): Promise<Outcome[]> {
  const counts = await cluster.all<Omit<Outcome, "examples">>(
    `SELECT ${OUTCOME_COUNTS} FROM (${judged}) GROUP BY rule`,
  );
  const examples = counts.every(({ rule }) => rule === null)
    ? []
    : await cluster.all<{ rule: Outcome["rule"]; example: string }>(`
        SELECT rule, example FROM (
          SELECT rule, example, row_number() OVER (PARTITION BY rule ORDER BY example) AS place
          FROM (${judged}) WHERE rule IS NOT NULL
        )
        WHERE place <= ${EXAMPLES_PER_RULE}`);
  const byRule = groupBy(examples, ({ rule }) => rule);
  return counts.map((each) => ({ ...each, examples: (byRule.get(each.rule) ?? []).map(({ example }) => example) }));
}
