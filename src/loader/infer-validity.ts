import type { SqlSession } from "../engine/engine.ts";
import { IS_DELETE } from "../engine/merge.ts";
import { quoteName } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import { looksOpen } from "../history/conditions.ts";
import { columnNamed, DEFAULT_COLUMNS, findColumn, type History, isTimeType } from "../history/settings.ts";
import { formatTime, parseTime, type Time, type TimeType } from "../history/time.ts";
import type { Field } from "../iceberg/types.ts";
import { declaredTypes } from "../sources/hints.ts";
import { inferColumn, sourceColumns, timeTypeOfText } from "../sources/infer.ts";
import type { Source } from "../sources/open.ts";
import { MISFIT } from "../sources/typed.ts";
import { typeOfTime } from "./kinds/snapshot-time.ts";
import type { LoadOptions } from "./options.ts";

/** Gives both validity columns one date or timestamp type: text cannot be partitioned by time. */
export async function withValidityType(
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

async function typeOfEventTime(session: SqlSession, source: Source, time: string): Promise<TimeType> {
  const { name } = columnNamed(sourceColumns(source), time, "--time");
  const type = inferColumn(source, name);
  if (type === "string") return timeTypeOfText(session, source, name);
  if (isTimeType(type)) return type;
  throw new Scd2Error("usage", `--time names "${name}", which holds no dates or times. Name the column that does.`);
}

/** Snapshots and events bring no validity columns: those get the declared type, else that of the time. */
export async function withValidityAdded(
  session: SqlSession,
  source: Source,
  fields: Field[],
  options: LoadOptions,
): Promise<Field[]> {
  const names = [options.validFrom ?? DEFAULT_COLUMNS.validFrom, options.validTo ?? DEFAULT_COLUMNS.validTo];
  const declared = declaredTypes(options.types);
  const type =
    names.map((name) => declared.get(name.toLowerCase())).find(Boolean) ??
    (options.time === undefined
      ? typeOfTime(required(options.at, "a time"))
      : await typeOfEventTime(session, source, options.time));
  const validity = names.map((name) => ({ id: 0, name, required: false, type }));
  return [...fields.filter(({ name }) => !findColumn(validity, name)), ...validity];
}

/** The data's own mark for "open", if it has exactly one. */
export async function findOpenEnd(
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
export async function unclaimedOpenEnd(
  session: SqlSession,
  select: string,
  history: History,
): Promise<string | undefined> {
  const { timeType, timeZone, openEnd } = history;
  const { last } = await session.one<{ last: string | null }>(`
    SELECT CAST(max(${quoteName(history.validTo.name)}) AS VARCHAR) AS last
    FROM (${select}) WHERE NOT ${looksOpen(history)} AND ${MISFIT} IS NULL AND NOT ${IS_DELETE}`);
  const end = last === null ? undefined : (parseValue(timeType, last) as Time | undefined);
  const now = parseTime(new Date().toISOString(), timeType, timeZone, "The time");
  return end !== undefined && end > now && end !== openEnd ? formatTime(end, timeType) : undefined;
}
