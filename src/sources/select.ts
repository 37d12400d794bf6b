// `--select`: the columns made from a source's rows.

import { groupBy, mapInPool } from "../collections.ts";
import { describe } from "../engine/describe.ts";
import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import type { Shape } from "../engine/footers.ts";
import { StatementError } from "../engine/session.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import type { Run } from "../run/run.ts";
import { namingRow } from "./failing-row.ts";
import { CHANGE_COLUMNS, KEPT } from "./feeds/changes.ts";
import { type SourceHints, sameName } from "./hints.ts";
import { sourceColumns } from "./infer.ts";
import { firstRow, isKept, KEPT_SHAPE, keptList } from "./kept.ts";
import { type Made, madeIn, type SelectItem, type Star, sourceOf } from "./select-list.ts";
import { reshaped, type Source } from "./source.ts";
import { blaming, withInstants } from "./user-sql.ts";

/** The name of a column that the row has only some of the makings of. */
const HALF_KNOWN = `${RESERVED_PREFIX}half_known`;

interface Selection {
  readonly run: Run;
  readonly source: Source;
  readonly items: readonly SelectItem[];
  readonly hints: SourceHints;
}

const blame = ({ location, columns }: RawRelation): ((error: unknown) => never) =>
  blaming("--select", "a SQL select list", location, columns);
const isOurs = ({ name }: Shape): boolean => CHANGE_COLUMNS.includes(name);

function lacking(name: string, columns: readonly Shape[], location: string): Scd2Error {
  const names = [...new Set(columns.filter((column) => !isOurs(column)).map((column) => column.name))];
  return new Scd2Error("usage", `--select names "${name}", which ${location} lacks. The columns: ${names.join(", ")}.`);
}

async function expand(
  { run: { engine }, source, hints }: Selection,
  relation: RawRelation,
  star: Star,
): Promise<Made[]> {
  const { struct, excluded, replaced } = star;
  const columns = struct
    ? await describe(engine, `SELECT ${struct}.* FROM (${relation.select})`).catch(blame(relation))
    : relation.columns.filter((column) => !isOurs(column));
  // A slip in EXCLUDE would store what it was to keep out. An increment may well lack a column, if it brings no new one.
  const known = struct ? columns : sourceColumns(source);
  const isAdded = ({ name }: Shape): boolean =>
    !findColumn(hints.fields ?? [], name) &&
    ![...excluded, hints.options?.time, hints.options?.atColumn, hints.options?.orderBy, hints.options?.drop]
      .flat()
      .some((each) => sameName(name, each));
  const unknown = excluded.find((name) => !findColumn(known, name));
  if (unknown !== undefined && columns.some(isAdded)) throw lacking(unknown, known, source.location);
  const unmatched = replaced.find(({ name }) => !findColumn([...known, ...(hints.fields ?? [])], name));
  if (unmatched) throw lacking(unmatched.name, known, source.location);
  const passed = columns.filter(({ name }) => !excluded.some((each) => sameName(each, name)));
  const asItIs = (name: string): Made =>
    struct
      ? { kind: "column", name, sql: `${struct}.${quoteName(name)}`, reads: star.reads }
      : { kind: "column", name, sql: quoteName(name), source: name, reads: [name] };
  return [
    ...passed.map(({ name }) => findColumn(replaced, name) ?? asItIs(name)),
    ...replaced.filter(({ name }) => !findColumn(passed, name)),
  ];
}

/** Whether the result lacks this column because the file lacks what it is made from, as some options allow. */
async function isAbsent(selection: Selection, { columns, select }: RawRelation, made: Made): Promise<boolean> {
  const { run, source, hints } = selection;
  const { name, reads, sql } = made;
  const { keepPrevious, fillMissing } = hints.options ?? {};
  if ((keepPrevious === undefined && !fillMissing) || reads.some((read) => findColumn(columns, read))) return false;
  if (reads.some((read) => findColumn(sourceColumns(source), read))) return true;
  if (reads.length !== 1 || !findColumn(hints.fields ?? [], name)) return false;
  // The word may be no column at all, but a function without brackets.
  const isValid = await run.engine.verify(`SELECT ${sql} FROM (${select})`).then(
    () => true,
    (error: unknown) => (error instanceof StatementError ? false : Promise.reject(error)),
  );
  if (!isValid) run.notice(`No file has "${reads[0]}", which --select reads, so the source lacks "${name}".`);
  return !isValid;
}

