import { isDeepStrictEqual } from "node:util";
import { required } from "../errors.ts";
import { NO_CHANGE, resultOf } from "../loader/load.ts";
import type { LoadResult } from "../loader/options.ts";
import { type PulledFile, readRows } from "../sources/databases/read-rows.ts";
import type { Relation } from "../sources/databases/relation.ts";
import type { Job, PullResult } from "./job.ts";
import { discard, fromLatestPosition, hasRows, loadBatch, readBatch } from "./load.ts";
import {
  type Hwm,
  hwmOf,
  lastSoundPoint,
  type Mark,
  markAt,
  movingMark,
  type Position,
  pointOf,
  sameMark,
} from "./mark.ts";

/** Conditions that cover the whole relation. The last window has no end, and rows without a value have their own. */
async function* windowsOf(job: Job, relation: Relation): AsyncGenerator<string> {
  const hwm = hwmOf(job, relation);
  let after: bigint | undefined;
  let rest = await hwm.extent(after, undefined);
  const ceiling = rest?.max;
  while (rest && ceiling !== undefined) {
    const end = hwm.windowEnd(rest.min, ceiling);
    if (end === ceiling) break;
    yield hwm.between(after, end);
    after = end;
    rest = await hwm.extent(after, ceiling);
  }
  yield hwm.between(after, undefined);
  if (await relation.has(hwm.isNull)) yield hwm.isNull;
}

/** The strategies `snapshot` and `snapshot_batch`: everything, as one load. */
export function pullSnapshot(job: Job): Promise<LoadResult> {
  const { run, settings } = job;
  return fromLatestPosition(job, async (position) => {
    const batch = await readBatch(job, position, async (relation, stage) => {
      const files: PulledFile[] = [];
      for await (const filter of job.strategy === "snapshot" ? ["true"] : windowsOf(job, relation)) {
        files.push(...(await readRows(run, stage, { relation, settings, columns: relation.columns, filter })));
      }
      return { files };
    });
    return loadBatch(job, position, batch);
  });
}

interface Window {
  readonly filter: string;
  /** The mark once it is loaded. */
  readonly mark: Mark | undefined;
  /** Where the run stops: the greatest value seen at its start. Undefined after the last window. */
  readonly ceiling: bigint | undefined;
  /** Whether rows lie in the future. The last window takes them too. */
  readonly hasFuture: boolean;
}

interface LoadedWindow extends Window {
  readonly markBefore: Mark | undefined;
  readonly result: LoadResult;
}

/** Where a read starts. A mark in the future is taken back. */
function startOf(
  job: Job,
  hwm: Hwm,
  position: Position,
  now: bigint | undefined,
): { start?: bigint; goesBack: boolean } {
  const { mark, table } = position;
  if (job.resetMark || !mark) return { goesBack: job.resetMark && table !== undefined };
  const point = pointOf(job, hwm, mark);
  if (now === undefined || point <= now) return { start: point, goesBack: false };
  const start = lastSoundPoint(job, hwm, position, now);
  job.run.notice(
    `The saved mark, ${mark.value}, lies in the future, so changes may have been missed. ` +
      `Reading again from ${start === undefined ? "the start" : markAt(hwm, start).value}.`,
  );
  return { start, goesBack: true };
}

/** The values above `start` that a mark may pass: none that lies in the future, or later changes would fall below it. */
async function unread(
  job: Job,
  hwm: Hwm,
  start: bigint | undefined,
  previous: Window | undefined,
): Promise<{ rest: Awaited<ReturnType<Hwm["extent"]>>; hasFuture: boolean }> {
  const all = await hwm.extent(start, previous?.ceiling);
  const now = all && !previous ? await hwm.now() : undefined;
  if (!all || now === undefined || all.max <= now) return { rest: all, hasFuture: previous?.hasFuture ?? false };
  const zone = hwm.axis.type === "timestamptz" ? "" : " If they are of another zone, set that one in session_init.";
  job.run.notice(
    `Some values of ${hwm.column} lie in the future, up to ${markAt(hwm, all.max).value}. ` +
      `The mark stays below them, so every run reads those rows.${zone}`,
  );
  return { rest: await hwm.extent(start, now), hasFuture: true };
}

