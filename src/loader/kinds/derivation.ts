import type { Engine } from "../../engine/engine.ts";
import { countWhere } from "../../engine/session.ts";
import type { EventFields, LatestEvent } from "../../history/events-table.ts";
import type { EventsState, LoadState } from "../../history/state.ts";
import type { Source } from "../../sources/open.ts";
import type { Reading } from "../../sources/typed.ts";
import type { Load } from "../context.ts";
import { unstoredColumns } from "../options.ts";
import { isSuspect, type RowRule, refuseSuspects } from "../refusal.ts";
import { withoutRejects } from "../rejects/snapshot.ts";
import type { Columns, Order } from "./columns.ts";

/** What a kind derives versions from. */
export interface Derivation extends Load {
  readonly engine: Engine;
  readonly columns: Columns;
  readonly state: LoadState;
  /** A `selectSource` of the load's source. */
  select(reading: Reading): string;
  /** Computes a SELECT once, and returns one that reads the result. */
  keep(select: string): Promise<string>;
}

export interface EventsDerivation extends Derivation {
  /** The columns of the events table. */
  readonly fields: EventFields;
  readonly order: Order;
  readonly sourceColumns: readonly { readonly name: string }[];
}

export interface Derived {
  /** `Columns.increment`: the versions that differ from the stored ones, and those to remove. */
  readonly increment: string;
  /** Counts of the source's rows. */
  readonly rows: { readonly read: number; readonly unchanged: number; readonly duplicates: number };
}

export interface DerivedFromEvents extends Pick<Derived, "rows"> {
  /** Absent if no event is new. */
  readonly news?: Partial<Pick<Derived, "increment">> & {
    /** The rows to add to the events table, under its names. */
    readonly record: string;
    readonly latest: LatestEvent;
    readonly state?: Pick<EventsState, "holds" | "log">;
  };
}

/** A load of any kind as one of versions. */
export interface Increment {
  /** Undefined if there are no rows to load. */
  readonly source: Source | undefined;
  /** Which of its rows delete, and which of its columns are not the table's. */
  readonly layout: Pick<Reading, "deleteWhen" | "drop" | "nullIfMissing">;
  /** The user's condition, if the rows are still to be tested by it. */
  readonly condition?: string;
  /** Whether an open row may replace a closed version. */
  readonly mayReopen: boolean;
  /** Counts of the original source's rows, if these are not they. */
  readonly rows?: Derived["rows"];
  /** The state after the load, but for its new events. */
  readonly state: LoadState;
}

/** The source as `reading.fields`, and its size. Refuses it if a value does not fit, or a row breaks a rule. */
export async function checkedSource(
  work: Derivation,
  reading: Pick<Reading, "fields" | "identity" | "sourceNames" | "withKept" | "keepPrevious" | "extra">,
  rules: readonly RowRule[],
): Promise<{ select: string; rows: number }> {
  const { engine, options, history } = work;
  const as = {
    ...reading,
    drop: unstoredColumns(options),
    deleteWhen: options.deleteWhen,
    nullIfMissing: options.fillMissing,
    timeZone: history.timeZone,
  };
  const select = await withoutRejects(work, as, work.select);
  const counts = await countWhere(engine, select, { rows: "true", suspect: isSuspect(rules) });
  if (counts.suspect > 0) await refuseSuspects(work, select, reading.fields, rules);
  return { select, rows: counts.rows };
}
