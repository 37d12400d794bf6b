import { loadTable, schemaAt } from "../catalog/table.ts";
import { formatTableName, parseTableName } from "../catalog/table-name.ts";
import { inBatches, type LocalFile } from "../engine/duckdb/fetch.ts";
import { locateRows } from "../engine/duckdb/locate.ts";
import { selectRows } from "../engine/duckdb/select.ts";
import { identityColumns } from "../engine/narrow.ts";
import type { Session } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { literal } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { isOpen, openFilter, periodFilters, validAt } from "../history/conditions.ts";
import { parseKey } from "../history/key.ts";
import { historyOf, kindOf, type OpenHistory, snapshotNamed } from "../history/open.ts";
import type { History } from "../history/settings.ts";
import { checkTimeZone, parseTime } from "../history/time.ts";
import { currentSnapshot, defaultOrder, defaultSpec } from "../iceberg/metadata.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { Field, PrimitiveType, RangeFilter, ScanFile, Schema, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { SelectOptions } from "./options.ts";

export interface Selection extends OpenTable {
  /** The columns that rows are sorted by. May be empty for a table that is no history. */
  readonly order: readonly Field[];
  /** Those that the manifests cannot rule out. */
  readonly files: readonly ScanFile[];
  /** Every row that was asked for passes them. */
  readonly filters: readonly RangeFilter[];
  /** SQL: the row is one of those asked for. */
  readonly condition: string;
}

/** One test, for rows and for files. */
interface Criterion {
  readonly sql: string;
  readonly filters: readonly RangeFilter[];
}

export function planSelection(run: Run, options: SelectOptions): Promise<Selection> {
  return run.stage("plan", async () => {
    if (options.current && options.asOf !== undefined) {
      throw new Scd2Error("usage", "--current and --as-of each choose the versions. Give only one of them.");
    }
    const opened = await openTable(run, options);
    const { history } = opened;
    const criteria = history ? [...timeCriteria(history, options), ...keyCriteria(history, options.id)] : [];
    const filters = criteria.flatMap((criterion) => criterion.filters);
    return {
      ...opened,
      order: history ? identityColumns(history) : usualOrder(opened.table.metadata, opened.schema),
      files: await planFiles(run.storage, opened.table.metadata, opened.snapshot, filters),
      filters,
      condition: criteria.map((criterion) => criterion.sql).join(" AND ") || "true",
    };
  });
}

function timeCriteria(history: History, { current, asOf }: SelectOptions): Criterion[] {
  if (current) return [{ sql: isOpen(history), filters: [openFilter(history)] }];
  if (asOf === undefined) return [];
  const time = parseTime(asOf, history.timeType, history.timeZone, "--as-of");
  return [{ sql: validAt(history, time), filters: periodFilters(history, time, time) }];
}

function keyCriteria(history: History, texts: readonly string[] | undefined): Criterion[] {
  if (texts === undefined) return [];
  return parseKey(history, texts).map(({ field: { id, name, type }, value }) => ({
    sql: `${quoteName(name)} = ${literal(type as PrimitiveType, value)}`,
    filters: [{ fieldId: id, min: value, max: value, oneOf: [value] }],
  }));
}

/** The files in batches, without the row groups that hold no row which was asked for. */
export async function* fetchChosen(run: Run, selection: Selection): AsyncIterable<readonly LocalFile[]> {
  const { table, schema, filters } = selection;
  const { files, wanted } = await locateRows(run, selection.files, schema.fields, {
    metadata: table.metadata,
    filters,
  });
  yield* inBatches(run, files, undefined, wanted);
}

/** SQL: the rows of these files that were asked for. */
export async function selectChosen(
  session: Session,
  selection: Selection,
  files: readonly LocalFile[],
): Promise<string> {
  const rows = await selectRows(session, selection.table.metadata, selection.schema.fields, files);
  return `SELECT * FROM (${rows}) WHERE ${selection.condition}`;
}

// Reading serves tables that hold no history too: marts, and other engines' tables.

export interface OpenTable extends Omit<OpenHistory, "history"> {
  readonly history: History | undefined;
  /** Where instants become dates and clock times. */
  readonly timeZone: string;
}

/** Opens a table as a history if it is one, or if the options take it for one. */
async function openTable(run: Run, options: SelectOptions): Promise<OpenTable> {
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
  return {
    table,
    snapshot: past ?? currentSnapshot(metadata),
    schema: schemaAt(metadata, past),
    history: undefined,
    timeZone,
  };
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
function usualOrder(metadata: TableMetadata, schema: Schema): Field[] {
  const sorted = defaultOrder(metadata).fields.flatMap((each) =>
    schema.fields.filter(({ id }) => id === each["source-id"]),
  );
  return [...new Set([...partitionFieldsOf(metadata, schema), ...sorted])];
}
