import { sumOf } from "../collections.ts";
import { startPart } from "../engine/context.ts";
import { identityColumns } from "../engine/narrow.ts";
import type { Slices } from "../engine/scanner.ts";
import { countWhere } from "../engine/session.ts";
import { isOpen, looksOpen, passesOpenEnd } from "../history/conditions.ts";
import { type Audit, outcomesOf } from "./audit.ts";
import { type Columns, shown } from "./columns.ts";
import { selectMiscomputed } from "./computed-rules.ts";
import type { VersionCounts } from "./types.ts";

/** Judges every key's versions, given the key and validity columns of the whole table. Returns their counts. */
export function auditHistory(audit: Audit, keys: Slices): Promise<VersionCounts> {
  const { run, columns, findings } = audit;
  const { lostFileNotice } = run.engine.scanner;
  return run.stage("history", async (stage) => {
    if (lostFileNotice && findings.hasLostFiles()) run.notice(lostFileNotice);
    stage.expect(keys.rows);
    const counts = await keys.map(async (slice) => {
      const done = startPart(stage);
      const selects = [
        selectBreaches(columns, slice.rows),
        ...selectMiscomputed(run.engine.dialect, columns, slice.rows),
      ];
      for (const select of selects) findings.addOutcomes(await outcomesOf(audit, slice, select));
      const { total, open } = await countWhere(slice.session, `SELECT * FROM ${slice.rows}`, {
        total: "true",
        open: isOpen(columns.history),
      });
      done(slice.name, total);
      return { open, closed: total - open };
    });
    await keys.remove();
    return { open: sumOf(counts, (each) => each.open), closed: sumOf(counts, (each) => each.closed) };
  });
}

/** The versions that break a rule. If any two versions of a key overlap, then so do two neighbours. */
function selectBreaches(columns: Columns, versions: string): string {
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
    )
    WHERE rule IS NOT NULL`;
}
