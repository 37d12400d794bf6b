import { sumOf } from "../collections.ts";
import { isOpen, looksOpen, passesOpenEnd } from "../history/conditions.ts";
import { identityColumns } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { secondsSince } from "../run/stages.ts";
import { type Columns, shown } from "./columns.ts";
import { EXAMPLES_PER_RULE, type Findings } from "./findings.ts";
import type { Slices } from "./slices.ts";
import type { HistoryRule, VersionCounts } from "./types.ts";

/** Judges every key's versions, given the key and validity columns of the whole table. Returns their counts. */
export function auditHistory(run: Run, columns: Columns, keys: Slices, findings: Findings): Promise<VersionCounts> {
  return run.stage("history", async (stage) => {
    stage.expect(keys.rows);
    const counts = await run.duckdb.sideBySide(await keys.each(), async (slice, session) => {
      const started = performance.now();
      const breaches = await session.all<{ rule: HistoryRule; count: bigint; examples: string[] }>(`
        SELECT rule, count(*) AS count, min(example, ${EXAMPLES_PER_RULE}) AS examples
        FROM (${judgeHistory(columns, slice)}) WHERE rule IS NOT NULL GROUP BY rule`);
      for (const { rule, count, examples } of breaches) findings.add(rule, Number(count), examples);
      const { total, open } = await session.one<{ total: bigint; open: bigint }>(
        `SELECT count(*) AS total, count(*) FILTER ${isOpen(columns.history)} AS open FROM ${slice}`,
      );
      stage.done({ name: "slice of keys", rows: Number(total), bytes: 0, seconds: secondsSince(started) });
      return { open: Number(open), closed: Number(total - open) };
    });
    await keys.remove();
    return { open: sumOf(counts, (each) => each.open), closed: sumOf(counts, (each) => each.closed) };
  });
}

/**
 * For either engine, each version's `is_open`, the first `rule` that it breaks, and an `example` that describes it.
 * If any two versions of a key overlap, then so do two neighbours.
 */
export function judgeHistory(columns: Columns, versions: string): string {
  const { history } = columns;
  const start = history.validFrom.name;
  const end = history.validTo.name;
  const open = isOpen(history);
  const example = `${columns.describe([...identityColumns(history), history.validTo])}
    || if(rule = 'overlap', ': the next starts at ' || ${shown("next_start", history.validFrom)}, '')`;
  return `
    SELECT rule, ${open} AS is_open, ${example} AS example
    FROM (
      SELECT *, CASE
        WHEN ${history.key.map((field) => `${field.name} IS NULL`).join(" OR ")} THEN 'null-key'
        WHEN ${start} IS NULL THEN 'null-start'
        WHEN ${end} < ${start} AND NOT ${open} THEN 'end-before-start'
        WHEN NOT ${open} AND (${looksOpen(history)} OR ${passesOpenEnd(history)})
          THEN 'stray-open-end'
        WHEN next_start = ${start} THEN 'repeated-version'
        WHEN next_start IS NOT NULL AND (${open} OR ${end} ${history.endBound === "inclusive" ? ">=" : ">"} next_start)
          THEN 'overlap'
      END AS rule
      FROM (
        SELECT *, lead(${start}) OVER (PARTITION BY ${columns.key} ORDER BY ${start} NULLS LAST, ${end} NULLS LAST) AS next_start
        FROM ${versions}
      )
    )`;
}
