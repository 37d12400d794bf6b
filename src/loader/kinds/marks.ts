// The marks of an event that does not stand alone:
//   keeps      the field ids of the columns that keep their previous value, as `,3,5,`, or NULL
//   operation  that of a truncate or of a copy's row, or NULL
//   txn        its transaction, or NULL

import { IS_DELETE } from "../../engine/merge.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../engine/sql.ts";
import { firstIdOf } from "../../history/alterations.ts";
import { findColumn } from "../../history/settings.ts";
import type { Field } from "../../iceberg/types.ts";
import { KEPT, OPERATION, OPERATIONS, TRANSACTION } from "../../sources/feeds/changes.ts";
import { followsLog } from "../../sources/feeds/presets.ts";
import { deleteCondition, type Reading } from "../../sources/typed.ts";
import type { EventsDerivation } from "./derivation.ts";

/** Whether a source row is a truncate. */
export const TRUNCATES = `${RESERVED_PREFIX}truncates`;

const NO_TEXT = "CAST(NULL AS VARCHAR)";
const [TRUNCATE, COPY] = [OPERATIONS.truncate, OPERATIONS.copy].map(quoteText);

export const IS_TRUNCATE = `(operation IS NOT DISTINCT FROM ${TRUNCATE})`;
export const IS_COPY = `(operation IS NOT DISTINCT FROM ${COPY})`;
/** Orders the events that tie in time and order. */
export const STEP = `CASE operation WHEN ${TRUNCATE} THEN 0 WHEN ${COPY} THEN 1 ELSE 2 END`;
export const NO_MARKS = `${NO_TEXT} AS keeps, ${NO_TEXT} AS operation, ${NO_TEXT} AS txn`;

/** Ends the stored `keeps` of an event that also keeps the columns which the table gains later. */
const LATER_COLUMNS = "'+'";

/** It follows another column, as there may be none. */
export function marks({ fields }: EventsDerivation): string {
  return fields.marks ? ", keeps, operation, txn" : "";
}

/** SQL, never NULL. */
export function keepsColumn({ id }: Field, keeps = "keeps"): string {
  return `coalesce(contains(${keeps}, ',${id},'), false)`;
}

function keepsWhere({ columns }: EventsDerivation, condition: (field: Field) => string): string {
  const ids = columns.values((_, field) => `CASE WHEN ${condition(field)} THEN '${field.id},' ELSE '' END`);
  return `nullif(concat(',' ${ids}), ',')`;
}

/** What to read of the source, and the marks from that. */
export function sourceMarks(work: EventsDerivation): {
  reading: Pick<Reading, "withKept" | "keepPrevious" | "extra">;
  select: string;
} {
  const { options, engine, sourceColumns } = work;
  const { keepPrevious } = options;
  const withKept = keepPrevious !== undefined || findColumn(sourceColumns, KEPT) !== undefined;
  const extra = {
    [TRUNCATES]: deleteCondition(options.truncateWhen),
    [OPERATION]: followsLog(options) ? OPERATION : NO_TEXT,
    [TRANSACTION]: findColumn(sourceColumns, TRANSACTION) ? `CAST(${TRANSACTION} AS VARCHAR)` : NO_TEXT,
  };
  const named = keepsWhere(work, ({ name }) => engine.dialect.listHas(KEPT, quoteText(name.toLowerCase())));
  const select = `, ${withKept ? `CASE WHEN NOT ${IS_DELETE} THEN ${named} END` : NO_TEXT} AS keeps,
    CASE WHEN ${TRUNCATES} THEN ${TRUNCATE} WHEN ${OPERATION} = ${COPY} THEN ${COPY} END AS operation,
    ${TRANSACTION} AS txn`;
  return { reading: { withKept, keepPrevious, extra }, select };
}

/** The marks of a row of the events table, for today's columns. */
export function storedMarks(work: EventsDerivation): string {
  const { marks: fields, lastColumn } = work.fields;
  if (!fields) return "";
  const stored = quoteName(fields.kept.name);
  const isLater = (field: Field): string =>
    `contains(${stored}, ${LATER_COLUMNS}) AND ${quoteName(lastColumn.name)} < ${firstIdOf(work.state, field)}`;
  const keeps = keepsWhere(work, (field) => `${keepsColumn(field, stored)} OR (${isLater(field)})`);
  return `, CASE WHEN ${stored} IS NOT NULL THEN ${keeps} END AS keeps,
    ${quoteName(fields.operation.name)} AS operation, ${quoteName(fields.transaction.name)} AS txn`;
}

/** The marks as columns of the events table. */
export function recordedMarks({ fields: { marks: fields }, options }: EventsDerivation): string {
  if (!fields) return "";
  const keeps =
    options.keepPrevious === undefined
      ? "keeps"
      : `CASE WHEN happened IS NOT NULL AND NOT gone THEN coalesce(keeps, ',') || ${LATER_COLUMNS} END`;
  return `, ${keeps} AS ${quoteName(fields.kept.name)}, operation AS ${quoteName(fields.operation.name)},
    txn AS ${quoteName(fields.transaction.name)}`;
}

/**
 * The marks of an arrival `sent` that may tie with an event `earlier`, and whether the two agree in them. As with
 * values, a column that the source lacks says nothing.
 */
export function marksAgainstSeen(work: EventsDerivation): { select: string; agree: string } {
  const given = (field: Field): string => {
    const isOwn = findColumn(work.sourceColumns, field.name) ? "true" : "earlier.gone IS NULL";
    return keepsColumn(field, `CASE WHEN ${isOwn} THEN sent.keeps ELSE earlier.keeps END`);
  };
  const agreements = [
    ...["operation", "txn"].map((mark) => `(sent.${mark} IS NOT DISTINCT FROM earlier.${mark})`),
    ...work.columns.valueColumns.map(
      ({ field }) =>
        `(last_column < ${firstIdOf(work.state, field)} OR ${given(field)} = ${keepsColumn(field, "earlier.keeps")})`,
    ),
  ];
  return { select: `, ${keepsWhere(work, given)} AS keeps, sent.operation, sent.txn`, agree: agreements.join(" AND ") };
}
