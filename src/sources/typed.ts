import { mapInPool, sumOf } from "../collections.ts";
import { type Conversion, type ConversionRules, convertField } from "../engine/convert.ts";
import type { Engine } from "../engine/engine.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import type { Shape } from "../engine/footers.ts";
import { type Chunk, IS_DELETE } from "../engine/merge.ts";
import { countRows, type SqlSession } from "../engine/session.ts";
import { quoteName, quoteText, RESERVED_PREFIX, unionAll } from "../engine/sql.ts";
import { hasWriteDefault, writeDefault } from "../engine/stored-values.ts";
import { literal, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { findColumn, type History, openEndInZone } from "../history/settings.ts";
import type { Field } from "../iceberg/types.ts";
import type { ValueOf } from "../options/derived.ts";
import { castLeaf } from "./cast.ts";
import { KEPT } from "./feeds/changes.ts";
import { isDropped } from "./hints.ts";
import { isKept, keptList } from "./kept.ts";
import { readRelations } from "./open.ts";
import type { LocalSourceFile, Source } from "./source.ts";

/** NULL, or the first value of the row that does not fit, as `{column, type, value}`. */
export const MISFIT = `${RESERVED_PREFIX}misfit`;

export interface Reading {
  readonly fields: readonly Field[];
  readonly timeZone: string;
  /** Source columns to leave out. */
  readonly drop?: readonly string[];
  /** SQL over the source's own columns. */
  readonly deleteWhen?: string;
  /** The only fields that a row which deletes needs to get right. Default: all. */
  readonly identity?: readonly Field[];
  /** Whether a field that the source lacks is NULL, where it would be refused. */
  readonly nullIfMissing?: boolean;
  /** The fields that the source needs even so. Default: `identity`. */
  readonly needed?: readonly Field[];
  /** An end that shows this history's open end on the zone's clocks is that open end. */
  readonly history?: History;
  /** By field id, the source column that fills a field of another name. */
  readonly sourceNames?: ReadonlyMap<number, string>;
  /** Adds `KEPT`, which is never NULL, and names no field of `identity`. */
  readonly withKept?: boolean;
  /** What keeps its previous value, beside what the source's own `KEPT` names. */
  readonly keepPrevious?: ValueOf<"keepPrevious">;
  /** More columns, by name: SQL over the source's own, which may depend on what a relation has. */
  readonly extra?: Readonly<Record<string, string | ((relation: RawRelation) => string)>>;
}

/** For each field, the source column of its name. `parent` names the struct that they are in. */
function pairByName(
  columns: readonly Shape[],
  fields: readonly Field[],
  reading: Reading,
  location: string,
  parent?: string,
): (Shape | undefined)[] {
  const list = (named: readonly { name: string }[]): string =>
    named.map(({ name }) => `"${parent === undefined ? "" : `${parent}.`}${name}"`).join(", ");
  const wanted = fields.map(({ id, name }) => ({ id, name: reading.sourceNames?.get(id) ?? name }));
  const paired = wanted.map(({ name }) => findColumn(columns, name));
  const needed = new Set((reading.needed ?? reading.identity)?.map(({ id }) => id));
  const defaulted = new Set(fields.filter(hasWriteDefault).map(({ id }) => id));
  const mayLack = (id: number): boolean =>
    reading.nullIfMissing || (reading.keepPrevious !== undefined && parent === undefined) || defaulted.has(id);
  const missing = wanted.filter((field, index) => !paired[index] && (!mayLack(field.id) || needed.has(field.id)));
  const extra = columns.filter((each) => !paired.includes(each) && (parent || !isDropped(each.name, reading.drop)));
  if (missing.length > 0) {
    const instead = extra.length > 0 ? `, and has ${list(extra)} instead` : "";
    const fill = missing.some(({ id }) => needed.has(id)) ? "" : ", or store NULL there with --fill-missing";
    throw new Scd2Error(
      "refused",
      `The file ${location} lacks the table's ${list(missing)}${instead}. Correct the source${fill}.`,
    );
  }
  if (extra.length > 0) {
    const remedy = parent === undefined ? "Leave such columns out with --drop." : "Correct the source.";
    throw new Scd2Error("refused", `The file ${location} has ${list(extra)}, which the table lacks. ${remedy}`);
  }
  return paired;
}

export function rulesFor(reading: Reading, { location, dialect }: RawRelation): ConversionRules {
  const mismatch: ConversionRules["mismatch"] = (from, to) =>
    new Scd2Error(
      "refused",
      `The column "${from.name}" of ${location} is ${from.kind === "leaf" ? from.type : from.kind}, which cannot become ${sqlType(to)} exactly. ` +
        "Cast it in the source.",
    );
  return {
    dialect,
    leaf(value, from, to) {
      const conversion = castLeaf(value, from, to, reading.timeZone, dialect);
      if (!conversion) throw mismatch(from, to);
      return conversion;
    },
    pair: (from, to) => pairByName(from.fields, to.fields, reading, location, from.name),
    absent: (field) => writeDefault(field, dialect),
    mismatch,
    checksRequired: true,
  };
}

/** The line break ends a trailing comment. */
export function deleteCondition(deleteWhen: string | undefined): string {
  return deleteWhen === undefined ? "false" : `((${deleteWhen}\n) IS TRUE)`;
}

function withOpenEnd(value: string, { id }: Field, { history }: Reading): string {
  const local = history?.validTo.id === id ? openEndInZone(history) : undefined;
  if (!history || local === undefined) return value;
  const [moved, marker] = [local, history.openEnd].map((time) => literal(history.timeType, time));
  return `(CASE WHEN ${value} = ${moved} THEN ${marker} ELSE ${value} END)`;
}

/** SQL: the row keeps the previous value of a field, which the source has as `shape`. */
function keeps(relation: RawRelation, shape: Shape | undefined, { keepPrevious }: Reading): string {
  if (!shape) return String(keepPrevious !== undefined);
  return keepPrevious === "null" ? `raw.${quoteName(shape.name)} IS NULL` : isKept(relation, shape.name);
}

function selectRelation(relation: RawRelation, reading: Reading): string {
  const { location } = relation;
  const paired = pairByName(relation.columns, reading.fields, reading, location);
  const columns = reading.fields.map((field, index) => {
    const shape = paired[index];
    const raw = shape ? `raw.${quoteName(shape.name)}` : "NULL";
    const absent = shape || reading.keepPrevious !== undefined ? undefined : writeDefault(field, relation.dialect);
    const converted: Conversion = absent
      ? { value: absent }
      : convertField(raw, shape, field, rulesFor(reading, relation));
    const isIdentity = reading.identity?.some(({ id }) => id === field.id);
    const kept = reading.withKept && !isIdentity ? keeps(relation, shape, reading) : "false";
    const misfit = converted.misfit && (kept === "false" ? converted.misfit : `NOT (${kept}) AND ${converted.misfit}`);
    return { field, raw, kept, misfit, value: withOpenEnd(converted.value, field, reading) };
  });
  const misfits = columns
    .filter((column) => column.misfit)
    .map(({ field, raw, misfit }) => {
      const type = sqlType(field.type) + (field.required ? " NOT NULL" : "");
      const needed = reading.identity?.every(({ id }) => id !== field.id)
        ? `NOT ${deleteCondition(reading.deleteWhen)} AND `
        : "";
      const column = quoteText(reading.sourceNames?.get(field.id) ?? field.name);
      const described = Object.entries({ column, type: quoteText(type), value: `CAST(${raw} AS VARCHAR)` });
      return `WHEN ${needed}${misfit} THEN ${relation.dialect.struct(described)}`;
    });
  const extra = Object.entries(reading.extra ?? {}).map(
    ([name, sql]) => `, ${typeof sql === "string" ? sql : sql(relation)} AS ${quoteName(name)}`,
  );
  if (reading.withKept) {
    const conditions = columns.map(({ field, kept }) => [field.name, kept] as const);
    extra.push(`, ${keptList(relation, conditions)} AS ${KEPT}`);
  }
  const none = `CAST(NULL AS STRUCT("column" VARCHAR, "type" VARCHAR, "value" VARCHAR))`;
  return `SELECT ${columns.map(({ field, value }) => `${value} AS ${quoteName(field.name)}`).join(", ")},
      ${deleteCondition(reading.deleteWhen)} AS ${IS_DELETE},
      ${misfits.length > 0 ? `CASE ${misfits.join(" ")} END` : none} AS ${MISFIT}, ${SOURCE_FILE}, ${SOURCE_ROW}
      ${extra.join("")}
    FROM (${relation.select}) AS raw`;
}

/**
 * A SELECT of a source as the table's columns, matched by name, then `IS_DELETE`, `MISFIT`, `SOURCE_FILE` and
 * `SOURCE_ROW`. The values of a row with a misfit must not be used.
 */
export function selectSource(source: Source, reading: Reading): string {
  return unionAll(source.relations.map((relation) => selectRelation(relation, reading)));
}

const SHOWN_CHARACTERS = 200;

/** A row's `MISFIT`, and where the row is. */
export interface Misfit {
  readonly file: string;
  readonly row: bigint;
  readonly column: string;
  readonly type: string;
  readonly value: string | null;
}

export function misfitError({ file, row, column, type, value }: Misfit, total = 1): Scd2Error {
  const shown = value === null ? "NULL" : JSON.stringify(value.slice(0, SHOWN_CHARACTERS));
  const others = total > 1 ? ` ${total} rows have such a value.` : "";
  return new Scd2Error(
    "refused",
    `The value ${shown} in ${file}, row ${row}, does not fit the column "${column}" ` +
      `(${type}) exactly.${others} Correct the source: nothing is rounded or cut.`,
  );
}

/** Refuses a `selectSource` that holds a value which does not fit its column. */
export async function refuseMisfits(session: SqlSession, select: string): Promise<void> {
  const misfits = `(SELECT * FROM (${select}) WHERE ${MISFIT} IS NOT NULL)`;
  const [first] = await session.all<Misfit>(`
    SELECT ${SOURCE_FILE} AS file, ${SOURCE_ROW} AS "row", ${MISFIT}.* FROM ${misfits} ORDER BY 1, 2 LIMIT 1`);
  if (first) throw misfitError(first, await countRows(session, misfits));
}

/** The rows of a file from `first` to `last`, counted from 1. */
interface Stretch {
  readonly file: LocalSourceFile;
  readonly first: number;
  readonly last: number;
}

/** A converted file numbers its rows by their lines, with gaps. */
function lastRowOf(file: LocalSourceFile): number {
  return file.lastLine ?? file.rows;
}

/** Cuts the source's rows, in order, into `count` equal chunks. */
function chunksOf(files: readonly LocalSourceFile[], count: number): Stretch[][] {
  const size = Math.ceil(sumOf(files, lastRowOf) / count);
  const chunks: Stretch[][] = [];
  let room = 0;
  for (const file of files) {
    for (let first = 1; first <= lastRowOf(file); ) {
      if (room === 0) {
        chunks.push([]);
        room = size;
      }
      const rows = Math.min(room, lastRowOf(file) - first + 1);
      chunks.at(-1)?.push({ file, first, last: first + rows - 1 });
      first += rows;
      room -= rows;
    }
  }
  return chunks;
}

function withinChunk(chunk: readonly Stretch[]): string[] {
  return chunk
    .filter(({ file, first, last }) => first > 1 || last < lastRowOf(file))
    .map(({ file, first, last }) => {
      const range = `${SOURCE_ROW} >= ${first} AND ${SOURCE_ROW} <= ${last}`;
      return chunk.length === 1 ? range : `(${SOURCE_FILE} <> ${quoteText(file.location)} OR (${range}))`;
    });
}

/** `selectSource` as `count` SELECTs of equal size. */
export function selectChunks(engine: Engine, source: Source, reading: Reading, count: number): Promise<Chunk[]> {
  return mapInPool(chunksOf(source.files, count), 1, async (chunk) => {
    const { file, first } = required(chunk[0], "a stretch");
    const raw = await readRelations(engine, { ...source, files: chunk.map((stretch) => stretch.file) });
    const relations = source.reshape ? await mapInPool(raw, 1, source.reshape) : raw;
    const rows = selectSource({ ...source, relations }, reading);
    const select = `SELECT * FROM (${rows}) WHERE ${withinChunk(chunk).join(" AND ") || "true"}`;
    return { name: `${file.location} from row ${first}`, select };
  });
}
