// The strategy `replication`. The mark is a position in Postgres's log. The slot is advanced to it only once it is
// committed, so the slot is never ahead of the mark unless changes have been lost to the table.
import { formatTableName } from "../catalog/table-name.ts";
import { sumOf } from "../collections.ts";
import { messageOf, required, Scd2Error } from "../errors.ts";
import { historyOf } from "../history/open.ts";
import { findColumn } from "../history/settings.ts";
import { currentState, type LoadState } from "../history/state.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import { nestedTypes } from "../iceberg/schema.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { NO_CHANGE, resultOf } from "../loader/load.ts";
import type { LoadResult } from "../loader/options.ts";
import type { Stage } from "../run/run.ts";
import { changesIn } from "../sources/databases/postgres/replication/changes.ts";
import { formatPosition, parsePosition } from "../sources/databases/postgres/replication/pgoutput.ts";
import { type PublishedTable, publishedTable } from "../sources/databases/postgres/replication/published-table.ts";
import { readChanges, readCopy } from "../sources/databases/postgres/replication/read-changes.ts";
import { type Slot, type SlotState, withSlot } from "../sources/databases/postgres/replication/slot.ts";
import type { PulledFile } from "../sources/databases/read-rows.ts";
import { type Relation, withRelation } from "../sources/databases/relation.ts";
import type { Job, PullResult } from "./job.ts";
import { fromLatestPosition, loadBatch } from "./load.ts";
import { type Mark, movingMark, type Position, positionOf, sameMark } from "./mark.ts";

const LSN = "lsn";
const RECOVERY =
  "Run once with --reset-mark, which copies the table anew and closes the keys that are gone. " +
  "The history stays, and lacks only the changes in between.";

/** One try, with the slot locked. */
interface Attempt {
  readonly job: Job;
  readonly slot: Slot;
  readonly position: Position;
  /** Where the log is followed from. Undefined for a new start. */
  readonly from: Required<Mark> | undefined;
}

interface Read {
  readonly location: string;
  readonly files: readonly PulledFile[];
  readonly mark: Mark;
  readonly key: readonly string[];
}

/** How many of the field ids that a table has given out are out of use. */
function droppedColumns(metadata: TableMetadata): number {
  return metadata["last-column-id"] - sumOf(currentSchema(metadata).fields, ({ type }) => 1 + nestedTypes(type).length);
}

function inspect({ job, position }: Attempt, relation: Relation): Promise<PublishedTable> {
  const { run, settings, options, publication, loadSql } = job;
  const stored = position.table && historyOf(run.config, position.table, options).history.key.map(({ name }) => name);
  const key = stored ?? options.key;
  const dropped = position.table ? droppedColumns(position.table.metadata) : 0;
  const storing = [...(options.drop ?? []), ...(dropped > 0 ? [dropped] : [])];
  return publishedTable(relation, settings, {
    publication: required(publication, "a publication"),
    key,
    loadSql,
    storing,
  });
}

/** Refuses a slot that cannot go on from the mark. */
async function expectUnbroken({ job, slot }: Attempt, from: Required<Mark>): Promise<void> {
  const state = await slot.state();
  const mark = parsePosition(from.value);
  const problem = (): string | undefined => {
    if (from.log.system !== slot.system) return "is in another Postgres cluster than the one that the mark is from";
    if (from.log.slot !== slot.name) return `is not the one that the mark is from, ${from.log.slot}`;
    if (!state) return "does not exist: it was dropped, or lost in a failover or an upgrade";
    if (state.isInvalid) return "was invalidated by Postgres, as happens beyond max_slot_wal_keep_size";
    if (state.position <= mark) return undefined;
    return (
      `is at ${formatPosition(state.position)}, ahead of the mark ${from.value}, as after a rollback of the table ` +
      "or when another program reads it"
    );
  };
  const found = problem();
  if (found) throw new Scd2Error("refused", `The slot ${slot.name} of ${job.settings.section} ${found}. ${RECOVERY}`);
}

/** Refuses a new start that would take another's slot or table. */
async function expectFree({ job, slot, position }: Attempt, found: SlotState | undefined): Promise<void> {
  const { name, settings, resetMark, options } = job;
  const state = position.table && currentState(position.table.metadata);
  const logged = Object.entries(state?.marks ?? {}).filter(([, mark]) => mark.log);
  if (state?.events && logged.length === 0 && !options.resetState) {
    throw new Scd2Error(
      "refused",
      `${formatTableName(job.table)} has events that are not ordered by this log. ` +
        "Run once with --reset-state, which forgets them and keeps the history.",
    );
  }
  if (resetMark) return;
  const [other] = logged.find(([each]) => each !== name) ?? [];
  if (other !== undefined) {
    throw new Scd2Error(
      "refused",
      `${formatTableName(job.table)} follows the log of [pull.${other}], and a table can follow only one. ` +
        `Give ${settings.section} a table of its own, or, if it takes over, run once with --reset-mark.`,
    );
  }
  if (!found || (await slot.isClaimed())) return;
  throw new Scd2Error(
    "refused",
    `The slot ${slot.name} exists, but ${formatTableName(job.table)} has no mark of it. If another pull or program ` +
      `reads it, give ${settings.section} a slot name of its own. Otherwise run once with --reset-mark, which takes it over.`,
  );
}

