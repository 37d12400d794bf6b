import { sumOf } from "../../collections.ts";
import { nameList } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { columnNamed, findColumn } from "../../history/settings.ts";
import type { LoadState } from "../../history/state.ts";
import type { Stage } from "../../run/run.ts";
import { secondsSince } from "../../run/stages.ts";
import { isDropped } from "../../sources/hints.ts";
import { sourceColumns } from "../../sources/infer.ts";
import type { Source } from "../../sources/open.ts";
import { selectSource } from "../../sources/typed.ts";
import { clusterWorkbench } from "../cluster/workbench.ts";
import type { Load } from "../context.ts";
import { withEmbeddedWorkbench } from "../embedded/workbench.ts";
import { unstoredColumns } from "../options.ts";
import { readingSource } from "../read-source.ts";
import { Columns, REMOVES } from "./columns.ts";
import type { Derivation, Derived } from "./derivation.ts";
import { deriveFromEvents } from "./events.ts";
import { openEventsLog } from "./events-log.ts";
import { Order } from "./order.ts";
import { deriveFromSnapshot } from "./snapshot.ts";
import { snapshotTime } from "./snapshot-time.ts";
import { withUntracked } from "./untracked.ts";
import type { Workbench } from "./workbench.ts";

/** A load of any kind as one of versions. */
export interface Increment {
  readonly load: Load;
  /** Undefined if there are no rows to load. */
  readonly source: Source | undefined;
  /** Counts of the original source's rows, if these are not they. */
  readonly rows?: Derived["rows"];
  /** The state after the load, but for what `record` adds. */
  readonly state: LoadState;
  /** Stores the events seen. Called once the load has proved valid, before its commit. */
  record?(): Promise<Partial<LoadState>>;
}

type Outcome = Partial<Derived> & Pick<Increment, "state" | "record">;

function refuseValidityColumns({ history, options }: Load, source: Source): void {
  const columns = sourceColumns(source).filter(({ name }) => !isDropped(name, unstoredColumns(options)));
  const own = [history.validFrom, history.validTo].find(({ name }) => findColumn(columns, name));
  if (!own) return;
  throw new Scd2Error(
    "usage",
    `The source has the validity column "${own.name}", which --kind ${options.kind} fills itself. ` +
      "If its rows are versions, load them with --kind versions. Otherwise leave the column out with --drop.",
  );
}

async function fromSnapshot(work: Derivation): Promise<Outcome> {
  const { at, state } = snapshotTime(work.options, work.history, work.state);
  if (state.snapshotAt === work.state.snapshotAt) {
    work.run.notice(
      `This snapshot is no later than the last one, of ${state.snapshotAt}, so it corrects that load and keeps no ` +
        "history of the difference. If it is a later state, undo this load with rollback, and give its own time with --at.",
    );
  }
  return { ...(await deriveFromSnapshot(work, at)), state };
}

async function fromEvents(work: Derivation, source: Source): Promise<Outcome> {
  const { bench, state } = work;
  columnNamed(sourceColumns(source), required(work.options.time, "a time column"), "--time");
  const log = await openEventsLog(work, source);
  const { fields } = log;
  const order = new Order(bench.session.dialect, fields.order);
  const { rows, news } = await deriveFromEvents(
    { ...work, fields, order, sourceColumns: sourceColumns(source) },
    log.seen,
  );
  if (!news) return { rows, state };

  const withFiles = await bench.asFiles(log.table, `SELECT ${nameList(fields.all)} FROM (${news.record})`);
  const record = async (): Promise<Partial<LoadState>> => ({
    events: await withFiles((added) => log.commit(added, news.latest)),
  });
  return { rows, increment: news.increment, state, record };
}

/** Turns a snapshot or events into the versions that they imply. */
export async function asVersions(load: Load, source: Source, before: LoadState): Promise<Increment> {
  const { run, options, history, target } = load;
  if (options.kind !== "snapshot" && options.kind !== "events") return { load, source, state: before };
  refuseValidityColumns(load, source);
  const state = withUntracked(load, before);

  async function derive(bench: Workbench, stage: Stage): Promise<Omit<Increment, "load">> {
    const start = performance.now();
    const { session } = bench;
    const columns = new Columns(session.dialect, target.schema, history, state.untracked);
    const work: Derivation = { ...load, session, bench, columns, state, select: (as) => selectSource(source, as) };
    const { increment, ...outcome } = await (options.kind === "events" ? fromEvents(work, source) : fromSnapshot(work));
    const versions = increment === undefined ? undefined : await bench.asSource(increment, source);
    const bytes = sumOf(source.files, (file) => file.size);
    stage.done({ name: source.location, rows: outcome.rows?.read ?? 0, bytes, seconds: secondsSince(start) });
    return { ...outcome, source: versions };
  }

  const derived = await run.stage("derive", (stage) =>
    readingSource(run, source, options, () =>
      run.cluster
        ? derive(clusterWorkbench(run.cluster, load), stage)
        : withEmbeddedWorkbench(load, (bench) => derive(bench, stage)),
    ),
  );
  await source.release();
  const { mode, dryRun } = options;
  return {
    ...derived,
    load: { ...load, options: { mode, dryRun, deleteWhen: REMOVES, drop: [REMOVES], allowReopen: true } },
  };
}
