import type { TableName } from "../catalog/catalog.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { quoteText } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import type { LoadOptions } from "../loader/options.ts";
import { loadOptions } from "../loader/request.ts";
import { snakeCase } from "../options/values.ts";
import type { Run } from "../run/run.ts";
import type { DatabaseSource } from "../sources/databases/connectors.ts";
import { CHANGE_TIME, OPERATION, OPERATIONS } from "../sources/feeds/changes.ts";
import { withChangePresets } from "../sources/feeds/presets.ts";
import { whereCondition } from "../sources/where.ts";

/** The era, the commit's position, and the change's place in its transaction. */
const POSITION_COUNT = 3;

/** What the log itself says. The table's defaults for them are meant for its other loads. */
const FROM_THE_LOG = {
  time: undefined,
  orderBy: undefined,
  feed: undefined,
  keepPrevious: undefined,
  unchangedMarker: undefined,
};

/** The options that load a log's changes as events, and the user's own SQL among them. */
export function replicationOptions(
  run: Run,
  table: TableName,
  { section, address }: DatabaseSource,
  own: LoadOptions,
): { options: LoadOptions; loadSql: Record<string, unknown> } {
  if (!address.postgresUri) {
    throw new Scd2Error("usage", `${section} has strategy replication, which is for Postgres. Use another strategy.`);
  }
  const set = Object.keys(FROM_THE_LOG).find((name) => Reflect.get(own, name) !== undefined);
  if (set !== undefined || (own.kind ?? "events") !== "events") {
    throw new Scd2Error(
      "usage",
      `${section} has strategy replication, which loads events with the log's own times, order and values. ` +
        `Take out ${snakeCase(set ?? "kind")}.`,
    );
  }
  const defaults = { ...run.config.tables.get(formatTableName(table)), ...FROM_THE_LOG };
  const config = { ...run.config, tables: new Map([[formatTableName(table), defaults]]) };
  const given = loadOptions({ ...run, config }, table, { ...own, kind: "events", time: CHANGE_TIME });
  const { where, select, deleteWhen, truncateWhen } = given;
  // A truncate has no values to meet a condition with.
  const orTruncate = where && `${whereCondition(where)} OR ${OPERATION} = ${quoteText(OPERATIONS.truncate)}`;
  return {
    options: withChangePresets({ ...given, where: orTruncate }, POSITION_COUNT),
    loadSql: { source_where: where, select, delete_when: deleteWhen, truncate_when: truncateWhen },
  };
}
