import { laidOut, staged, type Table } from "../catalog/table.ts";
import { IS_DELETE } from "../engine/merge.ts";
import { modeProperties } from "../engine/mode.ts";
import type { SqlSession } from "../engine/session.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required } from "../errors.ts";
import { looksOpen } from "../history/conditions.ts";
import { withFieldIds } from "../history/field-ids.ts";
import { keyMetrics, keyOrder, type PartitionTerm, partitionFieldsOf } from "../history/partitioning.ts";
import {
  columnNamed,
  DEFAULT_COLUMNS,
  defineHistory,
  findColumn,
  formatOpenEnd,
  type History,
  historyProperties,
  isTimeType,
  withHistoryProperties,
  withoutComputed,
} from "../history/settings.ts";
import { formatTime, parseTime, type Time, type TimeType } from "../history/time.ts";
import type { TableLayout } from "../iceberg/layout.ts";
import type { Field, Schema } from "../iceberg/types.ts";
import { ENTRIES } from "../options/derived.ts";
import type { Run } from "../run/run.ts";
import { declaredTypes } from "../sources/hints.ts";
import { newFields, storedColumns, timeTypeOfText } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { MISFIT, selectSource } from "../sources/typed.ts";
import { choosePartitioning } from "./choose-partitioning.ts";
import { newComputedFields } from "./computed.ts";
import { typeOfTimes } from "./kinds/snapshots/source.ts";
import { typeOfTime } from "./kinds/snapshots/time.ts";
import { type LoadOptions, unstoredColumns } from "./options.ts";
import type { Request } from "./request.ts";

/** Gives both validity columns one date or timestamp type: text cannot be partitioned by time. */
async function withValidityType(
  session: SqlSession,
  source: Source,
  fields: Field[],
  options: LoadOptions,
): Promise<Field[]> {
  const startHint = "--valid-from, or give --kind snapshot or events if the rows are no versions";
  const validity = [
    columnNamed(fields, options.validFrom ?? DEFAULT_COLUMNS.validFrom, startHint),
    columnNamed(fields, options.validTo ?? DEFAULT_COLUMNS.validTo, "--valid-to"),
  ];
  const types: unknown[] = [];
  for (const { name, type } of validity)
    types.push(type === "string" ? await timeTypeOfText(session, source, name) : type);
  if (!types.every(isTimeType)) return fields;
  const type = types.includes("timestamptz") ? "timestamptz" : types.includes("timestamp") ? "timestamp" : "date";
  return fields.map((field) => (validity.includes(field) ? { ...field, type } : field));
}

async function typeOfSourceTime(session: SqlSession, source: Source, options: LoadOptions): Promise<TimeType> {
  const { time, atColumn, at } = options;
  if (time !== undefined) return typeOfTimes(session, source, time, "--time");
  if (atColumn !== undefined) return typeOfTimes(session, source, atColumn, "--at-column");
  return typeOfTime(required(at, "a time"));
}

/** Snapshots and events bring no validity columns: those get the declared type, else that of the time. */
async function withValidityAdded(
  session: SqlSession,
  source: Source,
  fields: Field[],
  options: LoadOptions,
): Promise<Field[]> {
  const names = [options.validFrom ?? DEFAULT_COLUMNS.validFrom, options.validTo ?? DEFAULT_COLUMNS.validTo];
  const declared = declaredTypes(options.types);
  const type =
    names.map((name) => declared.get(name.toLowerCase())).find(Boolean) ??
    (await typeOfSourceTime(session, source, options));
  const validity = names.map((name) => ({ id: 0, name, required: false, type }));
  return [...fields.filter(({ name }) => !findColumn(validity, name)), ...validity];
}

/** The data's own mark for "open", if it has exactly one. */
async function findOpenEnd(
  session: SqlSession,
  select: string,
  history: History,
): Promise<History["openEnd"] | undefined> {
  const end = quoteName(history.validTo.name);
  const { first, last, nulls } = await session.one<{
    first: string | null;
    last: string | null;
    nulls: boolean | null;
  }>(`
    SELECT CAST(min(${end}) AS VARCHAR) AS first, CAST(max(${end}) AS VARCHAR) AS last, bool_or(${end} IS NULL) AS nulls
    FROM (${select}) WHERE ${looksOpen(history)} AND ${MISFIT} IS NULL AND NOT ${IS_DELETE}`);
  if (first === null) return nulls ? null : undefined;
  return first === last && !nulls ? (parseValue(history.timeType, first) as Time | undefined) : undefined;
}

