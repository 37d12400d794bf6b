// Places a source's snapshots among those loaded, and picks the way to derive their versions.
import { sumOf } from "../../../collections.ts";
import { required } from "../../../errors.ts";
import { formatInstant, snapshotLog } from "../../../history/snapshot-log.ts";
import type { LoadState } from "../../../history/state.ts";
import type { Source } from "../../../sources/open.ts";
import { counted } from "../../../text.ts";
import type { Derivation, Derived } from "../derivation.ts";
import { backfillObstacles, cannotBackfill, deriveBackfill, REBUILD_REMEDY } from "./backfill.ts";
import { refuseAltered, sortOlder } from "./rerun.ts";
import { guardsMassClose, refusal, refuseMassClose } from "./rules.ts";
import { lastCovering, scopeDigests, withScopes } from "./scope.ts";
import { deriveFromSeries } from "./series.ts";
import { deriveFromSnapshot } from "./single.ts";
import { readSnapshots, type Snapshot, type Snapshots } from "./source.ts";
import { IN_ORDER_REMEDY, isBefore, lastSnapshot, momentOf, takenSince, withSnapshots } from "./time.ts";

type Outcome = Partial<Derived> & { readonly state: LoadState };

const NO_ROWS = { read: 0, unchanged: 0, duplicates: 0 };

function withSkipped({ rows = NO_ROWS, ...outcome }: Outcome, skipped: readonly Snapshot[]): Outcome {
  const count = sumOf(skipped, (snapshot) => snapshot.rows);
  return { ...outcome, rows: { ...rows, read: rows.read + count, unchanged: rows.unchanged + count } };
}

async function backfill(work: Derivation, { select, list }: Snapshots): Promise<Outcome> {
  const { run, history, state } = work;
  const loaded = takenSince(history, snapshotLog(state).whole, required(list[0], "a snapshot"));
  const instants = new Map(loaded.map(({ moment, time }) => [moment, BigInt(time)]));
  const overtaken = list.filter((snapshot) => isBefore(history, snapshot, instants.get(snapshot.moment)));
  const placed = list.filter((snapshot) => !overtaken.includes(snapshot));
  const again = placed.filter(({ moment }) => instants.has(moment));
  if (overtaken[0]) run.notice(`${some(overtaken)} cannot show in the history: a later one of the same day is loaded.`);
  if (again[0])
    run.notice(`${some(again)} will replace what was loaded for the same time. Any difference corrects it.`);
  if (placed.length === 0) return withSkipped({ state }, overtaken);
  const derived = await deriveBackfill(work, { select, list: placed });
  return withSkipped({ ...derived, state: withSnapshots(work, placed, { isLate: true }) }, overtaken);
}

function some(snapshots: readonly Snapshot[]): string {
  const [first, last] = [snapshots[0]?.text, snapshots.at(-1)?.text];
  return snapshots.length === 1
    ? `The snapshot of ${first}`
    : `${counted(snapshots.length, "snapshot")} of ${first} to ${last}`;
}

/** Refuses snapshots from before the `last`, unless they are those of a folder that was loaded before. */
async function skipOlder(work: Derivation, { select, list }: Snapshots, last: bigint): Promise<void> {
  const { options, history } = work;
  const isSeries = options.atColumn !== undefined;
  const { unknown, shown } = isSeries ? sortOlder(work, list) : { unknown: list, shown: [] };
  const [late] = unknown;
  const obstacle = backfillObstacles(work)(late ?? required(list[0], "a snapshot"));
  if (late && obstacle && options.backfill) throw cannotBackfill(late, obstacle);
  if (late) {
    const isSameDay = momentOf(history, last) === late.moment;
    const remedy = obstacle
      ? `${IN_ORDER_REMEDY} --backfill cannot place it, as ${obstacle}.`
      : `add --backfill, which ${isSameDay ? "lets the day's later snapshot stand" : "puts it in its place"}. Or ${IN_ORDER_REMEDY}`;
    const whose = options.scope?.length ? "that may have covered its scope" : "";
    throw refusal(
      `${isSeries ? "a snapshot's" : "its"} time, ${late.text}, is before the last snapshot's${whose && ` ${whose}`}, ${formatInstant(last)}`,
      `Check ${isSeries ? "--at-column" : "--at"}. If it is right, ${remedy}`,
    );
  }
  const alone = options.scope?.length ? "If it has gained a late scope, load that by itself first. " : "";
  const remedy = `If it is wrong, take it out of the source. ${alone}If it is a correction, ${obstacle ? REBUILD_REMEDY : "add --backfill."}`;
  if (shown.length > 0) await refuseAltered(work, { select, list: shown }, remedy);
  work.run.notice(`Skipped, as loaded before: ${some(list).replace(/^The/, "the")}.`);
}

