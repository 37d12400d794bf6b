import { randomUUID } from "node:crypto";
import type { TableName } from "../catalog/catalog.ts";
import { type Change, commitChange } from "../catalog/commit.ts";
import { findTable, schemaAt, type Table, type TableDeps } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { RESERVED_PREFIX } from "../engine/sql.ts";
import { EVENTS_OF } from "../engine/target.ts";
import { Scd2Error } from "../errors.ts";
import { type TableLayout, withLayout } from "../iceberg/layout.ts";
import { defaultOrder, defaultSpec, snapshotById, UNSORTED } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import { nestedFields } from "../iceberg/schema.ts";
import type { Field, PrimitiveType, Snapshot, TableMetadata } from "../iceberg/types.ts";
import { decodeValue } from "../iceberg/values.ts";
import { MissingFileError } from "../storage/storage.ts";
import { keyMetrics, keyOrder, partitionFieldsOf } from "./partitioning.ts";
import type { History } from "./settings.ts";
import type { EventsState } from "./state.ts";
import { parseTime, type Time } from "./time.ts";

// The events that a history has seen are a table beside it. It is written first, so its newest snapshot may be of a
// load that never committed: only the one that the history's state names counts.

export { EVENTS_OF };
/** Each snapshot has a tag of its own, as any of them may be the one that counts. */
export const EVENTS_TAG_PREFIX = "scd2-events-";

/** The other columns have the ids that they have in the history, and so follow its renames. */
const FIRST_OWN_ID = 1_000_000;

const ORDER_INDEX = 2;
/** The second column of the order has this index, and the others follow it. */
const LATER_ORDER_INDEX = 100;

export interface OrderColumn {
  /** In `--order-by`, from 0. */
  readonly position: number;
  readonly field: Field & { readonly type: PrimitiveType };
}

export interface EventFields {
  /** The time as a validity value. */
  readonly moment: Field;
  /** Its full value. NULL where the row stands for the start or end of a version that was loaded in another kind. */
  readonly time: Field & { readonly type: "timestamp" | "timestamptz" };
  /** Those that have had a value. */
  readonly order: readonly OrderColumn[];
  readonly deletes: Field;
  /** The highest field id that the history had then: the event says nothing of later columns. */
  readonly lastColumn: Field;
  /** Only once a load has had partial events, truncates or a log's order. */
  readonly marks?: Readonly<Record<"kept" | "operation" | "transaction", Field>>;
  /** These, then the key and the values. */
  readonly all: readonly Field[];
}

export interface SeenEvents {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  readonly snapshot: Snapshot;
}

export function eventsTableName({ namespace, name }: TableName): TableName {
  return { namespace, name: `${name}__events` };
}

export function eventTimeType({ timeType }: History): EventFields["time"]["type"] {
  return timeType === "timestamp" ? "timestamp" : "timestamptz";
}

export function eventFields(
  history: History,
  carried: readonly Field[],
  orderTypes: readonly (PrimitiveType | null)[],
  isMarked = false,
): EventFields {
  const own = <T extends PrimitiveType>(index: number, name: string, type: T): Field & { type: T } => ({
    id: FIRST_OWN_ID + index,
    name: RESERVED_PREFIX + name,
    required: false,
    type,
  });
  const moment = own(0, "moment", history.timeType);
  const time = own(1, "time", eventTimeType(history));
  const order = orderTypes.flatMap((type, position) => {
    if (type === null) return [];
    const field =
      position === 0
        ? own(ORDER_INDEX, "order", type)
        : own(LATER_ORDER_INDEX + position - 1, `order_${position + 1}`, type);
    return [{ position, field }];
  });
  const deletes = own(3, "deletes", "boolean");
  const lastColumn = own(4, "last_column", "int");
  const marks = isMarked
    ? {
        kept: own(5, "kept", "string"),
        operation: own(6, "operation", "string"),
        transaction: own(7, "transaction", "string"),
      }
    : undefined;
  // A delete has no values.
  const optional = carried.map((field) => ({ ...field, required: false }));
  const all = [
    moment,
    time,
    ...order.map(({ field }) => field),
    deletes,
    lastColumn,
    ...Object.values(marks ?? {}),
    ...optional,
  ];
  return { moment, time, order, deletes, lastColumn, marks, all };
}

/** The grain of a new events table: its history's, if that is partitioned by its end alone. */
export function eventsGrain(metadata: TableMetadata, { validTo }: History): string {
  const [only, another] = defaultSpec(metadata).fields;
  const follows = only?.["source-id"] === validTo.id && !another && ["month", "day"].includes(only.transform);
  return follows ? only.transform : "year";
}

