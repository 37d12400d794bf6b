// What an erasure would do to a history and its events tables, and what forbids it. Nothing here changes anything.
import { findTable, type Table } from "../../catalog/table.ts";
import { formatTableName } from "../../catalog/table-name.ts";
import { abandonedBranches } from "../../catalog/temporary.ts";
import { identityColumns } from "../../engine/narrow.ts";
import { writeTarget } from "../../engine/target.ts";
import { Scd2Error } from "../../errors.ts";
import { EVENTS_OF, EVENTS_TAG_PREFIX, type SeenEvents, seenIn } from "../../history/events-table.ts";
import type { History } from "../../history/settings.ts";
import { currentState, STATE_TAG, stateAt } from "../../history/state.ts";
import { currentSchema, currentSnapshot, snapshotById } from "../../iceberg/metadata.ts";
import type { Snapshot } from "../../iceberg/types.ts";
import type { Run } from "../../run/run.ts";
import { ownOrphans } from "../delete-files.ts";
import { companionsOf, namedIn, otherTables } from "../expire.ts";
import type { Probe } from "./probe.ts";
import { planRewrite, type RewritePlan } from "./rewrite.ts";
import { isJournal } from "./sweep.ts";
import { holdKey, sortOrphans } from "./traces.ts";

/** A snapshot that is somebody else's to drop. */
interface Pin {
  readonly owner: string;
  readonly snapshot: Snapshot;
}

export interface TableSurvey {
  readonly table: Table;
  readonly pins: readonly Pin[];
  /** Those that go. */
  readonly orphans: readonly string[];
  /** An orphan holds a key, or an earlier run was cut short. */
  readonly isUnclean: boolean;
  readonly hasOpaqueOrphans: boolean;
}

export interface Survey {
  readonly history: TableSurvey & { readonly plan: RewritePlan };
  readonly companions: readonly TableSurvey[];
  /** The events that count. */
  readonly events?: { readonly seen: SeenEvents; readonly plan: RewritePlan };
}

const REFUSED = "Nothing was erased";

/** Users' tags and branches. */
function pinsOf({ name, metadata }: Table): Pin[] {
  const ours = ["main", STATE_TAG, ...abandonedBranches(metadata, Number.NEGATIVE_INFINITY)];
  return Object.entries(metadata.refs).flatMap(([ref, { type, "snapshot-id": id }]) => {
    const snapshot = snapshotById(metadata, id);
    const isOurs = ours.includes(ref) || (EVENTS_OF in metadata.properties && ref.startsWith(EVENTS_TAG_PREFIX));
    return snapshot && !isOurs ? { owner: `the ${type} "${ref}" of ${formatTableName(name)}`, snapshot } : [];
  });
}

/** Also the snapshots of an events table that the history's pins, or other histories, name. */
async function pinsOfEvents(run: Run, events: Table, history: Table): Promise<Pin[]> {
  const throughPins = pinsOf(history).flatMap(({ owner, snapshot }) => {
    const id = stateAt(history.metadata, snapshot)?.events?.snapshotId;
    const named = id === undefined ? undefined : snapshotById(events.metadata, BigInt(id));
    return named ? { owner, snapshot: named } : [];
  });
  const others = await otherTables(run, history.name);
  const ofOthers = others.flatMap((other) =>
    namedIn(events.metadata, [other]).map((snapshot) => ({
      owner: `the table ${formatTableName(other.name)}, which shares ${formatTableName(events.name)}`,
      snapshot,
    })),
  );
  return [...pinsOf(events), ...throughPins, ...ofOthers];
}

async function surveyTable(run: Run, probe: Probe, table: Table, pins: readonly Pin[]): Promise<TableSurvey> {
  const orphans = await sortOrphans(run, probe, table.metadata, await ownOrphans(run, table, REFUSED));
  const isUnclean = orphans.holdKey || orphans.unwanted.some(isJournal);
  return { table, pins, orphans: orphans.unwanted, isUnclean, hasOpaqueOrphans: orphans.mayHoldKey };
}

async function refusePinned(run: Run, probe: Probe, tables: readonly TableSurvey[]): Promise<void> {
  const owners = new Set<string>();
  for (const { table, pins } of tables) {
    for (const { owner, snapshot } of pins) {
      if (!owners.has(owner) && (await holdKey(run, probe, table.metadata, [snapshot]))) owners.add(owner);
    }
  }
  if (owners.size === 0) return;
  throw new Scd2Error(
    "refused",
    `${REFUSED}: a key is held, or cannot be ruled out, in ${[...owners].join(", and in ")}. ` +
      "Drop what is named, as with Spark's ALTER TABLE ... DROP TAG or DROP BRANCH, and run the command again.",
  );
}

export async function survey(run: Run, probe: Probe, table: Table, history: History): Promise<Survey> {
  const { metadata } = table;
  const own = await surveyTable(run, probe, table, pinsOf(table));
  const companions: TableSurvey[] = [];
  for (const name of await companionsOf(run, table.name, metadata)) {
    const events = await findTable(run, name);
    if (events) companions.push(await surveyTable(run, probe, events, await pinsOfEvents(run, events, table)));
  }
  await refusePinned(run, probe, [own, ...companions]);

  const plan = await planRewrite(
    run,
    probe,
    writeTarget(metadata, identityColumns(history)),
    currentSnapshot(metadata),
  );
  const state = currentState(metadata)?.events;
  if (!state) return { history: { ...own, plan }, companions };
  const named = companions.find((each) => formatTableName(each.table.name) === formatTableName(state.table));
  const seen = seenIn(named?.table, state);
  const target = writeTarget(seen.metadata, currentSchema(seen.metadata).fields.slice(0, 1));
  const events = { seen, plan: await planRewrite(run, probe, target, seen.snapshot) };
  return { history: { ...own, plan }, companions, events };
}

/** Whether anything of the keys is left. The earlier snapshots are searched only if nothing else has one. */
export async function isLeft(run: Run, probe: Probe, { history, companions, events }: Survey): Promise<boolean> {
  const tables = [history, ...companions];
  if (history.plan.holdsKey || events?.plan.holdsKey) return true;
  if (tables.some(({ isUnclean }) => isUnclean)) return true;
  for (const { table } of tables) if (await holdKey(run, probe, table.metadata, table.metadata.snapshots)) return true;
  return false;
}