function refuseNames(made: readonly Made[]): void {
  for (const [name, alike] of groupBy(made, (each) => each.name.toLowerCase())) {
    if (name.startsWith(RESERVED_PREFIX)) {
      throw new Scd2Error(
        "usage",
        `Names that start with ${RESERVED_PREFIX} are reserved. Rename "${name}" in --select.`,
      );
    }
    if (alike.length === 1) continue;
    throw new Scd2Error("usage", `--select makes "${name}" twice. Rename one, or write * REPLACE (SQL AS ${name}).`);
  }
}

/** A column is kept if all that it is made from is. */
function keeping(relation: RawRelation, { reads }: Made): { all: string; some: string } {
  const kept = reads.filter((name) => findColumn(relation.columns, name)).map((name) => isKept(relation, name));
  return { all: kept.join(" AND ") || "false", some: kept.join(" OR ") || "false" };
}

async function selectFrom(selection: Selection, raw: RawRelation): Promise<RawRelation> {
  const {
    run: { engine },
    items,
  } = selection;
  const relation = withInstants(raw);
  const { columns, location } = relation;
  const listed = await mapInPool(items, 1, async (item) =>
    item.kind === "star" ? expand(selection, relation, item) : [item],
  );
  refuseNames(listed.flat());
  const made: Made[] = [];
  for (const each of listed.flat()) if (!(await isAbsent(selection, relation, each))) made.push(each);
  // The engines would take an earlier item's name for a column, and its absence would go unseen.
  const needed = made.flatMap(({ source, reads }) => source ?? reads.filter((name) => findColumn(made, name)));
  const missing = needed.find((name) => !findColumn(columns, name));
  if (missing !== undefined) throw lacking(missing, columns, location);

  const isPartial = findColumn(columns, KEPT) !== undefined;
  const values = made.map((each) => {
    const value =
      isPartial && !each.source ? `CASE WHEN NOT (${keeping(relation, each).all}) THEN (${each.sql}) END` : each.sql;
    return `${value} AS ${quoteName(each.name)}`;
  });
  const ours = columns.filter((column) => isOurs(column) && column.name !== KEPT);
  const passed = [...ours.map(({ name }) => name), SOURCE_FILE, SOURCE_ROW];
  const from = `FROM (${relation.select})`;
  const computed = values.filter((_, index) => made[index]?.source === undefined);
  const described =
    computed.length > 0
      ? await describe(engine, `SELECT ${computed.join(", ")}, ${SOURCE_ROW} ${from}`).catch(blame(relation))
      : [];
  if (described.length > computed.length + 1) {
    throw new Scd2Error("usage", "An item of --select makes several columns. List them one by one, or use *.");
  }
  const shapes = made.flatMap(({ name, source }): Shape[] => {
    const shape = source === undefined ? findColumn(described, name) : findColumn(columns, source);
    return shape ? [{ ...shape, name }] : [];
  });
  if (isPartial) {
    const kept = made.map((each) => ({ name: each.name, ...keeping(relation, each) }));
    const halves = kept.map(
      ({ name, all, some }) => [name, all === some ? "false" : `(${some}) AND NOT (${all})`] as const,
    );
    passed.push(
      `${keptList(
        relation,
        kept.map(({ name, all }) => [name, all]),
      )} AS ${KEPT}`,
    );
    passed.push(`${keptList(relation, halves)} AS ${HALF_KNOWN}`);
  }
  return {
    ...relation,
    columns: [...shapes, ...ours, ...(isPartial ? [KEPT_SHAPE] : [])],
    select: `SELECT ${[...values, ...passed].join(", ")} ${from}`,
  };
}

