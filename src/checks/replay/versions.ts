// Reads the versions off a key's line: one for each stretch of moments in which it says the same.

import { literal } from "../../engine/types.ts";
import { endBefore } from "../../history/conditions.ts";
import type { Audit } from "../audit.ts";
import { type Replay, SO_FAR, withLine } from "./timeline.ts";

/** SQL: a time as a value of the validity columns. */
export function momentOf({ run, columns: { history } }: Audit, time: string): string {
  return history.timeType === "date" ? `CAST(${run.engine.dialect.localTime(time, history.timeZone)} AS DATE)` : time;
}

/**
 * Adds `starts` to the stretches. A row's own time counts if it lies after the start of the stretch before, and not
 * after its snapshot. Where it lies between that stretch's own time and its snapshot, it counts if that one's did.
 */
function withStarts({ audit, plan }: Replay, stretches: string): string {
  if (!plan.hasChangedAt) return `SELECT *, seen AS starts FROM ${stretches}`;
  const along = `PARTITION BY ${audit.columns.key} ORDER BY stretch`;
  const [ownBefore, seenBefore] = ["own", "seen"].map((name) => `lag(${name}) OVER (${along})`);
  const lastWith = (verdict: string): string =>
    `coalesce(max(CASE WHEN verdict = '${verdict}' THEN stretch END) OVER (${along} ${SO_FAR}), 0)`;
  return `SELECT *, if(${lastWith("own")} > ${lastWith("seen")}, own, seen) AS starts FROM (
      SELECT *, CASE
        WHEN own IS NULL THEN 'seen'
        WHEN ${seenBefore} IS NULL OR own > ${seenBefore} THEN 'own'
        WHEN own > ${ownBefore} THEN 'as before'
        ELSE 'seen'
      END AS verdict FROM ${stretches}
    )`;
}

/** A SELECT of the versions that a relation of statements adds up to, under our column names. */
export function selectVersions(replay: Replay, statements: string): string {
  const { audit, plan } = replay;
  const { key, history, all } = audit.columns;
  const along = `PARTITION BY ${key} ORDER BY n`;
  const differs = plan.tracked.map(({ name }) => `${name} IS DISTINCT FROM lag(${name}) OVER (${along})`);
  const changes = [`exists_then <> coalesce(lag(exists_then) OVER (${along}), false)`, ...differs];
  const sinceChange = `OVER (PARTITION BY ${key}, stretch ORDER BY n ${SO_FAR})`;
  const own = momentOf(audit, "changed");
  const next = `lead(starts) OVER (PARTITION BY ${key} ORDER BY stretch)`;
  const validity = new Map([
    [history.validFrom.id, "starts"],
    [
      history.validTo.id,
      `if(stops IS NULL, ${literal(history.timeType, history.openEnd)}, ${endBefore(history, "stops")})`,
    ],
  ]);
  return `${withLine(replay, statements)},
    moments AS (
      SELECT * FROM (
        SELECT *, lead(moment) OVER (${along}) AS next_moment
        FROM (SELECT *, act = 'row' AS exists_then, ${momentOf(audit, "counts_at")} AS moment FROM line)
      ) WHERE moment IS DISTINCT FROM next_moment
    ),
    counted AS (
      SELECT *, sum(is_change) OVER (${along} ${SO_FAR}) AS stretch, lead(is_change, 1, 1) OVER (${along}) AS is_last
      FROM (SELECT *, CASE WHEN ${changes.join(" OR ")} THEN 1 ELSE 0 END AS is_change FROM moments)
    ),
    stretches AS (
      SELECT * FROM (
        SELECT *, first_value(moment) ${sinceChange} AS seen,
          first_value(CASE WHEN ${own} <= moment THEN ${own} END) ${sinceChange} AS own
        FROM counted WHERE stretch > 0 AND (is_change = 1 OR is_last = 1)
      ) WHERE is_last = 1
    )
    SELECT ${all.map(({ id, name }) => `${validity.get(id) ?? name} AS ${name}`).join(", ")}
    FROM (SELECT *, ${next} AS stops FROM (${withStarts(replay, "stretches")})) WHERE exists_then`;
}