/** Partitioned by time and sorted by key, as its history is. Without a grain it has neither, as in format 2. */
export function eventsLayout(name: TableName, history: History, fields: EventFields, grain?: string): TableLayout {
  const schema = { type: "struct", "schema-id": 0, fields: fields.all } as const;
  const terms = grain === undefined ? [] : [{ transform: grain, source: fields.moment }];
  return {
    schema,
    spec: { "spec-id": 0, fields: partitionFieldsOf(terms, fields.all) },
    sortOrder: grain === undefined ? UNSORTED : keyOrder(history),
    properties: { [EVENTS_OF]: formatTableName(name), ...keyMetrics(schema, history.key) },
    // Earlier events must read a later column's default as the versions do, and v2 has no defaults.
    needsV3: nestedFields(schema).some((field) => (field["initial-default"] ?? null) !== null),
  };
}

/** Undefined if there is no table of that name yet. */
export async function findEventsTable(deps: TableDeps, name: TableName): Promise<Table | undefined> {
  const table = await findTable(deps, name);
  if (!table || EVENTS_OF in table.metadata.properties) return table;
  throw new Scd2Error(
    "usage",
    `The events of this history belong in ${formatTableName(name)}, but another table has that name. Rename it.`,
  );
}

/** As with a missing file, the load starts again if its table has moved on meanwhile: upkeep may have been in between. */
class MissingEventsError extends MissingFileError {
  constructor(message: string) {
    super("");
    this.message = message;
  }
}

/** The events that count. */
export function seenIn(table: Table | undefined, { table: name, snapshotId }: EventsState): SeenEvents {
  const snapshot = table && snapshotById(table.metadata, BigInt(snapshotId));
  if (table && snapshot) {
    // The table's current columns may be those of a load that failed, or was rolled back.
    const { metadata } = table;
    const schema = schemaAt(metadata, snapshot);
    const order = defaultOrder(metadata);
    const fits = order.fields.every((term) => schema.fields.some(({ id }) => id === term["source-id"]));
    const layout = { schema, spec: defaultSpec(metadata), sortOrder: fits ? order : UNSORTED, properties: {} };
    return { name, metadata: withLayout(metadata, layout), snapshot };
  }
  throw new MissingEventsError(
    `The events seen so far were snapshot ${snapshotId} of ${formatTableName(name)}, which is gone. Restore it, ` +
      "or add --reset-state: the stored versions then stand for the earlier events.",
  );
}

/** Commits on top of the snapshot that counts, or of none, and returns the new one's id. */
export async function commitEvents(
  deps: TableDeps,
  table: Table,
  parent: Snapshot | undefined,
  change: Omit<Change, "tag">,
): Promise<string> {
  const metadata = { ...table.metadata, "current-snapshot-id": parent?.["snapshot-id"] };
  const tag = EVENTS_TAG_PREFIX + randomUUID();
  const committed = await commitChange(deps, { ...table, metadata }, { ...change, tag });
  return String(committed.metadata["current-snapshot-id"]);
}

/** How far some events reach. */
export interface LatestEvent {
  readonly time: Time;
  /** The highest value of the first order column at that time, if it is known and the column holds integers. */
  readonly order?: bigint;
}

export function parseLatestEvent(history: History, time: string, order?: string): LatestEvent {
  return {
    time: parseTime(time, eventTimeType(history), history.timeZone, "The time of an event"),
    order: order === undefined ? undefined : BigInt(order),
  };
}

export function laterEvent(one: LatestEvent, other: LatestEvent | undefined): LatestEvent {
  if (other === undefined || one.time > other.time) return one;
  if (one.time < other.time) return other;
  if (one.order === undefined || other.order === undefined) return { time: one.time };
  return one.order > other.order ? one : other;
}

/** A state of format 2 does not say, so there it is from the files' bounds, while they last. */
export async function latestEventIn(
  deps: TableDeps,
  history: History,
  events: EventsState,
): Promise<LatestEvent | undefined> {
  if (events.latest !== undefined) return parseLatestEvent(history, events.latest, events.latestOrder);
  const { time } = eventFields(history, [], []);
  try {
    const { metadata, snapshot } = seenIn(await findEventsTable(deps, events.table), events);
    let latest: LatestEvent | undefined;
    for (const { file } of await planFiles(deps.storage, metadata, snapshot)) {
      const bound = file.upper_bounds.get(time.id);
      if (bound) latest = laterEvent({ time: decodeValue(time.type, bound) as Time }, latest);
    }
    return latest;
  } catch (error) {
    if (error instanceof MissingFileError) return undefined;
    throw error;
  }
}
