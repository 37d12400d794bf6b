import { sumOf } from "../../collections.ts";
import { startPart } from "../../engine/context.ts";
import { nameList } from "../../engine/sql.ts";
import { required, Scd2Error } from "../../errors.ts";
import { columnNamed, computedFields, findColumn, withoutComputed } from "../../history/settings.ts";
import type { EventsState, LoadState } from "../../history/state.ts";
import type { Stage } from "../../run/run.ts";
import { isDropped } from "../../sources/hints.ts";
import { sourceColumns } from "../../sources/infer.ts";
import { openRows } from "../../sources/input.ts";
import type { Source } from "../../sources/open.ts";
import { selectSource } from "../../sources/typed.ts";
import type { Load } from "../context.ts";
import { unstoredColumns } from "../options.ts";
import { sourceReader } from "../read-source.ts";
import { Columns, Order, REMOVES } from "./columns.ts";
import { deriveFromDependentEvents } from "./dependent-events.ts";
import type { Derivation, Derived, Increment } from "./derivation.ts";
import { deriveFromEvents } from "./events.ts";
import { openEventsLog } from "./events-log.ts";
import { deriveFromSnapshots } from "./snapshots/place.ts";
import { selectWithTruncates } from "./truncates.ts";

interface DerivedIncrement extends Increment {
  /** Commits the new events. Call it once the load has proved valid, before the load's own commit. */
  commitEvents?(): Promise<EventsState>;
}

type Outcome = Partial<Derived> & Pick<DerivedIncrement, "state" | "commitEvents">;

/** The state with the load's untracked columns. One that names none keeps the table's. */
function withUntracked({ run, options, history, target }: Load, state: LoadState): LoadState {
  if (options.untracked === undefined) return state;
  const { fields } = target.schema;
  const named = options.untracked.map((name) => columnNamed(fields, name, "--untracked"));
  const fixed = named.find(({ id }) => [...history.key, history.validFrom, history.validTo].some((is) => is.id === id));
  const computed = named.find(({ id }) => computedFields(history).some((is) => is.id === id));
  if (computed)
    throw new Scd2Error("usage", `--untracked names "${computed.name}", which opens no version. Take it out.`);
  if (fixed) throw new Scd2Error("usage", `--untracked names "${fixed.name}", a key or validity column. Take it out.`);

  const untracked = named.map(({ id }) => id).sort((a, b) => a - b);
  const namesOf = (ids: readonly number[] = []): string =>
    fields.flatMap(({ id, name }) => (ids.includes(id) ? `"${name}"` : [])).join(", ") || "none";
  const [before, after] = [namesOf(state.untracked), namesOf(untracked)];
  if (before === after) return state;
  if (state.untracked) run.notice(`The untracked columns change from ${before} to ${after}. Stored versions stay.`);
  return { ...state, untracked };
}

function refuseFilledColumns({ history, options }: Load, source: Source): void {
  const columns = sourceColumns(source).filter(({ name }) => !isDropped(name, unstoredColumns(options)));
  const computed = computedFields(history).find(({ name }) => findColumn(columns, name));
  if (computed) {
    throw new Scd2Error(
      "usage",
      `The source has the column "${computed.name}", which the table fills itself. ` +
        "Leave it out with --drop, or keep it under another name with --select.",
    );
  }
  const own = [history.validFrom, history.validTo].find(({ name }) => findColumn(columns, name));
  if (!own) return;
  throw new Scd2Error(
    "usage",
    `The source has the validity column "${own.name}", which --kind ${options.kind} fills itself. ` +
      "If its rows are versions, load them with --kind versions. Otherwise leave the column out with --drop.",
  );
}

async function fromEvents(work: Derivation, source: Source): Promise<Outcome> {
  const { engine, state } = work;
  columnNamed(sourceColumns(source), required(work.options.time, "a time column"), "--time");
  const log = await openEventsLog(work, source);
  const { fields } = log;
  const order = new Order(engine.dialect, fields.order);
  const select = await selectWithTruncates(work, source);
  const events = { ...work, select, fields, order, sourceColumns: sourceColumns(source) };
  const { rows, news } = await (fields.marks ? deriveFromDependentEvents : deriveFromEvents)(events, log.seen);
  if (!news) return { rows, state };

  const files = await engine.writeTable(log.table, `SELECT ${nameList(fields.all)} FROM (${news.record})`);
  return {
    rows,
    increment: news.increment,
    state,
    commitEvents: async () => ({ ...(await files((added) => log.commit(added, news.latest))), ...news.state }),
  };
}

async function deriveVersions(load: Load, source: Source, state: LoadState, stage: Stage): Promise<DerivedIncrement> {
  const { run, options, history, target } = load;
  const { engine } = run;
  const { location } = source;
  const done = startPart(stage);
  const work: Derivation = {
    ...load,
    engine,
    state,
    columns: new Columns(engine.dialect, target.schema, history, state.untracked),
    select: (as) => selectSource(source, as),
    keep: async (select) => `SELECT * FROM ${(await engine.keep(select)).name}`,
  };
  const { increment, ...outcome } = await (options.kind === "events"
    ? fromEvents(work, source)
    : deriveFromSnapshots(work, source));
  const fields = [
    ...withoutComputed(target.schema.fields, history),
    { id: 0, name: REMOVES, required: false, type: "boolean" },
  ];
  const rows = increment === undefined ? undefined : await engine.selectAsSource(increment, fields, location);
  const versions = rows && (await openRows(run, location, rows, source));
  const bytes = sumOf(source.files, (file) => file.size);
  done(location, outcome.rows?.read ?? 0, bytes);
  return { ...outcome, source: versions, layout: { deleteWhen: REMOVES, drop: [REMOVES] }, mayReopen: true };
}

/** Turns a snapshot or events into the versions that they imply. Versions stay as they are. */
export async function derive(load: Load, source: Source, before: LoadState): Promise<DerivedIncrement> {
  const { run, options } = load;
  const { kind, deleteWhen, drop, fillMissing, allowReopen = false } = options;
  if (kind !== "snapshot" && kind !== "events") {
    const layout = { deleteWhen, drop, nullIfMissing: fillMissing };
    return { source, layout, condition: deleteWhen, mayReopen: allowReopen, state: before };
  }
  refuseFilledColumns(load, source);
  const state = withUntracked(load, before);
  const derived = await run.stage("derive", async (stage) => {
    const reading = await sourceReader(run, source, deleteWhen);
    return reading(() => run.engine.scoped(() => deriveVersions(load, source, state, stage)));
  });
  await source.release();
  return derived;
}
