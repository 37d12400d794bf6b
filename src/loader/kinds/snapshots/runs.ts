// One sort of all rows by key and step finds each key's runs of equal rows. The step 0 holds its open version.
import { countWhere } from "../../../engine/session.ts";
import { literal } from "../../../engine/types.ts";
import type { Derivation } from "../derivation.ts";
import { withoutRepeats } from "./rules.ts";
import { inScope } from "./scope.ts";
import { type Step, stepMoments } from "./spans.ts";

export interface Series {
  readonly steps: readonly Step[];
  /** The source's rows, with their `step`. */
  readonly rows: string;
  /** The open versions, as spans. */
  readonly open?: string;
  /** `scopeCovers`, with --scope. */
  readonly covers?: string;
}

export interface Runs {
  /**
   * `k*, v*, gone`, with the values of the run's last row. It is first `seen` at a moment, by a row that says when it
   * `changed`, or else `is_stored`. The key's next run is seen at `next_seen`, but the key may be `lost` at an earlier moment,
   * by missing from a snapshot. `ends_live` marks a run that follows a live one directly.
   */
  readonly select: string;
  readonly duplicates: number;
  /** How many rows change untracked values alone. */
  readonly retouched: number;
  /** By step: how many keys that it covers were open before it, and how many of them it lacks. */
  closings(): Promise<Map<number, { open: number; missing: number }>>;
}

/** All rows as `k*, v*, gone, changed, step, moment`, and `cover`: the next step that must hold the key, or close it. */
function lineOf(work: Derivation, { steps, open, covers }: Series, rows: string): string {
  const { columns, history, options } = work;
  const names = `${columns.keys} ${columns.values()}`;
  const all = `SELECT ${names}, gone, changed, step, moment FROM (${rows}) JOIN (${stepMoments(work, steps)}) USING (step)
    ${open ? `UNION ALL SELECT ${names}, false, ${literal(history.timeType, null)}, 0, starts FROM (${open})` : ""}`;
  if (options.keepMissing) return `SELECT *, ${literal("int", null)} AS cover FROM (${all})`;
  if (!covers)
    return `SELECT *, CASE WHEN NOT gone AND step < ${steps.length} THEN step + 1 END AS cover FROM (${all})`;
  return `SELECT sent.*, CASE WHEN NOT gone THEN held.cover END AS cover
    FROM (${all}) AS sent LEFT JOIN (${covers}) AS held ON sent.step = held.step AND ${inScope(work, "sent", "held")}`;
}

/** The last row of each run, with what the next one begins with. Also rows that the next one `repeats` or `retouches`. */
function edgesOf({ columns }: Derivation, line: string): string {
  const alike = (which: "tracked" | "all"): string =>
    columns.equal(
      which,
      (value) => value,
      (value) => `lead(${value}) OVER line`,
    );
  const compared = `SELECT *, lead(step) OVER line AS next_step,
      lead(moment) OVER line AS next_seen, first_value(moment) OVER line AS first_seen,
      lead(changed) OVER line AS next_changed, first_value(changed) OVER line AS first_changed,
      first_value(step) OVER line AS first_step, gone = lead(gone) OVER line AND ${alike("tracked")} AS is_alike,
      ${columns.hasUntracked ? `NOT ${alike("all")}` : "false"} AS retouches
    FROM (${line}) WINDOW line AS (PARTITION BY ${columns.keys} ORDER BY step)`;
  return `SELECT * FROM (
      SELECT *, next_step = step AS repeats, cover IS NOT NULL AND (next_step IS NULL OR cover < next_step) AS is_lost,
        next_step IS NULL OR NOT is_alike OR coalesce(cover < next_step, false) AS ends_run
      FROM (${compared})
    ) WHERE ends_run OR repeats OR retouches`;
}

function runsOf(work: Derivation, edges: string, steps: readonly Step[]): string {
  const { columns } = work;
  const lost = `SELECT step AS cover, moment AS cover_moment FROM (${stepMoments(work, steps)})`;
  return `SELECT ${columns.keys} ${columns.values()}, gone, step, next_seen,
      CASE WHEN is_lost THEN cover_moment END AS lost,
      coalesce(lag(next_seen) OVER line, first_seen) AS seen,
      CASE WHEN lag(step) OVER line IS NULL THEN first_changed ELSE lag(next_changed) OVER line END AS changed,
      lag(step) OVER line IS NULL AND first_step = 0 AS is_stored,
      coalesce(NOT lag(gone) OVER line AND NOT lag(is_lost) OVER line, false) AS ends_live
    FROM (SELECT * FROM (${edges}) WHERE ends_run) LEFT JOIN (${lost}) USING (cover)
    WINDOW line AS (PARTITION BY ${columns.keys} ORDER BY step)`;
}

async function closingsOf({ engine }: Derivation, line: string, edges: string): ReturnType<Runs["closings"]> {
  // A key that has moved to another scope in between is no longer this one's.
  const counts = await engine.all<{ cover: number; open_keys: bigint; missing: bigint }>(`
    SELECT cover, CAST(sum(opens) AS BIGINT) AS open_keys, CAST(sum(lacks) AS BIGINT) AS missing FROM (
      SELECT cover, 1 AS opens, 0 AS lacks FROM (${line})
      UNION ALL SELECT cover, CASE WHEN next_step < cover THEN -1 ELSE 0 END, CASE WHEN is_lost THEN 1 ELSE 0 END FROM (${edges})
    ) WHERE cover IS NOT NULL GROUP BY cover`);
  return new Map(
    counts.map((row) => [Number(row.cover), { open: Number(row.open_keys), missing: Number(row.missing) }]),
  );
}

export async function findRuns(work: Derivation, series: Series): Promise<Runs> {
  const { engine, keep, history } = work;
  const { steps } = series;
  async function attempt(rows: string): Promise<{ line: string; edges: string; repeats: number; retouched: number }> {
    const line = lineOf(work, series, rows);
    const edges = await keep(edgesOf(work, line));
    return { line, edges, ...(await countWhere(engine, edges, { repeats: "repeats", retouched: "NOT ends_run" })) };
  }

  let [found, duplicates] = [await attempt(series.rows), 0];
  if (found.repeats > 0) {
    const moments = steps.map(({ step, moment }) => `WHEN ${step} THEN ${literal(history.timeType, moment)}`);
    const distinct = await withoutRepeats(work, series.rows, `CASE step ${moments.join(" ")} END`);
    [found, duplicates] = [await attempt(distinct.select), distinct.duplicates];
  }
  const { line, edges, retouched } = found;
  const select = await keep(runsOf(work, edges, steps));
  return { select, duplicates, retouched, closings: () => closingsOf(work, line, edges) };
}

/** The live runs as spans with `is_new`, each from the snapshot that first has it. */
export function runSpans({ columns }: Derivation, runs: string): string {
  return `SELECT ${columns.keys} ${columns.values()}, seen AS starts, coalesce(lost, next_seen) AS stops,
    NOT is_stored AS is_new FROM (${runs}) WHERE NOT gone`;
}
