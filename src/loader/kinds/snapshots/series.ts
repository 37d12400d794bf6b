// Snapshots that follow those loaded, all at once: with --at-column, --scope or --changed-at.
import { sumOf } from "../../../collections.ts";
import { countWhere } from "../../../engine/session.ts";
import { literal } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import { noticeAny, refuseAny } from "../../refusal.ts";
import type { Derivation, Derived } from "../derivation.ts";
import { backdatedSpans, refuseSharedDays, refuseUndoneStarts } from "./changed-at.ts";
import { guardsMassClose, judgeMissing } from "./rules.ts";
import { findRuns, runSpans } from "./runs.ts";
import { inScope, lastCovering, scopeCovers, scopeDigests, scopeValues } from "./scope.ts";
import type { Snapshot, Snapshots } from "./source.ts";
import { incrementTo, namedSpans, rowsOfSteps, stepsOf, storedSpans } from "./spans.ts";
import { IN_ORDER_REMEDY, isBefore, isPartial, LATE_SNAPSHOT_REMEDY, lastSnapshot } from "./time.ts";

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

/** A key that is still open in another scope was in that scope's last snapshot. */
async function judgeMoves(work: Derivation, first: Snapshot, moving: string): Promise<void> {
  const { columns, history, state } = work;
  const isPast = (instant: bigint | undefined): boolean => instant === undefined || instant < first.instant;
  if (isPast(lastSnapshot(state))) return;
  const moved = await work.keep(moving);
  const digests = await scopeDigests(
    work,
    `SELECT false AS gone ${scopeValues(work)} FROM (SELECT ${columns.named()} FROM (${moved}))`,
  );
  const last = lastCovering(work, digests);
  if (isPast(last)) return;
  const rows = `SELECT ${columns.named()} FROM (${moved})`;
  if (!isBefore(history, first, last)) {
    return noticeAny(
      work,
      "Some keys were in another scope's snapshot of the same time, which this one corrects.",
      rows,
    );
  }
  const broken = "the snapshot takes keys from another scope, which has a later snapshot";
  await refuseAny(work, { broken, remedy: `Check its time. If it is right, ${IN_ORDER_REMEDY}` }, rows);
}

/**
 * The stored spans that the first snapshot continues, and the rest. Where a load of its own moment closed a key that
 * it has, the key's own time may lie before that.
 */
function continued({ columns, options }: Derivation, stored: string, rows: string): { open: string; closed: string } {
  const { keys } = columns;
  const [open, closed] = [
    `SELECT * FROM (${stored}) WHERE stops IS NULL`,
    `SELECT * FROM (${stored}) WHERE stops IS NOT NULL`,
  ];
  if (options.changedAt === undefined) return { open, closed };
  const returning = `SELECT * FROM (SELECT * FROM (${closed}) ANTI JOIN (${open}) USING (${keys}))
    SEMI JOIN (SELECT ${keys} FROM (${rows}) WHERE step = 1) USING (${keys})`;
  return {
    open: `${open} UNION ALL ${returning}`,
    closed: `SELECT * FROM (${closed}) ANTI JOIN (${returning}) USING (${keys})`,
  };
}

/** The versions that loading the snapshots one by one would make. */
export async function deriveFromSeries(work: Derivation, { select, list }: Snapshots): Promise<Derived> {
  const { engine, columns, options } = work;
  if (options.changedAt !== undefined) refuseSharedDays(list);
  const steps = stepsOf(list);
  const rows = rowsOfSteps(select, steps);
  const covers = options.scope?.length ? await scopeCovers(work, rows) : undefined;
  const first = required(list[0], "a snapshot");
  const stored = await reachedSpans(work, first, rows, covers);
  if (covers) {
    const sent = `SELECT * FROM (SELECT * FROM (${stored}) WHERE stops IS NULL) SEMI JOIN (${rows}) USING (${columns.keys})`;
    await judgeMoves(
      work,
      first,
      `SELECT * FROM (${sent}) AS span ANTI JOIN (${covers}) AS held ON ${inScope(work, "span", "held")}`,
    );
  }

  const { open, closed } = continued(work, stored, rows);
  const runs = await findRuns(work, { steps, rows, open, covers });
  if (guardsMassClose(work)) {
    const closings = await runs.closings();
    for (const [index, snapshot] of list.entries()) {
      const closing = closings.get(index + 1);
      if (closing) judgeMissing(work, snapshot, closing.missing, closing.open);
    }
  }
  if (options.changedAt !== undefined && list.length > 1) await refuseUndoneStarts(work, first, stored, runs.select);
  const spans = options.changedAt === undefined ? runSpans(work, runs.select) : await backdatedSpans(work, runs.select);
  // What a load of the first snapshot's moment closed may go on after all.
  const made = `${spans} UNION ALL
    SELECT ${columns.keys} ${columns.values()}, starts, stops, false FROM (${closed})`;
  const { changed } = await countWhere(engine, runs.select, { changed: "NOT is_stored AND (NOT gone OR ends_live)" });
  const [read, { duplicates, retouched }] = [sumOf(list, (snapshot) => snapshot.rows), runs];
  return {
    increment: incrementTo(work, made, stored),
    rows: { read, unchanged: read - duplicates - changed - retouched, duplicates },
  };
}
