// One table's folder of an AWS DMS task whose target is S3: the full load, and the changes.

import { mapInPool, sumOf } from "../../../collections.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../../../engine/files.ts";
import { quoteName, quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { findColumn } from "../../../history/settings.ts";
import type { Run } from "../../../run/run.ts";
import { isDropped, type SourceHints, sameName } from "../../hints.ts";
import { openWhole } from "../../input.ts";
import type { SourceListing } from "../../list.ts";
import type { Source } from "../../source.ts";
import { filterSource } from "../../where.ts";
import { CHANGE_TIME, OPERATION, OPERATIONS, POSITIONS, TRANSACTION } from "../changes.ts";
import { type Added, added, decoded, type RecordRule, refuseRecords } from "../flat.ts";
import { beforeImages, beforeImagesAsText, keyOf, withOldKeys } from "./before-images.ts";
import { placeOf, refuseSeveralTables, writtenAt } from "./names.ts";
import { DMS_TIME, FULL_LOAD_TIME, leadingTime, noticeTimes, OP, UNNAMED_TIME } from "./time.ts";

const STAMP = `${RESERVED_PREFIX}stamp`;
const COUNTER = `${RESERVED_PREFIX}counter`;
const WRITTEN = `${RESERVED_PREFIX}written`;
const IS_COPY = `${STAMP} = 0`;

/** A line is the operation, which a full load may lack, then any time, then the table's columns. */
function columnsOf(given: readonly string[], time: string | undefined): SourceHints["columnsOf"] {
  const own = sameName(OP, given[0]) ? given.slice(1) : given;
  const names = time === undefined || own.some((name) => sameName(name, time)) ? own : [time, ...own];
  return (location, cells) => {
    const hasOp =
      placeOf(location).stamp !== undefined || (cells.length > names.length && ["I", OP].includes(`${cells[0]}`));
    const rest = cells.slice(hasOp ? 1 : 0);
    const hasTime = time === undefined && rest.length > names.length && new RegExp(`^${DMS_TIME}$`).test(`${rest[0]}`);
    return [...(hasOp ? [OP] : []), ...(hasTime ? [UNNAMED_TIME] : []), ...names];
  };
}

/** A full load without the column has only inserts. */
function withOp(relation: RawRelation, { files }: Source): RawRelation {
  if (findColumn(relation.columns, OP)) return relation;
  const copies = files.flatMap(({ location }) => (placeOf(location).stamp === undefined ? quoteText(location) : []));
  const isCopy = copies.length > 0 ? `${SOURCE_FILE} IN (${copies.join(", ")})` : "false";
  return decoded(relation, [], [added(OP, "VARCHAR", `CASE WHEN ${isCopy} THEN 'I' END`)]);
}

function withPlaces(relation: RawRelation, { files }: Source): RawRelation {
  const rows = files.map(({ location }) => {
    const { stamp, counter } = placeOf(location);
    const written = stamp === undefined ? FULL_LOAD_TIME : writtenAt(stamp);
    return `(${quoteText(location)}, ${stamp ?? 0}, ${counter}, ${quoteText(written)})`;
  });
  const places = `(VALUES ${rows.join(", ")}) AS places(${SOURCE_FILE}, ${STAMP}, ${COUNTER}, ${WRITTEN})`;
  return { ...relation, select: `SELECT * FROM (${relation.select}) AS records JOIN ${places} USING (${SOURCE_FILE})` };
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

/** Without it, the first record passes for a header. */
function refuseHeaderless({ location, columns }: RawRelation, time: string | undefined, hints: SourceHints): void {
  // A full load may lack Op, and then only its key shows a header. With --select, that may be a computed column.
  const shown =
    time ?? (placeOf(location).stamp !== undefined ? OP : hints.options?.select ? undefined : keyOf(hints)[0]);
  if (shown === undefined || hints.options?.columns || findColumn(columns, shown)) return;
  throw new Scd2Error(
    "usage",
    `The file ${location} has no header that names "${shown}". Unless its endpoint has AddColumnName, ` +
      "DMS writes none: give the table's columns, in their order, with --columns A,B.",
  );
}

/** The rows of a full load have no order. */
const ROW = `CASE WHEN ${IS_COPY} THEN 0 ELSE ${SOURCE_ROW} END`;

const OPERATION_AND_PLACE: readonly Added[] = [
  added(
    OPERATION,
    "VARCHAR",
    `CASE WHEN ${IS_COPY} THEN '${OPERATIONS.copy}'
      WHEN CAST(${OP} AS VARCHAR) = 'D' THEN '${OPERATIONS.delete}' ELSE '${OPERATIONS.write}' END`,
  ),
  ...[STAMP, COUNTER, ROW].map((sql, part) => added(required(POSITIONS[part], "a position"), "BIGINT", sql)),
];

/** Nothing shows where a transaction ends, so each change counts as one. */
const BY_FILE_NAME: readonly Added[] = [added(CHANGE_TIME, "VARCHAR", WRITTEN), added(TRANSACTION, "BIGINT", ROW)];

export async function openDms(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  const { engine } = run;
  const { columns, drop = [], delimiter = ",", where } = hints.options ?? {};
  const time = hints.options?.time === CHANGE_TIME ? undefined : hints.options?.time;
  refuseSeveralTables(listing.files.map(({ location }) => location));
  const types = { ...beforeImagesAsText(hints), ...hints.options?.types };
  const whole = await openWhole(run, listing, {
    ...hints,
    needs: hints.needs && ((name) => name === UNNAMED_TIME || !!hints.needs?.(name)),
    options: { ...hints.options, delimiter, types, time: time ?? UNNAMED_TIME, drop: [...drop, OP] },
    columnsOf: columns && columnsOf(columns, time),
  });
  const isCsv = (relation: RawRelation): boolean =>
    whole.files.some((file) => file.location === relation.location && file.textFormat === "CSV");
  for (const relation of whole.relations.filter(isCsv)) refuseHeaderless(relation, time, hints);
  const found =
    time === undefined ? await mapInPool(whole.relations, 1, (each) => leadingTime(engine, whole, each, hints)) : [];
  noticeTimes(run, found);

  const source = await filterSource(
    run,
    { ...whole, relations: whole.relations.map((each) => withOp(each, whole)) },
    where,
  );
  const results = await mapInPool([...source.relations.entries()], 1, async ([index, filtered]) => {
    const relation = withPlaces(filtered, source);
    await refuseRecords(engine, source, relation, [
      ...OP_RULES,
      ...(isCsv(relation) ? nullRules(relation, hints) : []),
    ]);
    const own = found[index];
    const dating: readonly Added[] = own
      ? [[{ ...own, name: CHANGE_TIME }, quoteName(own.name)]]
      : time === undefined
        ? BY_FILE_NAME
        : [];
    const events = decoded(relation, own ? [OP, own.name] : [OP], [...OPERATION_AND_PLACE, ...dating]);
    const moved = await withOldKeys(engine, events, hints);
    return { ...moved, relation: decoded(moved.relation, beforeImages(events, hints), []) };
  });
  return {
    ...source,
    relations: results.map(({ relation }) => relation),
    rows: source.rows && source.rows + sumOf(results, ({ deletes }) => deletes),
  };
}