/** Computes every value once, so that one which fails is known to have failed in `--select`. */
async function tryValues({ run: { engine }, source, items }: Selection, relation: RawRelation): Promise<void> {
  const { select, columns } = relation;
  const computed = madeIn(items).filter((each) => each.source === undefined && findColumn(columns, each.name));
  if (computed.length === 0) return;
  const values = computed.map(({ name }) => `max(length(CAST(${quoteName(name)} AS VARCHAR)))`);
  await engine
    .namingDamage(source.files, () => engine.run(`SELECT ${values.join(", ")} FROM (${select})`))
    .catch(namingRow(engine, relation, values.join(", "), "--select"))
    .catch(blame({ ...relation, columns: sourceColumns(source) }));
}

async function refuseHalfKnown({ run: { engine }, items, hints }: Selection, relation: RawRelation): Promise<void> {
  if (!findColumn(relation.columns, KEPT)) return;
  const { deleteWhen, truncateWhen } = hints.options ?? {};
  for (const { name } of madeIn(items).filter(({ reads }) => reads.length > 1)) {
    const place = await firstRow(engine, relation, isKept(relation, name, HALF_KNOWN), [deleteWhen, truncateWhen]);
    if (place === undefined) continue;
    throw new Scd2Error(
      "refused",
      `--select makes "${name}" from several columns, and ${place}, brings only some of them. ` +
        "Store those columns themselves, or send all of them whenever one changes.",
    );
  }
}

/** Text with no records has no types to compute with, and JSON not even names. It gets the columns that the load asks for. */
function withoutRows({ hints }: Selection, relation: RawRelation): RawRelation {
  const { time, orderBy, atColumn, changedAt, drop } = hints.options ?? {};
  const asked = [hints.fields?.map(({ name }) => name), time, orderBy, atColumn, changedAt, drop].flat();
  const names = asked.filter((name) => name !== undefined).filter((name) => !CHANGE_COLUMNS.includes(name));
  const nulls = [...groupBy(names, (name) => name.toLowerCase()).values()].map(
    ([name = ""]): Shape => ({ kind: "leaf", name, type: "NULL" }),
  );
  const ours = relation.columns.filter(isOurs);
  const values = [...nulls.map(({ name }) => `NULL AS ${quoteName(name)}`), ...ours.map(({ name }) => name)];
  const select = `SELECT ${values.join(", ")}, ${SOURCE_FILE}, ${SOURCE_ROW} FROM (${relation.select})`;
  return { ...relation, columns: [...nulls, ...ours], select };
}

function refuseLostTime({ source, hints }: Selection, result: Source): void {
  const time = hints.options?.time;
  if (time === undefined || !findColumn(sourceColumns(source), time) || findColumn(sourceColumns(result), time)) return;
  throw new Scd2Error("usage", `--select leaves out "${time}", which --time names. Add it to --select.`);
}

/** The source with the list's columns in place of its own. A feed's reserved columns stay. */
export async function selectColumns(selection: Selection): Promise<Source> {
  const { source, items } = selection;
  const isEmptyText = source.rows === 0 && source.files.some(({ textFormat }) => textFormat !== undefined);
  const isBlank = selection.hints.fields && (source.isBlank || isEmptyText);
  const result = await reshaped(source, async (relation) =>
    isBlank ? withoutRows(selection, relation) : selectFrom(selection, relation),
  );
  refuseLostTime(selection, result);
  for (const relation of isBlank ? [] : result.relations) {
    await tryValues(selection, relation);
    await refuseHalfKnown(selection, relation);
  }
  const origins = sourceColumns(result).map(
    ({ name }) => [name.toLowerCase(), sourceOf(items, name)?.toLowerCase() ?? ""] as const,
  );
  const { textColumns, inferredInTable, encodings } = source;
  return {
    ...result,
    textColumns: new Map(
      origins.flatMap(([name, origin]) => {
        const facts = textColumns.get(origin);
        return facts ? [[name, facts]] : [];
      }),
    ),
    inferredInTable:
      inferredInTable && new Set(origins.flatMap(([name, origin]) => (inferredInTable.has(origin) ? [name] : []))),
    encodings: new Map(
      origins.flatMap(([name, origin]) => (encodings?.has(origin) ? [[name, encodings.get(origin)]] : [])),
    ),
    unselected: sourceColumns(source),
  };
}
