// --backfill: a snapshot takes the history's place from its moment to that of the next one loaded.
import { sumOf } from "../../../collections.ts";
import { countRows } from "../../../engine/session.ts";
import { literal } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import { formatInstant, parseInstant, snapshotLog } from "../../../history/snapshot-log.ts";
import { parseTime, type Time } from "../../../history/time.ts";
import { refuseAny } from "../../refusal.ts";
import type { Derivation, Derived } from "../derivation.ts";
import { guardsMassClose, judgeMissing, refusal, refuseMassClose } from "./rules.ts";
import { findRuns, type Runs, runSpans } from "./runs.ts";
import type { Snapshot, Snapshots } from "./source.ts";
import {
  holdsAt,
  incrementTo,
  namedSpans,
  rowsOfSteps,
  type Step,
  shownAt,
  storedSpans,
  valuesTable,
} from "./spans.ts";
import { IN_ORDER_REMEDY, momentOf, opaqueFlag, type SnapshotTime, takenSince } from "./time.ts";

export const REBUILD_REMEDY = `load all the snapshots anew with copy_init --replace --at-column. Or ${IN_ORDER_REMEDY}`;

/** For a snapshot, why the history cannot tell what its neighbours held, if it cannot. */
export function backfillObstacles(work: Derivation): (time: SnapshotTime) => string | undefined {
  const { history, state } = work;
  const own = opaqueFlag(work);
  if (own) return () => (own === "--untracked" ? "the table has untracked columns" : `this load has ${own}`);
  const { forgottenUntil } = state;
  const lastEvent = forgottenUntil && parseTime(forgottenUntil, history.timeType, history.timeZone, "An event's time");
  const { whole, opaque } = snapshotLog(state);
  const opaqueUntil = opaque && parseInstant(opaque.time);
  const firstClear = whole.find((instant) => opaqueUntil !== undefined && instant > opaqueUntil);
  const clearFrom = firstClear === undefined ? undefined : momentOf(history, firstClear);
  return ({ moment }) => {
    if (lastEvent && moment <= lastEvent) return `the table was loaded from events until ${forgottenUntil}`;
    if (!opaque || (clearFrom !== undefined && clearFrom <= moment)) return undefined;
    const flag = opaque.flag ?? "--keep-missing, or before scd2 recorded the snapshots' times";
    return `the snapshot of ${opaque.time} was loaded with ${flag}`;
  };
}

export function cannotBackfill(time: SnapshotTime, obstacle: string): Error {
  return refusal(
    `--backfill cannot tell what the snapshots around ${time.text} held, as ${obstacle}`,
    `To put it in its place, ${REBUILD_REMEDY}`,
  );
}

/** Unrecorded snapshots that changed nothing have left no trace, and the new one would hold past them. */
async function refuseUnrecorded(work: Derivation, first: Snapshot, stored: string): Promise<void> {
  const { engine, history, state } = work;
  const { whole, cut } = snapshotLog(state);
  const oldest = required(whole[0], "a time");
  const moment = momentOf(history, oldest);
  if (!cut || moment <= first.moment) return;
  const older = `(SELECT starts FROM (${stored}) WHERE starts < ${literal(history.timeType, moment)})`;
  if ((await countRows(engine, older)) === 0) return;
  throw cannotBackfill(first, `the table has no record of the snapshots' times before ${formatInstant(oldest)}`);
}

/** The new snapshots, and after each the next one loaded before, unless a new one comes first. */
function timeline(snapshots: readonly Snapshot[], loaded: readonly Time[]): Step[] {
  const steps = snapshots.flatMap((snapshot, index) => {
    const [next, following] = [loaded.find((moment) => moment > snapshot.moment), snapshots[index + 1]?.moment];
    const own = { moment: snapshot.moment, snapshot };
    return next !== undefined && (following === undefined || next < following) ? [own, { moment: next }] : [own];
  });
  return steps.map((step, index) => ({ ...step, step: index + 1 }));
}

/** The periods in which the history stays, as `keeps_from, keeps_to`. NULL is no limit. */
function keptPeriods({ history }: Derivation, steps: readonly Step[]): string {
  const at = (step: Step | undefined): string => literal(history.timeType, step?.moment ?? null);
  const between = steps.flatMap((step, index) => (step.snapshot ? [] : [[at(step), at(steps[index + 1])]]));
  return valuesTable("keeps_from, keeps_to", [[at(undefined), at(steps[0])], ...between]);
}

