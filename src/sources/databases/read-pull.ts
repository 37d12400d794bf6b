import { Scd2Error } from "../../errors.ts";
import { formatTime, parseTime } from "../../history/time.ts";
import type { Run } from "../../run/run.ts";
import type { SourceListing } from "../list.ts";
import { databaseSource } from "./connectors.ts";
import { noticeIdlePartitioning, readRows } from "./read-rows.ts";
import { type Relation, withRelation } from "./relation.ts";

interface Period {
  readonly column: string;
  /** Microseconds since 1970. `from` is inside, and `to` is not. */
  readonly from: bigint;
  readonly to: bigint;
  /** Where a date or a timestamp without a zone is read. A date is its midnight. */
  readonly timeZone: string;
}

export interface Narrowing {
  readonly keep?: (column: string) => boolean;
  readonly period?: Period;
}

/** Reads the relation of a `[pull.NAME]` section, whatever its strategy, as a stage of its own. */
export function readPull(run: Run, name: string, { keep, period }: Narrowing = {}): Promise<SourceListing> {
  const settings = databaseSource(run.config, name);
  noticeIdlePartitioning(run, settings);
  return run.stage("pull", (stage) =>
    withRelation(run, settings, period ? [period.column] : [], async (relation) => {
      const kept = relation.columns.filter((column) => keep?.(column.name) ?? true);
      // Rows can only be counted if they have a column.
      const columns = kept.length > 0 ? kept : relation.columns.slice(0, 1);
      const filter = period ? within(relation, period) : "true";
      return {
        location: relation.location,
        files: await readRows(run, stage, { relation, settings, columns, filter }),
      };
    }),
  );
}

function within({ column, dialect, location }: Relation, period: Period): string {
  const { name, type } = column(period.column);
  const { axis } = type;
  if (!axis || axis.type === "number") {
    throw new Scd2Error(
      "usage",
      `The column "${period.column}" of ${location} is ${type.name}, not a date or a timestamp. Cast it in columns.`,
    );
  }
  // The point after the last one before it: right also for a date, and where the zone's clocks skip midnight.
  const firstFrom = (instant: bigint): string => {
    const before = parseTime(formatTime(instant - 1n, "timestamptz"), axis.type, period.timeZone, "The period's end");
    return dialect.literal(axis, BigInt(before) + 1n);
  };
  const value = dialect.quoteName(name);
  return `${value} >= ${firstFrom(period.from)} AND ${value} < ${firstFrom(period.to)}`;
}
