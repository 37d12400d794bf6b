import type { Stage } from "../engine/context.ts";
import type { FileScan, Slice } from "../engine/scanner.ts";
import type { OpenHistory } from "../history/open.ts";
import type { Run } from "../run/run.ts";
import type { Columns } from "./columns.ts";
import { EXAMPLES_PER_RULE, type Findings, type Outcome } from "./findings.ts";
import type { Inventory } from "./inventory.ts";

/** A table under audit. */
export interface Audit {
  readonly run: Run;
  readonly target: OpenHistory;
  readonly columns: Columns;
  readonly inventory: Inventory;
  readonly findings: Findings;
}

export function scanOf({ target, findings }: Audit, stage: Stage): FileScan {
  return { ...target.table, snapshot: target.snapshot, stage, lost: findings };
}

/** Of a SELECT from a slice that gives each version's `is_open`, the `rule` that it breaks, and an `example` of that. */
export function outcomesOf({ run }: Audit, { session }: Slice, select: string): Promise<Outcome[]> {
  const aggregates =
    "count(*) AS count, count(*) FILTER (WHERE is_open) AS open, count(*) FILTER (WHERE NOT is_open) AS closed";
  return run.engine.scanner.groupWithExamples(session, { select, by: "rule", aggregates, examples: EXAMPLES_PER_RULE });
}