function markOf({ slot }: Attempt, { oid, width, shape }: PublishedTable, era: bigint, position: bigint): Mark {
  const log = { system: slot.system, slot: slot.name, table: oid, width, shape, era: String(era) };
  return { column: LSN, type: LSN, value: formatPosition(position), log };
}

/** A change that cannot be loaded stays in the log, whatever becomes of its row. */
function inTheLog(error: unknown): never {
  if (error instanceof Scd2Error && error.kind === "refused" && !error.message.includes("--reset-mark")) {
    error.message += `${error.message.includes("\n") ? "\n" : " "}If one logged change is the cause, it stays in the log. ${RECOVERY}`;
  }
  throw error;
}

async function readLog(
  attempt: Attempt,
  stage: Stage,
  relation: Relation,
  table: PublishedTable,
  end: bigint,
): Promise<PulledFile[]> {
  const { job, slot } = attempt;
  const { run, settings } = job;
  const from = required(attempt.from, "a mark");
  const { fields } = currentSchema(required(attempt.position.table, "a table").metadata);
  const lacks = (name: string): boolean => !!findColumn(fields, name) && !findColumn(relation.columns, name);
  const start = { position: parsePosition(from.value), width: from.log.width, lacks };
  const changes = changesIn(slot.peek(table.publication, end, table.monetary), table, start, end);
  const reading = { run, stage, relation, settings, table, era: BigInt(from.log.era) };
  const files = await readChanges(reading, changes).catch(inTheLog);
  // A program that takes no lock may have moved the slot just before it was read.
  await expectUnbroken(attempt, from);
  return files;
}

/** What was committed since the mark. Undefined if that would not bring the history up to date. */
async function readSinceMark(attempt: Attempt, from: Required<Mark>, stage: Stage): Promise<Read | undefined> {
  const { run, settings } = attempt.job;
  await expectUnbroken(attempt, from);
  // Before the catalog is read, so that this shows whatever was altered up to there.
  const end = await attempt.slot.logEnd();
  if (end < parsePosition(from.value)) {
    throw new Scd2Error(
      "refused",
      `The log of ${settings.address.label} ends before the mark ${from.value}, as after a restore. ${RECOVERY}`,
    );
  }
  return withRelation(run, settings, [], async (relation) => {
    const table = await inspect(attempt, relation);
    if (table.oid !== from.log.table) {
      throw new Scd2Error("refused", `${table.name} is not the table that ${settings.section} followed. ${RECOVERY}`);
    }
    if (table.shape !== from.log.shape) {
      run.notice(
        `The columns, partitions or publication of ${table.name}, or what ${settings.section} stores, have changed. ` +
          "That can change rows without a trace in the log, so the table is copied again.",
      );
      return undefined;
    }
    const files = await readLog(attempt, stage, relation, table, end);
    return {
      location: relation.location,
      files,
      key: table.keyNames,
      mark: markOf(attempt, table, BigInt(from.log.era), end),
    };
  });
}

/** The table as of a slot's snapshot, after the changes from the mark up to there, if the log is followed. */
async function readWithCopy(attempt: Attempt, stage: Stage, creates: boolean): Promise<Read> {
  const { job, slot, position, from } = attempt;
  const { run } = job;
  const planned = await withRelation(run, job.settings, [], (relation) => inspect(attempt, relation));
  if (creates) {
    await slot.claim();
    await slot.drop();
    run.notice(
      `Creating the slot ${slot.name}. Postgres keeps its log for it until the next pull, or until it is dropped.`,
    );
  }
  const snapshot = slot.atSnapshot(creates);
  const where = [job.settings.where, planned.rowFilter].flatMap((sql) => (sql === undefined ? [] : `(${sql}\n)`));
  const copying = { ...job.settings, address: snapshot.address, where: where.join(" AND ") || undefined };

  return withRelation(run, copying, [], async (relation) => {
    const table = await inspect(attempt, relation);
    if (table.rowFilter !== planned.rowFilter || table.oid !== planned.oid) {
      throw new Scd2Error("service", `${table.name} or its publication changed meanwhile. Run the command again.`);
    }
    const end = snapshot.position();
    const [now] = (await relation.database.firstRow("SELECT (extract(epoch FROM now()) * 1000000)::int8")) ?? [];
    const time = BigInt(required(now, "the server's time"));
    const era = from ? BigInt(from.log.era) : nextEra(position, time);
    const logged = from ? await readLog(attempt, stage, relation, table, end) : [];
    const reading = { run, stage, relation, settings: job.settings, table, era };
    const copied = await readCopy(reading, { time, position: end }, position.table !== undefined);
    return {
      location: relation.location,
      files: [...logged, ...copied],
      key: table.keyNames,
      mark: markOf(attempt, table, era, end),
    };
  });
}