/** A mark such as 2099-12-31 could be a real end, so it is not taken. Every version then loads as closed. */
async function unclaimedOpenEnd(session: SqlSession, select: string, history: History): Promise<string | undefined> {
  const { timeType, timeZone, openEnd } = history;
  const { last } = await session.one<{ last: string | null }>(`
    SELECT CAST(max(${quoteName(history.validTo.name)}) AS VARCHAR) AS last
    FROM (${select}) WHERE NOT ${looksOpen(history)} AND ${MISFIT} IS NULL AND NOT ${IS_DELETE}`);
  const end = last === null ? undefined : (parseValue(timeType, last) as Time | undefined);
  const now = parseTime(new Date().toISOString(), timeType, timeZone, "The time");
  return end !== undefined && end > now && end !== openEnd ? formatTime(end, timeType) : undefined;
}

function layoutOf(
  schema: Schema,
  history: History,
  terms: PartitionTerm[],
  mode: TableLayout["properties"],
): TableLayout {
  return {
    schema,
    spec: { "spec-id": 0, fields: partitionFieldsOf(terms, schema.fields) },
    sortOrder: keyOrder(history),
    properties: {
      ...historyProperties(history),
      ...keyMetrics(schema, [...history.key, history.validTo, history.validFrom]),
      ...mode,
    },
  };
}

function noticeChangedSettings(run: Run, before: TableLayout["properties"], history: History): void {
  const after = historyProperties(history);
  for (const { group, stored = "" } of ENTRIES) {
    if (group !== "table" || before[stored] === undefined || before[stored] === after[stored]) continue;
    run.notice(`${stored} changes from ${before[stored]} to ${after[stored] ?? "none"}.`);
  }
}

/** A table for this source, without a new snapshot. */
export async function defineTable(
  run: Run,
  { name, options: given }: Request,
  source: Source,
  found: Table | undefined,
): Promise<{ table: Table; history: History }> {
  const existing = found?.metadata;
  const { engine } = run;
  const computed = newComputedFields(given);
  const options = { ...given, drop: [...(given.drop ?? []), ...computed.map((field) => field.name)] };
  const hasValidity = (options.kind ?? "versions") === "versions";
  const carried = newFields(storedColumns(source, unstoredColumns(options)), options.types);
  const withValidity = hasValidity ? withValidityType : withValidityAdded;
  const fields = withFieldIds([...(await withValidity(engine, source, carried, options)), ...computed], existing);
  const schema: Schema = { type: "struct", "schema-id": 0, fields };
  let history = defineHistory(schema, options, run.config.openDt);
  if (hasValidity && options.openEnd === undefined) {
    const select = selectSource(source, {
      ...options,
      fields: withoutComputed(fields, history),
      nullIfMissing: options.fillMissing,
      // Among instants, a marker without an offset is in UTC.
      timeZone: history.timeType === "timestamptz" ? "UTC" : history.timeZone,
    });
    const openEnd = await findOpenEnd(engine, select, history);
    if (openEnd !== undefined) {
      history = { ...history, openEnd };
      run.notice(`The open end is ${formatOpenEnd(history)}, as found in the data.`);
    } else {
      const end = await unclaimedOpenEnd(engine, select, history);
      if (end) run.notice(`Versions that end at ${end} count as closed. If they are open, give --open-end ${end}.`);
    }
  }
  const terms = await choosePartitioning(run, { source, options, schema, history }, existing);
  const layout = layoutOf(
    schema,
    history,
    terms,
    options.mode ? modeProperties(options.mode, existing?.properties) : {},
  );
  noticeChangedSettings(run, existing?.properties ?? {}, history);
  const laid = laidOut(run.config.catalog.warehouse, name, found, layout);
  const properties = withHistoryProperties(laid.metadata.properties, history);
  const table = { ...laid, metadata: { ...laid.metadata, properties } };
  return { table: options.dryRun ? table : await staged(run, table), history };
}
