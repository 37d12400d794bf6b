// Snapshots that follow those loaded, all at once: with --at-column, --scope or --changed-at.
import { sumOf } from "../../../collections.ts";
import { countWhere } from "../../../engine/session.ts";
import { literal } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import { refuseAny } from "../../refusal.ts";
import type { Derivation, Derived } from "../derivation.ts";
import { backdatedSpans } from "./changed-at.ts";
import { guardsMassClose, judgeMissing } from "./rules.ts";
import { findRuns, runSpans } from "./runs.ts";
import { inScope, scopeCovers } from "./scope.ts";
import type { Snapshot, Snapshots } from "./source.ts";
import { incrementTo, namedSpans, rowsOfSteps, stepsOf, storedSpans } from "./spans.ts";
import { IN_ORDER_REMEDY, isPartial, LATE_SNAPSHOT_REMEDY } from "./time.ts";

/** The stored spans from just before the first snapshot on, of the keys that the snapshots can change. */
async function reachedSpans(work: Derivation, first: Snapshot, rows: string, covers?: string): Promise<string> {
  const { columns, history, options } = work;
  const { keys } = columns;
  const all = await storedSpans(work, first.moment);
  const inScopes = `SELECT ${keys} FROM (${all}) AS span SEMI JOIN (${covers}) AS held ON ${inScope(work, "span", "held")}`;
  const touched = `SELECT ${keys} FROM (${rows}) ${covers ? `UNION ALL ${inScopes}` : ""}`;
  const reached = isPartial(options)
    ? await work.keep(`SELECT * FROM (${all}) SEMI JOIN (${touched}) USING (${keys})`)
    : all;
  const at = literal(history.timeType, first.moment);
  await refuseAny(
    work,
    { broken: `the table holds changes later than the snapshot's time, ${first.text}`, remedy: LATE_SNAPSHOT_REMEDY },
    namedSpans(work, `SELECT * FROM (${covers ? reached : all}) WHERE starts > ${at} OR stops > ${at}`),
  );
  return reached;
}

/** A later snapshot of the scope that a key leaves may still have held it. */
async function refuseLateMoves(work: Derivation, open: string, rows: string, covers: string): Promise<void> {
  const { columns } = work;
  await refuseAny(
    work,
    {
      broken: "the snapshot takes keys from another scope, and is older than the last one loaded",
      remedy: `Check its time. If it is right, ${IN_ORDER_REMEDY}`,
    },
    `SELECT ${columns.named()} FROM (SELECT * FROM (${open}) SEMI JOIN (${rows}) USING (${columns.keys})) AS span
      ANTI JOIN (${covers}) AS held ON ${inScope(work, "span", "held")}`,
  );
}

/** The versions that loading the snapshots one by one would make. `isLate` if another scope has a later one. */
export async function deriveFromSeries(
  work: Derivation,
  { select, list }: Snapshots,
  isLate: boolean,
): Promise<Derived> {
  const { engine, columns, options } = work;
  const steps = stepsOf(list);
  const rows = rowsOfSteps(select, steps);
  const covers = options.scope?.length ? await scopeCovers(work, rows) : undefined;
  const stored = await reachedSpans(work, required(list[0], "a snapshot"), rows, covers);
  const open = `SELECT * FROM (${stored}) WHERE stops IS NULL`;
  if (isLate && covers) await refuseLateMoves(work, open, rows, covers);

  const runs = await findRuns(work, { steps, rows, open, covers });
  if (guardsMassClose(work)) {
    const closings = await runs.closings();
    for (const [index, snapshot] of list.entries()) {
      const closing = closings.get(index + 1);
      if (closing) judgeMissing(work, snapshot, closing.missing, closing.open);
    }
  }
  const spans = options.changedAt === undefined ? runSpans(work, runs.select) : await backdatedSpans(work, runs.select);
  // What a load of the first snapshot's moment closed may go on after all.
  const made = `${spans} UNION ALL
    SELECT ${columns.keys} ${columns.values()}, starts, stops, false FROM (${stored}) WHERE stops IS NOT NULL`;
  const { changed } = await countWhere(engine, runs.select, { changed: "NOT is_stored AND (NOT gone OR ends_live)" });
  const [read, { duplicates, retouched }] = [sumOf(list, (snapshot) => snapshot.rows), runs];
  return {
    increment: incrementTo(work, made, stored),
    rows: { read, unchanged: read - duplicates - changed - retouched, duplicates },
  };
}