/** A change that no snapshot made came from another kind of load, and would be lost. */
async function refuseOtherChanges(
  work: Derivation,
  stored: string,
  periods: string,
  loaded: readonly Time[],
): Promise<void> {
  const moments = loaded.map((moment) => literal(work.history.timeType, moment)).join(", ");
  const strays = (
    edge: string,
  ): string => `SELECT * FROM (SELECT * FROM (${stored}) WHERE ${edge} NOT IN (${moments})) AS span
    ANTI JOIN (${periods}) AS period ON (keeps_from IS NULL OR keeps_from <= ${edge}) AND (keeps_to IS NULL OR ${edge} <= keeps_to)`;
  await refuseAny(
    work,
    {
      broken: "--backfill would overwrite changes that no snapshot made, between its time and the next snapshot's",
      remedy: `Check the time. If it is right, ${IN_ORDER_REMEDY}`,
    },
    namedSpans(work, `${strays("starts")} UNION ALL ${strays("stops")}`),
  );
}

interface Placed {
  readonly steps: readonly Step[];
  readonly loaded: readonly Time[];
  readonly rows: string;
  readonly stored: string;
}

/** Each snapshot is held against what the history shows at its moment, once those before it are loaded. */
async function guardMassClose(work: Derivation, { steps, loaded, rows, stored }: Placed, runs: Runs): Promise<void> {
  const closings = await runs.closings();
  const meetsStored = steps.filter(({ snapshot, moment }, index) => {
    const before = steps[index - 1];
    return snapshot && (!before?.snapshot || (before.moment !== moment && loaded.includes(moment)));
  });
  const keys = `${work.columns.keys}, step`;
  const counts = await work.engine.all<{ step: number; open_keys: bigint; found: bigint }>(`
    SELECT step, count(*) AS open_keys, count(is_sent) AS found FROM (${shownAt(work, stored, meetsStored)})
    LEFT JOIN (SELECT DISTINCT ${keys}, true AS is_sent FROM (${rowsOfSteps(rows, meetsStored)})) USING (${keys}) GROUP BY step`);
  for (const { step } of meetsStored) closings.delete(step);
  for (const { step, open_keys: open, found } of counts) {
    closings.set(Number(step), { open: Number(open), missing: Number(open) - Number(found) });
  }
  for (const { step, snapshot, moment } of steps) {
    const closing = closings.get(step);
    // An empty one that the history shows already was allowed before.
    if (snapshot?.rows === 0 && (closing || !loaded.includes(moment))) refuseMassClose(work, snapshot, "is empty");
    if (snapshot && closing) judgeMissing(work, snapshot, closing.missing, closing.open);
  }
}

/** The versions that all whole snapshots, these and those loaded, would make in the order of their times. */
export async function deriveBackfill(work: Derivation, { select, list }: Snapshots): Promise<Derived> {
  const { engine, columns, history } = work;
  const first = required(list[0], "a snapshot");
  const loaded = takenSince(history, snapshotLog(work.state).whole, first).map(({ moment }) => moment);
  const steps = timeline(list, loaded);
  const last = required(steps.at(-1), "a step");
  const stored = await work.keep(await storedSpans(work, first.moment, last.snapshot ? undefined : last.moment));
  const periods = keptPeriods(work, steps);
  await refuseUnrecorded(work, first, stored);
  await refuseOtherChanges(work, stored, periods, loaded);

  const runs = await findRuns(work, { steps, rows: rowsOfSteps(select, steps) });
  if (guardsMassClose(work)) await guardMassClose(work, { steps, loaded, rows: select, stored }, runs);
  const made = `${runSpans(work, runs.select)} UNION ALL
    SELECT ${columns.keys} ${columns.values()}, greatest(starts, keeps_from), least(stops, keeps_to), false
    FROM (${stored}) JOIN (${periods})
    ON (keeps_to IS NULL OR starts < keeps_to) AND (keeps_from IS NULL OR stops IS NULL OR stops > keeps_from)`;
  const changed = await countRows(
    engine,
    `(SELECT 1 AS changes FROM (${runs.select}) AS run LEFT JOIN (${stored}) AS span
      ON ${columns.sameKey("run", "span")} AND ${holdsAt(work, "span", "run.seen")}
      WHERE gone <> (span.starts IS NULL) OR (NOT gone AND NOT ${columns.same("all", "run", "span")}))`,
  );
  const [read, { duplicates }] = [sumOf(list, (snapshot) => snapshot.rows), runs];
  return {
    increment: incrementTo(work, made, stored),
    rows: { read, unchanged: read - duplicates - changed, duplicates },
  };
}
