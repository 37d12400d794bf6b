import { retryOnConflict } from "../../catalog/commit.ts";
import { expectSamePlace, laidOut, staged, type Table } from "../../catalog/table.ts";
import { quoteName, unionAll } from "../../engine/sql.ts";
import { Scd2Error } from "../../errors.ts";
import {
  commitEvents,
  type EventFields,
  eventFields,
  eventsGrain,
  eventsLayout,
  eventsTableName,
  findEventsTable,
  type LatestEvent,
  laterEvent,
  latestEventIn,
  type SeenEvents,
  seenIn,
} from "../../history/events-table.ts";
import { columnNamed } from "../../history/settings.ts";
import type { EventsState } from "../../history/state.ts";
import { formatTime } from "../../history/time.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import type { DataFile, PrimitiveType } from "../../iceberg/types.ts";
import { inferColumn, selectsWith, sourceColumns } from "../../sources/infer.ts";
import { keepsValues } from "../../sources/kept.ts";
import type { Source } from "../../sources/open.ts";
import { widened } from "../evolve.ts";
import { orderColumns } from "../options.ts";
import type { Derivation } from "./derivation.ts";
import { refuseOtherOrder } from "./log-order.ts";

/** The events table as one load finds it, with the columns that the load writes. It may not be created yet. */
interface EventsLog {
  readonly table: Table;
  readonly fields: EventFields;
  readonly seen: SeenEvents | undefined;
  /** Commits uploaded files on top of `seen`, and returns what the history's state must then say. */
  commit(added: readonly DataFile[], latestAdded: LatestEvent): Promise<EventsState>;
}

async function hasValues({ engine }: Derivation, source: Source, name: string): Promise<boolean> {
  const values = selectsWith(source, name).map(
    (select) => `SELECT 1 AS found FROM (${select}) WHERE ${quoteName(name)} IS NOT NULL`,
  );
  return (await engine.all(`SELECT * FROM (${unionAll(values)}) LIMIT 1`)).length > 0;
}

/** A column with no values yet sets no type. */
async function orderTypeOf(
  work: Derivation,
  source: Source,
  given: string,
  stored: PrimitiveType | null,
): Promise<PrimitiveType | null> {
  const { name } = columnNamed(sourceColumns(source), given, "--order-by");
  const type = inferColumn(source, name);
  if (typeof type !== "string") {
    throw new Scd2Error("usage", `--order-by names "${name}", a ${type.type}. Name a number, a time or a text.`);
  }
  if (stored === null) return (await hasValues(work, source, name)) ? type : null;
  const sortsAsText = type === "string" || type === "int" || type === "long";
  if (stored !== "string" || sortsAsText || !(await hasValues(work, source, name))) return widened(stored, type);
  throw new Scd2Error(
    "refused",
    `The events so far are ordered by text, but "${name}" is now ${type}, which sorts in another way. ` +
      `If it is text, say so with --types ${name}=string or cast it in the source. Otherwise add --reset-state.`,
  );
}

/** By position in `--order-by`. */
async function orderTypesOf(work: Derivation, source: Source): Promise<(PrimitiveType | null)[]> {
  const { orderType = null, laterOrderTypes = [] } = work.state.events ?? {};
  const types = [orderType, ...laterOrderTypes];
  for (const [position, name] of orderColumns(work.options).entries()) {
    types[position] = await orderTypeOf(work, source, name, types[position] ?? null);
  }
  return types;
}

export async function openEventsLog(work: Derivation, source: Source): Promise<EventsLog> {
  const { run, state, options, name: history } = work;
  const name = state.events?.table ?? eventsTableName(history);
  const { warehouse } = run.config.catalog;
  refuseOtherOrder(work);
  const orderTypes = await orderTypesOf(work, source);
  const isMarked = !!state.events?.holds || keepsValues(source, options) || options.truncateWhen !== undefined;
  const fields = eventFields(work.history, work.columns.carried, orderTypes, isMarked);
  const found = await findEventsTable(run, name);
  const grain =
    found && state.events
      ? defaultSpec(found.metadata).fields[0]?.transform
      : eventsGrain(work.target.metadata, work.history);
  const layout = eventsLayout(history, work.history, fields, grain);
  const planned = laidOut(warehouse, name, found, layout);
  const target = options.dryRun ? planned : await staged(run, planned);
  return {
    table: target,
    fields,
    seen: state.events && seenIn(found, state.events),
    commit: (files, latestAdded) =>
      retryOnConflict(run, name, async (latest) => {
        const parent = state.events && seenIn(latest, state.events).snapshot;
        const latestSeen = state.events && (await latestEventIn(run, work.history, state.events));
        const last = laterEvent(latestAdded, latestSeen);
        const table = await staged(run, laidOut(warehouse, name, latest, layout));
        expectSamePlace(target.metadata, table);
        // Another writer may have numbered the same spec otherwise.
        const added = files.map((file) => ({ ...file, spec_id: table.metadata["default-spec-id"] }));
        const snapshotId = await commitEvents(run, table, parent, { added, removed: [], summary: {} });
        return {
          table: name,
          snapshotId,
          orderType: orderTypes[0] ?? undefined,
          laterOrderTypes: orderTypes.length > 1 ? orderTypes.slice(1) : undefined,
          latest: formatTime(last.time, fields.time.type),
          latestOrder: last.order?.toString(),
        };
      }),
  };
}
