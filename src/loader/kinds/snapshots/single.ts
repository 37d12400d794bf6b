import { countWhere } from "../../../engine/session.ts";
import { literal } from "../../../engine/types.ts";
import { endBefore, endTimeBefore, isOpen, periodFilters } from "../../../history/conditions.ts";
import { withoutComputed } from "../../../history/settings.ts";
import { formatTime, type Time } from "../../../history/time.ts";
import { storedTable } from "../../context.ts";
import { refuseAny } from "../../refusal.ts";
import type { Derivation, Derived } from "../derivation.ts";
import { judgeMissing, withoutRepeats } from "./rules.ts";
import type { Snapshot } from "./source.ts";
import { LATE_SNAPSHOT_REMEDY } from "./time.ts";

interface Comparison {
  readonly changes: string;
  /** Open keys that the snapshot lacks. */
  readonly missing: number;
  /** The snapshot's rows with no open version, and those that change the table. */
  readonly unknown: number;
  readonly changed: number;
}

/** The versions that are open, and those that end just before `at`, as a load of that same time leaves them. */
async function recentVersions(work: Derivation, at: Time): Promise<{ open: string; ended: string; openKeys: number }> {
  const { engine, columns, history, target } = work;
  const lastEnd = endTimeBefore(history, at);
  const filters = periodFilters(history, lastEnd, undefined);
  const fields = withoutComputed(target.schema.fields, history);
  const rows = columns.versions((await engine.readTable({ ...storedTable(work), fields, filters })).select);
  const [open, end] = [isOpen(history, "ends"), literal(history.timeType, lastEnd)];
  const later = `starts > ${literal(history.timeType, at)} OR (NOT ${open} AND ends > ${end})`;
  const ended = `NOT ${open} AND ends = ${end} AND starts < ${literal(history.timeType, at)}`;
  const counts = await countWhere(engine, rows, { open, later, ended });
  if (counts.later > 0) {
    await refuseAny(
      work,
      {
        broken: `the table holds changes later than the snapshot's time, ${formatTime(at, history.timeType)}`,
        remedy: LATE_SNAPSHOT_REMEDY,
      },
      columns.increment(`SELECT *, false AS removes FROM (${rows}) WHERE ${later}`),
    );
  }
  return {
    open: `SELECT * FROM (${rows}) WHERE ${open}`,
    ended: `SELECT * FROM (${rows}) WHERE ${counts.ended > 0 ? ended : "false"}`,
    openKeys: counts.open,
  };
}

/**
 * The keys whose row is not the open one, with the new values `v*` and the open version's `starts, old_v*`.
 * `gone` is NULL for a key that the snapshot lacks, and `starts` for one with no open version.
 */
function differences({ columns, options }: Derivation, snapshot: string, open: string): string {
  const same = (which: "tracked" | "all"): string =>
    `coalesce(NOT gone, false) AND starts IS NOT NULL AND ${columns.same(which, "taken", "kept")}`;
  return `SELECT ${columns.keys}, gone, starts, ${same("tracked")} AS continues
      ${columns.values((value) => `taken.${value} AS ${value}, kept.${value} AS old_${value}`)}
    FROM (${open}) AS kept ${options.keepMissing ? "RIGHT" : "FULL"} JOIN (${snapshot}) AS taken USING (${columns.keys})
    WHERE NOT (${same("all")})`;
}

/** Keeps the differences, and counts them. */
async function compare(work: Derivation, snapshot: string, rows: number, open: string): Promise<Comparison> {
  const { name } = await work.engine.keepJoin({
    key: work.history.key.map(({ type }, index) => ({ name: `k${index}`, type })),
    left: open,
    right: snapshot,
    rightRows: rows,
    select: (kept, taken) => differences(work, taken, kept),
  });
  const changes = `SELECT * FROM ${name}`;
  const counts = await countWhere(work.engine, changes, {
    missing: "gone IS NULL",
    unknown: "starts IS NULL",
    changed: "NOT gone OR (gone AND starts IS NOT NULL)",
  });
  return { changes, ...counts };
}

/** Whether a whole snapshot has each key once. Counts show it for the open keys, which spares grouping them. */
async function hasNoRepeats(work: Derivation, found: Comparison, rows: number, openKeys: number): Promise<boolean> {
  if (rows - found.unknown !== openKeys - found.missing) return false;
  const repeats = await work.engine.all(`SELECT 1 AS repeated FROM (${found.changes}) WHERE starts IS NULL
    GROUP BY ${work.columns.keys} HAVING count(*) > 1 LIMIT 1`);
  return repeats.length === 0;
}

/** What each difference does to the history. A version that a load of the same time opened or closed is put right. */
function versionsOf({ columns, history }: Derivation, changes: string, ended: string, time: Time): string {
  const { keys, openEnd } = columns;
  const at = literal(history.timeType, time);
  const returns = columns.same("tracked", "changed", "ended");
  // A row's version is the one it continues, or the one it returns to, or else a new one.
  const placed = `SELECT changed.*, CASE
        WHEN gone IS NULL OR gone THEN NULL
        WHEN continues THEN changed.starts
        WHEN ended.starts IS NOT NULL AND ${returns} THEN ended.starts
        ELSE ${at} END AS new_starts
    FROM (${changes}) AS changed LEFT JOIN (${ended}) AS ended USING (${keys})`;
  return `WITH placed AS (${placed})
    SELECT ${keys} ${columns.values()}, new_starts AS starts, ${openEnd} AS ends, false AS removes
    FROM placed WHERE new_starts IS NOT NULL
    UNION ALL
    SELECT ${keys} ${columns.values((value) => `old_${value}`)}, starts, ${endBefore(history, at)}, starts = ${at}
    FROM placed WHERE starts IS NOT NULL AND starts IS DISTINCT FROM new_starts`;
}

/** The versions that make the table agree with one snapshot. It takes a join, where a series takes a sort. */
export async function deriveFromSnapshot(work: Derivation, rows: string, snapshot: Snapshot): Promise<Derived> {
  const { engine, columns, history, options, base } = work;
  const { moment: at, rows: read } = snapshot;
  const all = `SELECT ${columns.keys} ${columns.values()}, gone FROM (${rows}) WHERE taken = ${snapshot.taken}`;
  if (!base) {
    const { select, duplicates } = await withoutRepeats(work, all);
    const versions = `SELECT *, ${literal(history.timeType, at)} AS starts, ${columns.openEnd} AS ends, false AS removes
      FROM (${select}) WHERE NOT gone`;
    const { gone } = await countWhere(engine, select, { gone: "gone" });
    return { increment: columns.increment(versions), rows: { read, unchanged: gone, duplicates } };
  }

  const { open, ended, openKeys } = await recentVersions(work, at);
  let found = options.keepMissing ? undefined : await compare(work, all, read, open);
  let duplicates = 0;
  if (!found || !(await hasNoRepeats(work, found, read, openKeys))) {
    const distinct = await withoutRepeats(work, all);
    found = await compare(work, distinct.select, read - distinct.duplicates, open);
    duplicates = distinct.duplicates;
  }
  const { changes, missing, changed } = found;
  judgeMissing(work, snapshot, missing, openKeys);
  return {
    increment: columns.increment(versionsOf(work, changes, ended, at)),
    rows: { read, unchanged: read - duplicates - changed, duplicates },
  };
}