/** The next window above the saved mark. It starts at the next value that exists, so empty stretches cost nothing. */
async function nextWindow(job: Job, relation: Relation, position: Position, previous?: Window): Promise<Window> {
  const { run, settings, options } = job;
  const hwm = hwmOf(job, relation);
  const now = await hwm.now();
  const { start, goesBack } = startOf(job, hwm, position, now);
  const saved = goesBack ? undefined : position.mark;
  const { rest, hasFuture } = await unread(job, hwm, start, previous);
  const ceiling = rest && (previous?.ceiling ?? rest.max);
  // The windows of a dry run could not build on each other, and below the old mark old rows would undo newer ones.
  const inOneLoad = options.dryRun || goesBack;
  const end = rest && ceiling !== undefined && !inOneLoad ? hwm.windowEnd(rest.min, ceiling) : (ceiling ?? start);
  const isLast = !rest || end === ceiling;
  if (!previous && !rest && saved && start !== undefined && !(await relation.has(hwm.between(start - 1n, now)))) {
    run.notice(
      `No ${hwm.column} in ${relation.location} reaches the saved mark, ${saved.value}. ` +
        "If the source was restored or renumbered, run once with --reset-mark.",
    );
  }
  if (rest && !job.offset && (await relation.database.hasOpenWriter?.())) {
    run.notice(
      `A transaction that writes to ${relation.location} is still open. Any of its rows below the new mark will be ` +
        `missed. Set offset in ${settings.section} above the longest such delay, or to 0 if none can be.`,
    );
  }

  // What is read again goes into one load with all that was loaded after it, or it could undo that.
  const looksBack = !previous || !sameMark(previous.mark, saved);
  const ranges = [
    end === undefined ? "false" : hwm.between(looksBack && start !== undefined ? start - hwm.offset : start, end),
  ];
  if (isLast && hasFuture) ranges.push(hwm.between(now, undefined));
  if (looksBack && (await relation.has(hwm.isNull))) {
    ranges.push(hwm.isNull);
    run.notice(
      `Some rows have no ${hwm.column}, so every run reads them. ` +
        `To give them a value, set hwm in ${settings.section} to a coalesce(...).`,
    );
  }
  return {
    filter: ranges.map((range) => `(${range})`).join(" OR "),
    mark: end === undefined || (saved && end === start) ? saved : markAt(hwm, end),
    ceiling: isLast ? undefined : ceiling,
    hasFuture,
  };
}

async function loadWindow(job: Job, position: Position, previous: Window | undefined): Promise<LoadedWindow> {
  const { run, settings } = job;
  const batch = await readBatch(job, position, async (relation, stage) => {
    const window = await nextWindow(job, relation, position, previous);
    const files = await readRows(run, stage, { relation, settings, columns: relation.columns, filter: window.filter });
    return { window, files };
  });
  const loaded = { ...batch.window, markBefore: position.mark };
  const hasNews =
    hasRows(batch) || !sameMark(loaded.mark, position.mark) || !isDeepStrictEqual(batch.policies, position.policies);
  if (position.table && !hasNews && !job.options.resetState) {
    await discard(batch);
    const status = job.options.dryRun ? "dry-run" : "unchanged";
    return { ...loaded, result: resultOf(run, { status, table: position.table, ...NO_CHANGE }) };
  }
  return { ...loaded, result: await loadBatch(job, position, batch, movingMark(job, position.mark, loaded.mark)) };
}

/** The strategies `incremental` and `incremental_batch`. Each window is one commit, which holds its mark. */
export async function pullIncrements(job: Job): Promise<PullResult> {
  const later = { ...job, resetMark: false, options: { ...job.options, resetState: false } };
  const first = await fromLatestPosition(job, (position) => loadWindow(job, position, undefined));
  let [last, total, loads] = [first, first.result, 1];
  for (; last.ceiling !== undefined; loads++) {
    last = await fromLatestPosition(job, (position) => loadWindow(later, position, last));
    total = together(total, last.result);
  }
  const [before, after] = [first.markBefore?.value ?? null, last.mark?.value ?? null];
  return { ...total, loads, mark: { column: required(job.hwm, "hwm"), before, after } };
}

function together(earlier: LoadResult, later: LoadResult): LoadResult {
  const added = <T extends Record<string, number>>(a: T, b: T): T =>
    Object.fromEntries(Object.entries(a).map(([name, count]) => [name, count + (b[name] ?? 0)])) as T;
  return {
    ...later,
    status: earlier.status === "committed" ? earlier.status : later.status,
    rows: added(earlier.rows, later.rows),
    files: added(earlier.files, later.files),
  };
}
