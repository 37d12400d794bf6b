// Reading serves tables that hold no history too: marts, and other engines' tables.
import { loadTable } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { historyOf, kindOf, type OpenHistory, snapshotNamed } from "../history/open.ts";
import type { History } from "../history/settings.ts";
import { checkTimeZone } from "../history/time.ts";
import { currentSnapshot, defaultSpec, schemaById } from "../iceberg/metadata.ts";
import type { Field, Schema, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { SelectOptions } from "./options.ts";

export interface OpenTable extends Omit<OpenHistory, "history"> {
  readonly history: History | undefined;
  /** Where instants become dates and clock times. */
  readonly timeZone: string;
}

/** Opens a table as a history if it is one, or if the options take it for one. */
export async function openTable(run: Run, options: SelectOptions): Promise<OpenTable> {
  const table = await loadTable(run, parseTableName(options.table, run.config.catalog.namespace));
  const { metadata } = table;
  const name = formatTableName(table.name);
  const kind = kindOf(metadata.properties);
  const { key, validFrom, validTo, current, asOf, id } = options;
  const { key: configuredKey, validFrom: configuredFrom, timeZone: configuredZone } = run.config.tables.get(name) ?? {};
  const declared = kind === "history" || (key ?? validFrom ?? validTo ?? configuredKey ?? configuredFrom) !== undefined;
  const choosesVersions = current || (asOf ?? id) !== undefined;

  if (declared || kind === "table") {
    try {
      const opened = historyOf(run.config, table, options, options.snapshot);
      return { ...opened, timeZone: opened.history.timeZone };
    } catch (error) {
      if (declared || choosesVersions || !(error instanceof Scd2Error) || error.kind === "internal") throw error;
    }
  }
  if (choosesVersions) {
    throw new Scd2Error("usage", `${name} is no history, so --current, --as-of and --id do not apply. Leave them out.`);
  }
  if ((options.openEnd ?? options.endBound) !== undefined) {
    run.notice(`${name} is read as a table that is no history, so --open-end and --end-bound have no effect.`);
  }
  const timeZone = checkTimeZone(options.timeZone ?? configuredZone ?? "UTC");
  const past = options.snapshot === undefined ? undefined : snapshotNamed(table, options.snapshot);
  const schema = schemaById(metadata, past?.["schema-id"] ?? metadata["current-schema-id"]);
  return { table, snapshot: past ?? currentSnapshot(metadata), schema, history: undefined, timeZone };
}

/** The columns that have one value in each of the table's partitions. */
export function partitionFieldsOf(metadata: TableMetadata, schema: Schema): Field[] {
  // A mart's period column holds the last day of the period.
  const ofDates = kindOf(metadata.properties) === "mart" ? ["day", "month"] : ["day"];
  return defaultSpec(metadata).fields.flatMap(({ "source-id": source, transform }) =>
    schema.fields.filter(
      ({ id, type }) => id === source && (transform === "identity" || (type === "date" && ofDates.includes(transform))),
    ),
  );
}

/** The partition columns, then those of the table's sort order. */
export function usualOrder(metadata: TableMetadata, schema: Schema): Field[] {
  const order = metadata["sort-orders"].find((each) => each["order-id"] === metadata["default-sort-order-id"]);
  const sorted = (order?.fields ?? []).flatMap((each) => schema.fields.filter(({ id }) => id === each["source-id"]));
  return [...new Set([...partitionFieldsOf(metadata, schema), ...sorted])];
}
