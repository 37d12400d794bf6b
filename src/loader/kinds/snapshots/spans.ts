// Snapshots in a row are numbered by `step`, from 1. A span is `k*, v*, starts, stops`: values, and the first moments
// at which they hold and no longer hold. `stops` is NULL while they still do.

import { literal } from "../../../engine/types.ts";
import { endBefore, endTimeBefore, isOpen, periodFilters, stopsAfter, timeAfter } from "../../../history/conditions.ts";
import { withoutComputed } from "../../../history/settings.ts";
import type { Time } from "../../../history/time.ts";
import { storedTable } from "../../context.ts";
import type { Derivation } from "../derivation.ts";
import type { Snapshot } from "./source.ts";

export interface Step {
  readonly step: number;
  readonly moment: Time;
  /** Absent for one that was loaded before. */
  readonly snapshot?: Snapshot;
}

export function stepsOf(snapshots: readonly Snapshot[]): Step[] {
  return snapshots.map((snapshot, index) => ({ step: index + 1, moment: snapshot.moment, snapshot }));
}

export function valuesTable(names: string, rows: readonly (readonly (string | number)[])[]): string {
  return `SELECT * FROM (VALUES ${rows.map((row) => `(${row.join(", ")})`).join(", ")}) AS listed(${names})`;
}

/** `step, moment` */
export function stepMoments({ history }: Derivation, steps: readonly Step[]): string {
  return valuesTable(
    "step, moment",
    steps.map(({ step, moment }) => [step, literal(history.timeType, moment)]),
  );
}

/** The source's rows of these steps, with their `step`. */
export function rowsOfSteps(rows: string, steps: readonly Step[]): string {
  const filled = steps.flatMap(({ step, snapshot }) => (snapshot?.rows ? [[snapshot.taken, step]] : []));
  if (filled.length === 0) return `SELECT *, 1 AS step FROM (${rows}) WHERE false`;
  return `SELECT * FROM (${rows}) JOIN (${valuesTable("taken, step", filled)}) USING (taken)`;
}

/** The stored versions that hold at some time from just before `first` to `last`, as spans. `first` may be open too. */
export async function storedSpans(work: Derivation, first: Time | undefined, last?: Time): Promise<string> {
  const { engine, columns, history, target } = work;
  const { timeType } = history;
  const filters = first === undefined ? [] : periodFilters(history, endTimeBefore(history, first), last);
  const fields = withoutComputed(target.schema.fields, history);
  const { select } = await engine.readTable({ ...storedTable(work), fields, filters });
  return `SELECT * FROM (
      SELECT ${columns.keys} ${columns.values()}, starts,
        CASE WHEN NOT ${isOpen(history, "ends")} THEN ${timeAfter(history, "ends")} END AS stops
      FROM (${columns.versions(select)})
    ) WHERE (stops IS NULL OR (stops > starts ${first === undefined ? "" : `AND stops >= ${literal(timeType, first)}`}))
      ${last === undefined ? "" : `AND starts <= ${literal(timeType, last)}`}`;
}

/** SQL: the span holds at the moment. */
export function holdsAt({ history }: Derivation, span: string, moment: string): string {
  return `${span}.starts <= ${moment} AND ${stopsAfter(history, `${span}.stops`, moment)}`;
}

/** What the spans hold at each of the steps: `k*, v*, step`. */
export function shownAt(work: Derivation, spans: string, steps: readonly Step[]): string {
  const { columns } = work;
  return `SELECT ${columns.keys} ${columns.values()}, step
    FROM (${spans}) AS span JOIN (${stepMoments(work, steps)}) AS steps ON ${holdsAt(work, "span", "steps.moment")}`;
}

/** A span as rows to show, under the table's names. */
export function namedSpans({ columns, history }: Derivation, spans: string): string {
  return columns.increment(`SELECT *, coalesce(${endBefore(history, "stops")}, ${columns.openEnd}) AS ends,
    false AS removes FROM (${spans})`);
}

/**
 * The increment that turns the `stored` spans into those `made`, which also have `is_new`. Neighbours with equal
 * tracked values become one version, with the later's untracked values, unless neither is new.
 */
export function incrementTo({ columns, history }: Derivation, made: string, stored: string): string {
  const { keys } = columns;
  const line = `(PARTITION BY ${keys} ORDER BY starts)`;
  const alike = columns.equal(
    "tracked",
    (value) => value,
    (value) => `lead(${value}) OVER line`,
  );
  const lastParts = `SELECT * FROM (
      SELECT *, first_value(starts) OVER line AS first_starts, lead(starts) OVER line AS next_starts,
        coalesce(stops = lead(starts) OVER line AND (is_new OR lead(is_new) OVER line) AND ${alike}, false) AS goes_on
      FROM (${made}) WHERE stops IS NULL OR stops > starts WINDOW line AS ${line}
    ) WHERE NOT goes_on`;
  const versions = `SELECT ${keys} ${columns.values()}, stops, true AS is_made,
      coalesce(lag(next_starts) OVER ${line}, first_starts) AS begins FROM (${lastParts})`;
  return columns.increment(`SELECT ${keys} ${columns.values((value) => `made.${value}`)}, begins AS starts,
      coalesce(${endBefore(history, "made.stops")}, ${columns.openEnd}) AS ends, is_made IS NULL AS removes
    FROM (${versions}) AS made
    FULL JOIN (SELECT ${keys} ${columns.values()}, starts AS begins, stops, true AS is_kept FROM (${stored})) AS kept
    USING (${keys}, begins)
    WHERE is_made IS NULL OR is_kept IS NULL OR (made.stops IS DISTINCT FROM kept.stops)
      OR NOT ${columns.same("all", "made", "kept")}`);
}