function noticeCorrection({ run, options, history }: Derivation, first: Snapshot, last: bigint | undefined): void {
  if (last === undefined || first.instant > last || first.moment !== momentOf(history, last)) return;
  if (options.atColumn !== undefined) {
    run.notice(`${some([first])} will replace what was loaded for the same time. Any difference corrects it.`);
    return;
  }
  const stays =
    options.changedAt === undefined ? "" : ` Versions that it started earlier, by ${options.changedAt}, stay.`;
  run.notice(
    `This snapshot is no later than the last one, of ${formatInstant(last)}, so it corrects that load and keeps no ` +
      `history of the difference.${stays} If it is a later state, undo this load with rollback, and give its own time with --at.`,
  );
}

async function append(work: Derivation, { select, list }: Snapshots): Promise<Outcome> {
  const { options, history, state } = work;
  const digests = await scopeDigests(work, select);
  const last = lastCovering(work, digests);
  const older = list.filter((snapshot) => isBefore(history, snapshot, last));
  if (last !== undefined && older.length > 0) await skipOlder(work, { select, list: older }, last);
  const newer = list.slice(older.length);
  const [first] = newer;
  if (!first) return withSkipped({ state }, older);
  const empty = newer.find(({ rows }) => rows === 0);
  if (empty) refuseMassClose(work, empty, "is empty");

  const isLate = isBefore(history, first, lastSnapshot(state));
  const isPlain = newer.length === 1 && !options.scope?.length && options.changedAt === undefined;
  const derived = isPlain
    ? await deriveFromSnapshot(work, select, first)
    : await deriveFromSeries(work, { select, list: newer });
  noticeCorrection(work, first, last);
  const scopes = withScopes(work, digests, (newer.at(-1) ?? first).instant);
  return withSkipped({ ...derived, state: withSnapshots(work, newer, { isLate, scopes }) }, older);
}

/** The versions that the source's snapshots imply, and the state that remembers their times. */
export async function deriveFromSnapshots(work: Derivation, source: Source): Promise<Outcome> {
  const { options, history, state } = work;
  const snapshots = await readSnapshots(work, source);
  const { list } = snapshots;
  if (list.length === 0) {
    if (guardsMassClose(work)) {
      throw refusal(
        "the source is empty, so it holds no snapshot",
        "Check the extract, and any --where. With --allow-mass-close, such a load changes nothing.",
      );
    }
    return { rows: NO_ROWS, state };
  }
  if (!options.backfill) return append(work, snapshots);
  const obstacleTo = backfillObstacles(work);
  // What the history is clear about lies after all that it is not.
  const clear = list.findIndex((snapshot) => obstacleTo(snapshot) === undefined);
  const last = snapshotLog(state).whole.at(-1);
  const late = list[clear];
  if (last === undefined || !late || !isBefore(history, late, last)) return append(work, snapshots);
  const older = list.slice(0, clear);
  if (older.length > 0) await skipOlder(work, { ...snapshots, list: older }, last);
  return withSkipped(await backfill(work, { ...snapshots, list: list.slice(clear) }), older);
}
