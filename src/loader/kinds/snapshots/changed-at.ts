// --changed-at: a run starts at its row's own time, if that lies after the key's last change and not after the snapshot.
import { literal } from "../../../engine/types.ts";
import { parseValue } from "../../../engine/value-text.ts";
import type { Time } from "../../../history/time.ts";
import { noticeAny, refuseAny } from "../../refusal.ts";
import type { Derivation } from "../derivation.ts";
import { refusal } from "./rules.ts";
import { storedSpans } from "./spans.ts";
import type { SnapshotTime } from "./time.ts";

/** A correction would undo the change that a later row's time is held against. */
export function refuseSharedDays(snapshots: readonly SnapshotTime[]): void {
  const second = snapshots.find(({ moment }, index) => moment === snapshots[index - 1]?.moment);
  if (!second) return;
  throw refusal(
    `the snapshot of ${second.text} corrects another of the same day, which one load cannot do with --changed-at`,
    "Load that day's snapshots one at a time, or only its last. Or keep the history in timestamp columns.",
  );
}

/** Likewise where the first snapshot undoes a stored start, and a later one dates its change before that. */
export async function refuseUndoneStarts(
  work: Derivation,
  first: SnapshotTime,
  stored: string,
  runs: string,
): Promise<void> {
  const { columns, history } = work;
  const at = literal(history.timeType, first.moment);
  await refuseAny(
    work,
    {
      broken: `the snapshot of ${first.text} corrects a version, and a later one dates that key's next change no later, which one load cannot do with --changed-at`,
      remedy: "Load that snapshot by itself first, then the later ones.",
    },
    `SELECT ${columns.namedKey()} FROM (SELECT * FROM (${runs}) WHERE seen > ${at} AND changed <= ${at})
      SEMI JOIN (SELECT * FROM (${stored}) WHERE starts = ${at}) USING (${columns.keys})
      SEMI JOIN (SELECT * FROM (${runs}) WHERE (NOT is_stored AND seen = ${at}) OR lost = ${at}) USING (${columns.keys})`,
  );
}

/** The runs with `closed`: when their key's last closed version stopped, where that can matter. */
async function withLastClose(work: Derivation, runs: string): Promise<string> {
  const { engine, columns, history } = work;
  const { keys } = columns;
  const newcomers = `SELECT ${keys}, min(changed) AS earliest FROM (${runs}) GROUP BY ${keys} HAVING NOT bool_or(is_stored)`;
  const { earliest } = await engine.one<{ earliest: string | null }>(
    `SELECT CAST(min(earliest) AS VARCHAR) AS earliest FROM (${newcomers})`,
  );
  if (earliest === null || !work.base) return `SELECT *, CASE WHEN false THEN seen END AS closed FROM (${runs})`;
  const stored = await storedSpans(work, parseValue(history.timeType, earliest) as Time | undefined);
  const closes = `SELECT ${keys}, max(stops) AS closed FROM (${stored}) SEMI JOIN (${newcomers}) USING (${keys}) GROUP BY ${keys}`;
  return `SELECT * FROM (${runs}) LEFT JOIN (${closes}) USING (${keys})`;
}

/** `runSpans`, each from its own time where that can be. */
export async function backdatedSpans(work: Derivation, runs: string): Promise<string> {
  const { columns, options } = work;
  const line = `(PARTITION BY ${columns.keys} ORDER BY step)`;
  const before = (name: string): string => `lag(${name}) OVER line`;
  const changes = `SELECT *, coalesce(changed <= seen, false) AS is_past
    FROM (${await withLastClose(work, runs)}) WHERE NOT gone OR ends_live`;
  // The run before starts at its own time or at its snapshot's. A time between those two is usable just if its own was.
  const judged = `SELECT *, CASE
        WHEN NOT is_past THEN false
        WHEN ${before("step")} IS NULL THEN closed IS NULL OR changed > closed
        WHEN changed > coalesce(${before("lost")}, ${before("seen")}) THEN true
        WHEN ${before("lost")} IS NOT NULL OR NOT ${before("is_past")} OR changed <= ${before("changed")} THEN false
      END AS usable
    FROM (${changes}) WINDOW line AS ${line}`;
  const last = (verdict: string): string => `max(CASE WHEN ${verdict} THEN step ELSE -1 END) OVER line`;
  const dated = await work.keep(`SELECT *,
      CASE WHEN ${last("usable")} > ${last("NOT usable")} THEN changed ELSE seen END AS starts
    FROM (${judged}) WINDOW line AS ${line}`);
  await noticeAny(
    work,
    `Some changes start at the snapshot's time, as their ${options.changedAt} is NULL, later than that, ` +
      "or not after the key's last change.",
    `SELECT ${columns.namedKey()} FROM (${dated}) WHERE NOT is_stored AND starts IS DISTINCT FROM changed`,
  );
  return `SELECT ${columns.keys} ${columns.values()}, starts, stops, NOT is_stored AS is_new
    FROM (SELECT *, coalesce(lost, lead(starts) OVER ${line}) AS stops FROM (${dated})) WHERE NOT gone`;
}
