// The steps of an erasure, in an order that can stop anywhere. As in a load, the history's commit decides.
//
// That commit also makes every running load start again, since its base is gone. So whatever was an orphan before it
// will never be committed, and can go at any age.
import { CommitUnknownError, commitChange, commitMetadata, discard } from "../../catalog/commit.ts";
import type { Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { abandonedBranches, clearAbandoned, withoutBranches } from "../../catalog/temporary.ts";
import { withOnly } from "../../catalog/updates.ts";
import { required } from "../../errors.ts";
import { commitEvents, eventsTableName, seenIn } from "../../history/events-table.ts";
import type { History } from "../../history/settings.ts";
import { currentState, type EventsState } from "../../history/state.ts";
import { currentSnapshot } from "../../iceberg/metadata.ts";
import type { DataFile, TableMetadata } from "../../iceberg/types.ts";
import type { Run } from "../../run/run.ts";
import { keeping } from "../expire.ts";
import { onLatest, sameRows } from "../table.ts";
import { inheritances } from "./heirs.ts";
import type { Probe } from "./probe.ts";
import { rewriteWithout } from "./rewrite.ts";
import type { Survey, TableSurvey } from "./survey.ts";
import { candidatesIn, newJournal, sweep, writeJournal } from "./sweep.ts";

const SUMMARY = { "scd2.command": "erase" };

/** A table's files that may go, and where that list is kept. */
interface Doomed extends TableSurvey {
  readonly candidates: readonly string[];
  readonly journal: string;
}

/** Only the snapshots that a ref names, and no branch of a load on a cluster. */
function withoutPast(metadata: TableMetadata): TableMetadata {
  const next = withoutBranches(metadata, abandonedBranches(metadata, Number.NEGATIVE_INFINITY));
  return withOnly(next, new Set(Object.values(next.refs).map((ref) => ref["snapshot-id"])));
}

/** Commits the events that count without the keys. Until the history names them, they count for nothing. */
async function eraseEvents(run: Run, probe: Probe, survey: Survey, history: History): Promise<EventsState | undefined> {
  const { name, metadata } = survey.history.table;
  const state = currentState(metadata)?.events;
  if (!survey.events || !state) return undefined;
  const { seen, plan } = survey.events;
  const versions = { name, metadata, snapshot: currentSnapshot(metadata) };
  const inherited = await inheritances(run, probe.keys, history, versions, seen, state);
  const pending = inherited && (await run.engine.writeTable({ ...seen, metadataLocation: undefined }, inherited));

  const snapshotId = await rewriteWithout(run, probe, "rewrite events", plan, (change) => {
    const commit = (more: readonly DataFile[]): Promise<string> =>
      onLatest(run, state.table, (table) => {
        const { metadata, snapshot } = seenIn(table, state);
        const added = [...change.added, ...more];
        return commitEvents(run, { ...table, metadata }, snapshot, { ...change, added, summary: SUMMARY });
      });
    return pending ? pending(commit) : commit([]);
  });
  return { ...state, snapshotId };
}

/** Drops an events table's surveyed snapshots but for the pinned ones, and deletes their files. */
async function sweepCompanion(run: Run, { table, pins, candidates, journal }: Doomed): Promise<number> {
  const gone = new Set(table.metadata.snapshots.map((snapshot) => snapshot["snapshot-id"]));
  for (const { snapshot } of pins) gone.delete(snapshot["snapshot-id"]);
  const committed = await onLatest(run, table.name, (latest) => {
    const metadata = withoutBranches(latest.metadata, abandonedBranches(table.metadata, Number.NEGATIVE_INFINITY));
    const kept = metadata.snapshots.filter((snapshot) => !gone.has(snapshot["snapshot-id"]));
    return commitMetadata(run, latest, keeping(metadata, kept));
  });
  await clearAbandoned(run, table.name);
  return sweep(run, committed, candidates, journal);
}

/** Returns the work that follows the history's commit, which counts the files that it deletes. */
export async function commitErasure(
  run: Run,
  probe: Probe,
  survey: Survey,
  history: History,
): Promise<() => Promise<number>> {
  const { table, plan } = survey.history;
  const doomed: Doomed[] = [];
  for (const each of [survey.history, ...survey.companions]) {
    doomed.push({
      ...each,
      candidates: await candidatesIn(run, each.table, each.orphans),
      journal: newJournal(each.table),
    });
  }
  const [own, ...companions] = doomed;
  const { candidates, journal } = required(own, "the history");
  // After the commit, nothing would lead a later run to an events table of the history's former name.
  const findable = [eventsTableName(table.name), survey.events?.seen.name ?? []].flat().map(formatTableName);
  const former = companions.filter((each) => !findable.includes(formatTableName(each.table.name)));
  let deleted = 0;

  const committed: Table = await rewriteWithout(run, probe, "rewrite", plan, async (change) => {
    const events = await eraseEvents(run, probe, survey, history);
    return run.stage("commit", async () => {
      for (const each of former) {
        await writeJournal(run, each.journal, each.candidates);
        deleted += await sweepCompanion(run, each);
      }
      const state = currentState(table.metadata);
      const { summary, tag, manifestGroup } = sameRows(run.config, table, state && { ...state, events });
      const whole = { ...summary, ...SUMMARY, "scd2.rows-deleted": String(plan.erased) };
      const rest = doomed.filter((each) => !former.includes(each));
      try {
        for (const each of rest) await writeJournal(run, each.journal, each.candidates);
        return await commitChange(run, table, { ...change, summary: whole, tag, manifestGroup }, withoutPast);
      } catch (error) {
        const journals = rest.map((each) => each.journal);
        if (!(error instanceof CommitUnknownError)) await discard(run.storage, journals);
        throw error;
      }
    });
  });

  return async () => {
    await clearAbandoned(run, table.name);
    for (const each of companions.filter((each) => !former.includes(each))) deleted += await sweepCompanion(run, each);
    return deleted + (await sweep(run, committed, candidates, journal));
  };
}
