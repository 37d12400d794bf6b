// A user's profile, or session_init, can have the server return part of a result with no sign of it.
import type { ClickHouseSettings } from "@clickhouse/client";
import type { ReadSettings } from "../../../config/pull.ts";
import { Scd2Error } from "../../../errors.ts";
import type { Session } from "./session.ts";

const IS_HAZARD = `(name IN ('readonly', 'skip_unavailable_shards', 'use_query_cache') AND value = '1')
  OR (name IN ('limit', 'offset') AND value != '0')
  OR (name LIKE '%overflow_mode%' AND name NOT LIKE '%cache%' AND value IN ('break', 'any'))`;

/** One row, so that a `limit` cannot hide itself. An `offset` takes that row. */
const SELECT_PROFILE = `SELECT arrayStringConcat(groupArrayIf(name, ${IS_HAZARD}), ','),
  anyIf(value, name = 'limit'), anyIf(value, name = 'additional_table_filters' AND value != '{}')
  FROM system.settings`;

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

function cannotOverride({ section }: ReadSettings, names: readonly string[]): Scd2Error {
  return new Scd2Error(
    "usage",
    `The ClickHouse user of ${section} has ${names.join(", ")} set to return part of a result in silence, ` +
      "and readonly = 1 keeps scd2 from changing that. Reset it in the user's profile, or set readonly = 2.",
  );
}

export async function readProfile(rowsOf: Session["rows"], settings: ReadSettings): Promise<Profile> {
  const withoutOffset = (): Promise<unknown[][]> =>
    rowsOf(SELECT_PROFILE, { offset: "0" }).catch((error: Scd2Error) => {
      throw /readonly/i.test(error.message) ? cannotOverride(settings, ["offset"]) : error;
    });
  const [plain] = await rowsOf(SELECT_PROFILE);
  const [names = "", limit = "0", filter = ""] = (plain ?? (await withoutOffset())[0] ?? []) as string[];
  const hazards = [...names.split(",").filter(Boolean), ...(plain ? [] : ["offset"])];
  const filters = new Map(filter ? [["additional_table_filters", filter]] : []);

  if (hazards.includes("readonly")) {
    // A cached result is whole, and a limit in rows shows when it is reached.
    const harmless = ["readonly", "use_query_cache", ...(Number(limit) >= 1 ? ["limit"] : [])];
    const cutting = hazards.filter((name) => !harmless.includes(name));
    if (cutting.length > 0) throw cannotOverride(settings, cutting);
    const expectRows = (count: number): void => {
      if (hazards.includes("limit") && count >= Number(limit)) throw cannotOverride(settings, ["limit"]);
    };
    return { limits: {}, bulk: {}, filters, expectRows };
  }
  const whole = Object.fromEntries(hazards.map((name) => [name, name.includes("overflow_mode") ? "throw" : 0]));
  const limits = { ...whole, max_execution_time: settings.queryTimeout || undefined };
  const bulk = { ...limits, output_format_parquet_row_group_size: String(settings.fetchSize) };
  return { limits, bulk, filters, expectRows: () => {} };
}