/** Any number above the earlier ones would do. The time is above those of marks that are gone too. */
function nextEra({ table }: Position, time: bigint): bigint {
  const marks = Object.values((table && currentState(table.metadata)?.marks) ?? {});
  return marks.reduce((era, { log }) => (log && BigInt(log.era) >= era ? BigInt(log.era) + 1n : era), time);
}

function load({ job, position }: Attempt, { mark, key, ...read }: Read): Promise<LoadResult> {
  const move = movingMark(job, position.mark, mark);
  const withOneLog = (state: LoadState): LoadState => {
    const marks = Object.entries(state.marks ?? {}).filter(([name, { log }]) => name === job.name || !log);
    return { ...state, marks: Object.fromEntries(marks) };
  };
  const options = position.table ? job.options : { ...job.options, key: [...key] };
  return loadBatch(job, position, { ...read, options, policies: {} }, (state) => withOneLog(move(state)));
}

async function follow(attempt: Attempt, from: Required<Mark>): Promise<[Read, LoadResult]> {
  const { run, options } = attempt.job;
  const read = await run.stage(
    "pull",
    async (stage) => (await readSinceMark(attempt, from, stage)) ?? readWithCopy(attempt, stage, false),
  );
  if (!sameMark(read.mark, from) || options.resetState) return [read, await load(attempt, read).catch(inTheLog)];
  const table = required(attempt.position.table, "a table");
  return [read, resultOf(run, { status: options.dryRun ? "dry-run" : "unchanged", table, ...NO_CHANGE })];
}

/** A slot that is sound stays as it is until the copy is committed, so that a failure loses nothing. */
async function startAnew(attempt: Attempt): Promise<[Read, LoadResult]> {
  const { job, slot, position } = attempt;
  const found = await slot.state();
  await expectFree(attempt, found);
  const creates = !job.options.dryRun && (!found || found.isInvalid);
  try {
    const read = await job.run.stage("pull", (stage) => readWithCopy(attempt, stage, creates));
    return [read, await load(attempt, read)];
  } catch (error) {
    // Such an error comes before the commit, and a second run would meet it too.
    const isFinal = error instanceof Scd2Error && (error.kind === "usage" || error.kind === "refused");
    const isUnused = !job.options.dryRun && (creates || !position.mark?.log);
    if (isFinal && isUnused) await dropIfClaimed(attempt).catch(() => {});
    throw error;
  }
}

async function dropIfClaimed({ job, slot }: Attempt): Promise<void> {
  if (!(await slot.isClaimed())) return;
  await slot.drop();
  await slot.dropClaim();
  job.run.notice(`Nothing was loaded, so the slot ${slot.name} is not kept.`);
}

/** The load has landed, so nothing here may fail it. */
async function settle({ job, slot, position }: Attempt, mark: Mark): Promise<PullResult["slot"]> {
  const { run, options } = job;
  const former = position.mark?.log?.slot;
  if (former !== undefined && former !== slot.name) {
    run.notice(`The former slot keeps Postgres's log until you drop it: SELECT pg_drop_replication_slot('${former}')`);
  }
  try {
    if (!options.dryRun) {
      await slot.dropClaim();
      await slot.advance(parsePosition(mark.value));
    }
    const state = await slot.state();
    return { name: slot.name, lagBytes: state?.lagBytes ?? null, retainedBytes: state?.retainedBytes ?? null };
  } catch (error) {
    run.notice(`The slot ${slot.name} may not have been advanced. The next run does that. (${messageOf(error)})`);
    return { name: slot.name, lagBytes: null, retainedBytes: null };
  }
}

export function pullChanges(job: Job): Promise<PullResult> {
  const { run, settings, name, table } = job;
  const owner = JSON.stringify([run.config.catalog.warehouse, formatTableName(table), name]);
  const uri = required(settings.address.postgresUri, "a Postgres address")();
  return fromLatestPosition(job, () =>
    withSlot(uri, run, { ...settings, slot: required(job.slot, "a slot"), owner }, async (slot) => {
      // The pull that had the lock may have moved it.
      const position = await positionOf(job);
      const { mark } = position;
      const from = mark?.log && !job.resetMark ? { ...mark, log: mark.log } : undefined;
      const attempt = { job, slot, position, from };
      const [read, result] = await (from ? follow(attempt, from) : startAnew(attempt));
      const moved = { column: LSN, before: mark?.value ?? null, after: read.mark.value };
      return { ...result, loads: 1, mark: moved, slot: await settle(attempt, read.mark) };
    }),
  );
}
