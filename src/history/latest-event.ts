import type { TableDeps } from "../catalog/table.ts";
import { planFiles } from "../iceberg/scan.ts";
import { decodeValue } from "../iceberg/values.ts";
import { MissingFileError } from "../storage/storage.ts";
import { eventFields, eventTimeType, findEventsTable, seenIn } from "./events-table.ts";
import type { History } from "./settings.ts";
import type { EventsState } from "./state.ts";
import { parseTime, type Time } from "./time.ts";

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
