// A user's profile, or session_init, can have the server return part of a result with no sign of it.
import type { ClickHouseSettings } from "@clickhouse/client";
import { Scd2Error } from "../../../errors.ts";
import { codeOf } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import type { Session } from "./session.ts";

/** The analyzer moves `limit` into the query, which then sees it as changed to 0. */
const IS_HAZARD = `(name IN ('readonly', 'skip_unavailable_shards', 'use_query_cache') AND value = '1')
  OR (name = 'limit' AND changed)
  OR (name LIKE '%overflow_mode%' AND name NOT LIKE '%cache%' AND value IN ('break', 'any'))`;

/** One row, which a `limit` leaves and an `offset` takes. */
const SELECT_PROFILE = `SELECT arrayStringConcat(groupArrayIf(name, ${IS_HAZARD}), ','),
  anyIf(value, name = 'limit'), anyIf(value, name = 'additional_table_filters' AND value != '{}')
  FROM system.settings`;

/** The user may change no setting, or not this one. */
const MAY_NOT_SET = ["164", "452"];
const SYSTEM_TABLE_NOT_CACHED = "719";

export interface Profile {
  /** Settings for every query. The form of what is sent depends on none of them. */
  readonly limits: ClickHouseSettings;
  /** For the queries that bring rows. */
  readonly bulk: ClickHouseSettings;
  /** What hides rows on purpose, and so is left in force. */
  readonly filters: ReadonlyMap<string, string>;
  /** Throws if a result of so many rows may have been cut. */
  expectRows(count: number): void;
}

const codeIn = (error: unknown): string => (error instanceof Scd2Error ? codeOf(error.cause) : "");

const turnedOff = (names: readonly string[]): ClickHouseSettings =>
  Object.fromEntries(names.map((name) => [name, name.includes("overflow_mode") ? "throw" : 0]));

function cannotOverride({ section }: ReadSettings, names: readonly string[]): Scd2Error {
  return new Scd2Error(
    "usage",
    `The ClickHouse user of ${section} has ${names.join(", ")} set to return part of a result in silence, ` +
      "and may not change that. Reset it in the user's profile, or set readonly = 2 and lift any constraint on it.",
  );
}

/** `inTheWay` are the settings that keep the profile itself from being read. */
async function selectProfile(
  rowsOf: Session["rows"],
  settings: ReadSettings,
  inTheWay: readonly string[] = [],
): Promise<{ hazards: string[]; limit: number; filter: string }> {
  let obstacle = "offset";
  try {
    const [row] = (await rowsOf(SELECT_PROFILE, turnedOff(inTheWay))) as string[][];
    const [names = "", limit = "0", filter = ""] = row ?? [];
    if (row) return { hazards: [...names.split(",").filter(Boolean), ...inTheWay], limit: Number(limit), filter };
  } catch (error) {
    if (inTheWay.length > 0 && MAY_NOT_SET.includes(codeIn(error))) throw cannotOverride(settings, inTheWay);
    if (codeIn(error) !== SYSTEM_TABLE_NOT_CACHED) throw error;
    obstacle = "use_query_cache";
  }
  if (inTheWay.includes(obstacle)) throw cannotOverride(settings, inTheWay);
  return selectProfile(rowsOf, settings, [...inTheWay, obstacle]);
}

/** The `limit` that cannot be turned off: infinite if there is none, and 0 if its size cannot be told. */
async function fixedLimit(rowsOf: Session["rows"], others: ClickHouseSettings, shown: number): Promise<number> {
  try {
    await rowsOf("SELECT 1", { ...others, ...turnedOff(["limit"]) });
    return Infinity;
  } catch (error) {
    if (!MAY_NOT_SET.includes(codeIn(error))) throw error;
  }
  if (shown >= 1) return shown;
  const tree = await rowsOf("EXPLAIN QUERY TREE SELECT 1", others);
  return Number(/LIMIT\s+CONSTANT .*?UInt64_(\d+),/.exec(tree.join("\n"))?.[1] ?? 0);
}

export async function readProfile(rowsOf: Session["rows"], settings: ReadSettings): Promise<Profile> {
  const { hazards, limit, filter } = await selectProfile(rowsOf, settings);
  const isReadOnly = hazards.includes("readonly");
  const cutting = hazards.filter((name) => name !== "readonly" && name !== "limit");
  // A cached result is whole.
  const stuck = isReadOnly ? cutting.filter((name) => name !== "use_query_cache") : [];
  if (stuck.length > 0) throw cannotOverride(settings, stuck);

  const others = isReadOnly ? {} : turnedOff(cutting);
  const cutAt = hazards.includes("limit") ? await fixedLimit(rowsOf, others, limit) : undefined;
  const common = {
    filters: new Map(filter ? [["additional_table_filters", filter]] : []),
    expectRows(count: number): void {
      if (cutAt !== undefined && count >= cutAt) throw cannotOverride(settings, ["limit"]);
    },
  };
  if (isReadOnly) return { ...common, limits: {}, bulk: {} };
  const limits = {
    ...others,
    ...turnedOff(cutAt === Infinity ? ["limit"] : []),
    max_execution_time: settings.queryTimeout || undefined,
  };
  return { ...common, limits, bulk: { ...limits, output_format_parquet_row_group_size: String(settings.fetchSize) } };
}
