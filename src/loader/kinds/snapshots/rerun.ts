// A folder of dated snapshots is read again when it has gained one. Those loaded before are skipped, if they still agree.
import { required } from "../../../errors.ts";
import { ascending, RECENT_KEPT, snapshotLog } from "../../../history/snapshot-log.ts";
import { refuseAny } from "../../refusal.ts";
import type { Derivation } from "../derivation.ts";
import { heldScopes, inScope } from "./scope.ts";
import type { Snapshot, Snapshots } from "./source.ts";
import { holdsAt, rowsOfSteps, shownAt, stepMoments, stepsOf, storedSpans } from "./spans.ts";
import { isPartial, takenSince } from "./time.ts";

/** Sorts older snapshots into those that were never loaded, and those that the history must still show. */
export function sortOlder(work: Derivation, older: readonly Snapshot[]): { unknown: Snapshot[]; shown: Snapshot[] } {
  const { history, options } = work;
  const { whole, partial, cut } = snapshotLog(work.state);
  const first = required(older[0], "a snapshot");
  const lastOfMoments = (instants: readonly bigint[]) =>
    new Map(takenSince(history, instants, first).map(({ moment, time }) => [moment, time]));
  const known = ascending([...whole, ...partial]);
  const [lastWhole, lastOfAll, instants] = [lastOfMoments(whole), lastOfMoments(known), new Set(known)];
  // Before the recorded times, only the rows can tell.
  const oldest = isPartial(options) && partial.length >= RECENT_KEPT ? partial[0] : cut && known[0];
  const isKnown = ({ instant, moment, isWholeDay }: Snapshot): boolean =>
    instants.has(instant) ||
    (isWholeDay ? lastOfAll.has(moment) : instant < (lastWhole.get(moment) ?? instant)) ||
    (oldest !== undefined && instant < oldest);
  const isShown = ({ instant, moment, isWholeDay }: Snapshot, index: number): boolean =>
    older[index + 1]?.moment !== moment && (isWholeDay || instant >= (lastOfAll.get(moment) ?? instant));
  return { unknown: older.filter((each) => !isKnown(each)), shown: older.filter(isShown) };
}

/** Refuses snapshots that differ from the history at their times, in tracked values or in the keys that they cover. */
export async function refuseAltered(work: Derivation, { select, list }: Snapshots, remedy: string): Promise<void> {
  const { columns, options } = work;
  const { keys } = columns;
  const steps = stepsOf(list);
  const moments = stepMoments(work, steps);
  const rows = rowsOfSteps(select, steps);
  const dated = `SELECT * FROM (${rows}) JOIN (${moments}) USING (step)`;
  // A later snapshot's own times may have changed what holds at this one's, so its rows need only have held once.
  const isBackdated = options.changedAt !== undefined;
  const stored = await work.keep(
    await storedSpans(work, isBackdated ? undefined : list[0]?.moment, list.at(-1)?.moment),
  );
  const holds = isBackdated ? "span.starts <= sent.moment" : holdsAt(work, "span", "sent.moment");
  const differing = [
    `SELECT ${keys}, step FROM (SELECT * FROM (${dated}) WHERE NOT gone) AS sent ANTI JOIN (${stored}) AS span
      ON ${columns.sameKey("sent", "span")} AND ${holds} AND ${columns.same("tracked", "sent", "span")}`,
  ];
  if (!isBackdated) {
    let shown = shownAt(work, stored, steps);
    differing.push(
      `SELECT ${keys}, step FROM (SELECT * FROM (${rows}) WHERE gone) SEMI JOIN (${shown}) USING (${keys}, step)`,
    );
    if (options.scope?.length) {
      shown = `SELECT * FROM (${shown}) AS span SEMI JOIN (${heldScopes(work, rows, ["step"])}) AS held
        ON span.step = held.step AND ${inScope(work, "span", "held")}`;
    }
    if (!options.keepMissing)
      differing.push(`SELECT ${keys}, step FROM (${shown}) ANTI JOIN (${rows}) USING (${keys}, step)`);
  }
  await refuseAny(
    work,
    { broken: "a snapshot that is older than the last one differs from the history at its time", remedy },
    `SELECT ${columns.namedKey()}, moment AS "(at)" FROM (${differing.join(" UNION ALL ")}) JOIN (${moments}) USING (step)`,
  );
}
