// One table's folder of an AWS DMS task whose target is S3: the full load, and the changes.

import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../../../engine/files.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { findColumn } from "../../../history/settings.ts";
import type { Run } from "../../../run/run.ts";
import { isDropped, type SourceHints, sameName } from "../../hints.ts";
import { openInput } from "../../input.ts";
import type { SourceListing } from "../../list.ts";
import type { Source } from "../../source.ts";
import { CHANGE_TIME, OPERATION, OPERATIONS, POSITIONS } from "../changes.ts";
import { added, decoded, type RecordRule, refuseRecords } from "../flat.ts";
import { placeOf, refuseSeveralTables } from "./names.ts";

const OP = "Op";
const [STAMP, COUNTER] = [`${RESERVED_PREFIX}stamp`, `${RESERVED_PREFIX}counter`];
const IS_COPY = `${STAMP} = 0`;

/** Nothing else dates the full load: a file's own time changes when it is copied. */
function timeColumn({ options }: SourceHints): string {
  if (options?.time !== undefined && options.time !== CHANGE_TIME) return options.time;
  throw new Scd2Error(
    "usage",
    "--feed dms needs --time COLUMN: the TimestampColumnName of the task's S3 endpoint. " +
      "If it has none, set one and reload the table, since DMS writes no other time of a change.",
  );
}

/** A line is the operation, which a full load may lack, then the time, then the table's columns. */
function columnsOf(given: readonly string[], time: string): SourceHints["columnsOf"] {
  const own = sameName(OP, given[0]) ? given.slice(1) : given;
  const names = own.some((name) => sameName(name, time)) ? own : [time, ...own];
  return (location, cells) => {
    const hasOp =
      placeOf(location).stamp !== undefined || (cells.length > names.length && ["I", OP].includes(`${cells[0]}`));
    return hasOp ? [OP, ...names] : names;
  };
}

function withPlaces(relation: RawRelation, { files }: Source): RawRelation {
  const rows = files.map(({ location }) => {
    const { stamp = 0, counter } = placeOf(location);
    return `(${quoteText(location)}, ${stamp}, ${counter})`;
  });
  const places = `(VALUES ${rows.join(", ")}) AS places(${SOURCE_FILE}, ${STAMP}, ${COUNTER})`;
  const op = findColumn(relation.columns, OP) ? "" : `, CAST(NULL AS VARCHAR) AS ${OP}`;
  return {
    ...relation,
    select: `SELECT * ${op} FROM (${relation.select}) AS records JOIN ${places} USING (${SOURCE_FILE})`,
  };
}

/** DMS writes a missing value as its endpoint's CsvNullValue. */
function nullRules({ columns }: RawRelation, { options }: SourceHints): RecordRule[] {
  if (options?.null !== undefined) return [];
  return columns
    .filter((column) => column.kind === "leaf" && column.type === "VARCHAR" && !isDropped(column.name, options?.drop))
    .map(({ name }) => ({
      broken: `${quoteName(name)} = 'NULL'`,
      value: quoteName(name),
      problem: () =>
        `has NULL in the column "${name}". Give --null NULL if it is a missing value, or --null '' if it is text.`,
    }));
}

const OP_RULES: readonly RecordRule[] = [
  {
    broken: `${IS_COPY} AND CAST(${OP} AS VARCHAR) <> 'I'`,
    value: OP,
    problem: (value) =>
      `has the ${OP} ${value}, where a full load has only I. If the column is the table's own, rename it in the task.`,
  },
  {
    broken: `NOT ${IS_COPY} AND (CAST(${OP} AS VARCHAR) IN ('I', 'U', 'D')) IS NOT TRUE`,
    value: OP,
    problem: (value) =>
      `has the ${OP} ${value}, in place of I, U or D. If DMS leaves it out, set IncludeOpForFullLoad in the endpoint.`,
  },
];

export async function openDms(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  const time = timeColumn(hints);
  const { columns, drop = [], delimiter = "," } = hints.options ?? {};
  refuseSeveralTables(listing.files.map(({ location }) => location));
  const source = await openInput(run, listing, {
    ...hints,
    options: { ...hints.options, delimiter, drop: [...drop, OP] },
    columnsOf: columns && columnsOf(columns, time),
  });
  const relations = source.relations.map((relation) => withPlaces(relation, source));
  for (const relation of relations) {
    const isCsv = source.files.some((file) => file.location === relation.location && file.textFormat === "CSV");
    if (isCsv && !findColumn(relation.columns, time)) {
      throw new Scd2Error(
        "usage",
        `The file ${relation.location} has no header that names "${time}". Unless its endpoint has AddColumnName, ` +
          "DMS writes none: give the table's columns, in their order, with --columns A,B.",
      );
    }
    await refuseRecords(run.engine, source, relation, [...OP_RULES, ...(isCsv ? nullRules(relation, hints) : [])]);
  }
  const operation = `CASE WHEN ${IS_COPY} THEN '${OPERATIONS.copy}'
    WHEN CAST(${OP} AS VARCHAR) = 'D' THEN '${OPERATIONS.delete}' ELSE '${OPERATIONS.write}' END`;
  // The rows of a full load have no order.
  const places = [STAMP, COUNTER, `CASE WHEN ${IS_COPY} THEN 0 ELSE ${SOURCE_ROW} END`];
  const made = [
    added(OPERATION, "VARCHAR", operation),
    ...places.map((sql, part) => added(required(POSITIONS[part], "a position"), "BIGINT", sql)),
  ];
  return { ...source, relations: relations.map((relation) => decoded(relation, [OP], made)) };
}
