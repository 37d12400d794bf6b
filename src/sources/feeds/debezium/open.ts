// Debezium's JSON lines as a source of events: stage the envelopes, survey them, choose encodings, decode.

import { groupBy, mapInPool } from "../../../collections.ts";
import { inAnyOrder } from "../../../engine/duckdb/copy-parquet.ts";
import { type RawRelation, removeAll, SOURCE_FILE, SOURCE_ROW } from "../../../engine/files.ts";
import type { Session } from "../../../engine/session.ts";
import { quoteText } from "../../../engine/sql.ts";
import { decimalOf, MAX_PRECISION, sqlType } from "../../../engine/types.ts";
import { required, Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { FILES_AT_ONCE } from "../../../storage/storage.ts";
import { widens } from "../../cast.ts";
import { type SourceHints, sameName } from "../../hints.ts";
import { openRows } from "../../input.ts";
import type { SourceListing } from "../../list.ts";
import { reshaped, type Source } from "../../source.ts";
import { KEPT } from "../changes.ts";
import { type Column, planColumns, typeOf } from "./columns.ts";
import { stageRecords } from "./envelope.ts";
import { asLines, type LinesFile, type Scratch, withoutStrange } from "./lines.ts";
import { refuseLongReals } from "./misfits.ts";
import { isPulled, pulledAsLines } from "./pulled.ts";
import { FILE, PLACE, writeEvents } from "./rows.ts";
import { type Layout, type Survey, surveyRecords } from "./survey.ts";

/** A type that holds both, or else the first. */
function wider(type: string, other: string): string {
  const [a, b] = [decimalOf(type), decimalOf(other)];
  if (!a || !b) return widens(type, other) ? other : type;
  const scale = Math.max(a.scale, b.scale);
  const precision = Math.max(a.precision - a.scale, b.precision - b.scale) + scale;
  return precision <= MAX_PRECISION ? `DECIMAL(${precision},${scale})` : type;
}

/** Every layout has the columns of all, as a column that the source gains or loses is NULL in its other records. */
function typesFor(own: readonly Column[], all: readonly Column[]): Map<string, string> {
  return new Map(
    [...groupBy(all, ({ name }) => name.toLowerCase()).values()].map((alike) => {
      const first = required(alike[0], "a column");
      const type = typeOf(alike.find((column) => own.includes(column)) ?? first);
      return [first.name, alike.map(typeOf).reduce(wider, type)];
    }),
  );
}

/** Names each row by the user's file and record. */
function located(
  relation: RawRelation,
  files: readonly LinesFile[],
  { starts }: Survey,
  location: string,
): RawRelation {
  const ofFile = (constants: readonly (string | number)[]): string =>
    constants.length === 1 ? `${constants[0]}` : `[${constants.join(", ")}][${FILE} + 1]`;
  return {
    ...relation,
    location,
    columns: relation.columns.filter(({ name }) => name !== FILE && name !== PLACE),
    select: `SELECT * EXCLUDE (${FILE}, ${PLACE}) REPLACE (${ofFile(files.map((file) => quoteText(file.location)))} AS ${SOURCE_FILE},
      ${PLACE} - ${ofFile(starts)} + 1 AS ${SOURCE_ROW}) FROM (${relation.select})`,
  };
}

/** The loader has less to do for a source that keeps nothing. */
async function withoutIdleKept(session: Session, relation: RawRelation): Promise<RawRelation> {
  const keeping = await session.all(`SELECT 1 FROM (${relation.select}) WHERE len(${KEPT}) > 0 LIMIT 1`);
  if (keeping.length > 0) return relation;
  const columns = relation.columns.filter(({ name }) => name !== KEPT);
  return { ...relation, columns, select: `SELECT * EXCLUDE (${KEPT}) FROM (${relation.select})` };
}

async function decode(run: Run, listing: SourceListing, hints: SourceHints, scratch: Scratch): Promise<Source> {
  const { location } = listing;
  const { rejects } = hints;
  const session = await run.duckdb.session();
  const given = isPulled(listing)
    ? await pulledAsLines(session, listing, scratch)
    : await mapInPool(listing.files, FILES_AT_ONCE, (file) => asLines(run, file, scratch));
  const files = rejects ? await mapInPool(given, 1, (file) => withoutStrange(file, rejects, scratch(".jsonl"))) : given;
  const staged = await stageRecords(session, files, scratch(".parquet"), hints.options?.where);
  const survey = await surveyRecords(run, session, staged.select, files, hints);
  const none: Layout = { select: `${staged.select} WHERE false`, location, columns: new Map() };
  const layouts = survey.layouts.length > 0 ? survey.layouts : [none];
  const planned = await mapInPool(layouts, 1, async (layout) => ({
    changes: layout.select,
    columns: await planColumns(run, session, layout, hints),
  }));
  const all = planned.flatMap(({ columns }) => columns);
  if (all.length === 0 && !hints.fields) {
    throw new Scd2Error(
      "refused",
      `The source ${location} has no row to take the table's columns from. Load it once it has.`,
    );
  }
  await refuseLongReals(files, all);
  // Deletes and truncates alone need not name the table's columns.
  const unnamed = (survey.hasRows ? [] : (hints.fields ?? []))
    .filter(({ name }) => !all.some((column) => sameName(column.name, name)))
    .map(({ name, type }) => [name, sqlType(type)] as const);
  const paths = await mapInPool(planned, 1, async (plan) => {
    const path = run.scratchPath(".parquet");
    const decoding = { ...plan, hints, types: new Map([...typesFor(plan.columns, all), ...unnamed]) };
    await inAnyOrder(run, () => writeEvents(session, decoding, survey, { path, rowGroup: staged.rowGroup }));
    return path;
  });
  const source = await openRows(run, location, paths);
  const named = files.length === 1 ? required(files[0], "a file").location : location;
  const encodings = new Map(all.map(({ name, written }) => [name.toLowerCase(), written]));
  return reshaped({ ...source, encodings, isBlank: all.length === 0 }, (relation) =>
    withoutIdleKept(session, located(relation, files, survey, named)),
  );
}

export async function openDebezium(run: Run, listing: SourceListing, hints: SourceHints): Promise<Source> {
  if ("table" in listing) {
    throw new Scd2Error(
      "usage",
      `--feed debezium reads files of JSON lines, and ${listing.location} is a table. Give the files.`,
    );
  }
  const temporary: string[] = [];
  try {
    return await decode(run, listing, hints, (extension) => {
      const path = run.scratchPath(extension);
      temporary.push(path);
      return path;
    });
  } finally {
    await removeAll(temporary);
  }
}
