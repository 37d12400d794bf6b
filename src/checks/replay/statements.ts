// Every source row as a statement about a key at a time, whatever its kind. The columns:
//
//   the key and the values   under our names. Only a `row` has values
//   kept_f1, ...             the value is the previous one
//   act                      `row`, `delete`, or `sweep`: a truncate or a whole snapshot, which deletes every key
//   happened, place0, ...    the time, and the order within it
//   is_event, turn           for a snapshot, `turn` is its source's place in the list. A version's end and start are lower
//   is_whole                 the row stands for its snapshot's sweep too
//   is_scoped, scope_f1, ... that sweep covers only these values
//   changed                  the row's own time in a snapshot
//   is_copy, txn             in a feed: a row of the initial copy, and the transaction
//   lacks                    how many of the table's columns its file lacks

import { formatTableName } from "../../catalog/table-name.ts";
import type { RawRelation } from "../../engine/files.ts";
import { IS_DELETE } from "../../engine/merge.ts";
import { quoteName, quoteText, RESERVED_PREFIX, unionAll } from "../../engine/sql.ts";
import { literal, sqlType } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import { isOpen, timeAfter } from "../../history/conditions.ts";
import { findColumn } from "../../history/settings.ts";
import { parseTime } from "../../history/time.ts";
import type { Field } from "../../iceberg/types.ts";
import type { Stage } from "../../run/run.ts";
import { KEPT, OPERATION, OPERATIONS, TRANSACTION } from "../../sources/feeds/changes.ts";
import { datedFolders } from "../../sources/folders.ts";
import { isDropped } from "../../sources/hints.ts";
import type { Source } from "../../sources/open.ts";
import { deleteCondition } from "../../sources/typed.ts";
import type { Audit } from "../audit.ts";
import { ownName } from "../columns.ts";
import type { SourceReader } from "../source-reader.ts";
import type { Plan, PlannedSource } from "./plan.ts";

const TIME = `${RESERVED_PREFIX}check_time`;
const END = `${RESERVED_PREFIX}check_end`;
const CHANGED = `${RESERVED_PREFIX}check_changed`;
const TRUNCATES = `${RESERVED_PREFIX}check_truncates`;
const IS_COPY = `${RESERVED_PREFIX}check_copy`;
const TXN = `${RESERVED_PREFIX}check_txn`;

/** The `turn` of the statements that a version stands for. */
export const VERSION_TURNS = { end: -2, start: -1 };

export const keptName = ({ name }: Field): string => `kept_${name}`;
export const scopeName = ({ name }: Field): string => `scope_${name}`;
const nullOf = ({ type }: Field): string => `CAST(NULL AS ${sqlType(type)})`;

/** Each column of a statement, with what it holds unless it is given. */
export function statementColumns({ run, columns }: Audit, plan: Plan): Map<string, string> {
  const { comparable } = run.engine.dialect;
  const nulls = [...columns.history.key, ...plan.values, ...plan.order];
  return new Map([
    ...nulls.map((field) => [field.name, comparable(nullOf(field), field.type)] as const),
    ...plan.values.map((field) => [keptName(field), "false"] as const),
    ...plan.scope.map((field) => [scopeName(field), comparable(nullOf(field), field.type)] as const),
    ...["happened", "changed"].map((name) => [name, literal(plan.timeType, null)] as const),
    ...["is_event", "is_whole", "is_scoped", "is_copy"].map((name) => [name, "false"] as const),
    ["act", "'sweep'"],
    ["turn", "0"],
    ["lacks", "0"],
    ["txn", literal("string", null)],
  ]);
}

/** A select list of a statement, of which these columns are given. */
export function statement(audit: Audit, plan: Plan, given: Iterable<readonly [string, string]>): string {
  const all = new Map([...statementColumns(audit, plan), ...given]);
  return [...all].map(([name, value]) => `${value} AS ${name}`).join(", ");
}

/** Returns a relation of all sources' statements. It lasts as long as the engine's scope. */
export async function readStatements(audit: Audit, reader: SourceReader, plan: Plan, stage: Stage): Promise<string> {
  const selects = [`SELECT ${statement(audit, plan, [])} WHERE false`];
  const sweeps: string[] = [];
  for (const [turn, planned] of plan.sources.entries()) {
    const { listing, options } = planned;
    let isDatedByRows = false;
    const folders = new Set<string>();
    const opened = async (source: Source): Promise<void> => {
      if (options.atColumn === undefined) return;
      const dated = await datedFolders(audit.run.engine, source, options, options.atColumn);
      for (const text of dated.keys()) folders.add(text);
    };
    const selectOf = (source: Source, relation: RawRelation): Promise<string> => {
      if (options.kind === "versions") return selectVersionEdges(audit, reader, plan, { ...planned, source, relation });
      refuseVersions(audit, planned, relation);
      const time = timeColumn(planned, relation);
      isDatedByRows ||= time !== undefined;
      return selectStatements(audit, reader, plan, { ...planned, turn, time, source, relation });
    };
    // A feed's files may take their meaning from one another.
    const batchBytes = options.feed && Number.POSITIVE_INFINITY;
    await reader.read({ listing, options, stage, batchBytes, opened }, selectOf, async (select) => {
      selects.push(`SELECT * FROM ${(await audit.run.engine.keep(select, { large: true })).name}`);
    });
    // A whole snapshot closes what it lacks even if it has no row.
    if (options.keepMissing || options.scope?.length) continue;
    for (const time of options.at === undefined || isDatedByRows ? folders : [options.at]) {
      sweeps.push(`(${timeLiteral(audit, plan, time)}, ${turn})`);
    }
  }
  if (sweeps.length > 0) {
    const given = Object.entries({ happened: "s.taken", turn: "s.place" });
    selects.push(`SELECT ${statement(audit, plan, given)} FROM (VALUES ${sweeps.join(", ")}) AS s(taken, place)`);
  }
  return `(${unionAll(selects)})`;
}

function timeLiteral({ target }: Audit, { timeType }: Plan, time: string): string {
  return literal(timeType, parseTime(time, timeType, target.history.timeZone, "--at"));
}

function refuseVersions({ target }: Audit, { listing, options }: PlannedSource, { columns }: RawRelation): void {
  const end = target.history.validTo.name;
  if (!findColumn(columns, end) || isDropped(end, options.drop)) return;
  throw new Scd2Error(
    "usage",
    `${listing.location} has "${end}", so it holds versions. Beside snapshots or events, only those of copy_init can be ` +
      "compared, as the first source, until that commit expires. " +
      "If all sources hold versions, give --kind versions. Otherwise check the files and the history alone: " +
      `scd2 check ${formatTableName(target.table.name)}`,
  );
}

/** The column that dates the rows. Undefined for a snapshot that has one time. */
function timeColumn({ listing, options }: PlannedSource, { columns }: RawRelation): string | undefined {
  const { kind, time, at, atColumn } = options;
  const name = kind === "events" ? time : atColumn;
  if (name !== undefined && findColumn(columns, name)) return name;
  if (at !== undefined) return undefined;
  const { location } = listing;
  throw new Scd2Error(
    "usage",
    name === undefined
      ? `${location} was loaded as several snapshots. Name the column that dates them with --at-column.`
      : `The source ${location} has no column "${name}". If it is one snapshot, give the time of each with --at.`,
  );
}

interface Part extends PlannedSource {
  readonly turn: number;
  readonly time: string | undefined;
  readonly source: Source;
  readonly relation: RawRelation;
}

/** A version is a row at its start, and a delete where it stops. One of no length says nothing. */
async function selectVersionEdges(
  audit: Audit,
  reader: SourceReader,
  plan: Plan,
  { options, source, relation }: Omit<Part, "turn" | "time">,
): Promise<string> {
  const { schema, history } = audit.target;
  const { dialect } = audit.run.engine;
  const { validFrom, validTo } = history;
  const others = [
    { id: -1, name: TIME, type: history.timeType, required: false, sourceName: validFrom.name },
    { id: -2, name: END, type: history.timeType, required: false, sourceName: validTo.name },
  ];
  const typed = await reader.typed(source, relation, {
    options: { ...options, drop: [...(options.drop ?? []), validFrom.name, validTo.name] },
    stored: schema.fields.filter(({ id }) => id !== validFrom.id && id !== validTo.id),
    essential: [...history.key, validFrom, validTo],
    others,
    reading: { sourceNames: new Map(others.map(({ id, sourceName }) => [id, sourceName])) },
  });
  const versions = `SELECT * FROM (
      SELECT ${typed.renaming}, ${TIME}, CASE WHEN NOT ${isOpen(history, END)} THEN ${timeAfter(history, END)} END AS stops
      FROM (${typed.select}) WHERE NOT ${IS_DELETE}
    ) WHERE stops IS DISTINCT FROM ${TIME}`;
  const edge = (act: string, turn: number, moment: string, fields: readonly Field[]): string => {
    const time =
      history.timeType === "date" ? dialect.instant(`CAST(${moment} AS TIMESTAMP)`, history.timeZone) : moment;
    const values = fields.map(({ name, type }) => [name, dialect.comparable(`version.${name}`, type)] as const);
    const given = Object.entries({ act: quoteText(act), turn: `${turn}`, happened: time });
    return `SELECT ${statement(audit, plan, [...values, ...given])} FROM (${versions}) AS version`;
  };
  const { key } = audit.columns.history;
  return unionAll([
    edge("row", VERSION_TURNS.start, TIME, [...key, ...plan.values]),
    `${edge("delete", VERSION_TURNS.end, "stops", key)} WHERE stops IS NOT NULL`,
  ]);
}

async function selectStatements(audit: Audit, reader: SourceReader, plan: Plan, part: Part): Promise<string> {
  const { options, turn, time, source, relation } = part;
  const { schema, history } = audit.target;
  const { dialect } = audit.run.engine;
  const isEvent = options.kind === "events";
  const has = (name: string): boolean => findColumn(relation.columns, name) !== undefined;
  const timeField = (id: number, name: string, sourceName: string | undefined) =>
    sourceName === undefined ? [] : [{ id, name, type: plan.timeType, required: false, sourceName }];
  const order = isEvent ? plan.order.map((field) => ({ ...field, name: RESERVED_PREFIX + field.name })) : [];
  const timing = [...timeField(-1, TIME, time), ...order];
  const others = [...timing, ...timeField(-2, CHANGED, options.changedAt)];
  const truncateWhen = await reader.condition(relation, "--truncate-when", options.truncateWhen);

  const typed = await reader.typed(source, relation, {
    options: {
      ...options,
      drop: [...(options.drop ?? []), TRANSACTION, ...timing.map(({ sourceName }) => sourceName)],
    },
    stored: schema.fields.filter(({ id }) => id !== history.validFrom.id && id !== history.validTo.id),
    essential: truncateWhen === undefined ? history.key : [],
    others,
    reading: {
      identity: [...history.key, ...others],
      needed: timing,
      sourceNames: new Map(others.map(({ id, sourceName }) => [id, sourceName])),
      withKept: true,
      keepPrevious: options.keepPrevious,
      extra: {
        [TRUNCATES]: deleteCondition(truncateWhen),
        [IS_COPY]: has(OPERATION) ? `${OPERATION} = ${quoteText(OPERATIONS.copy)}` : "false",
        [TXN]: has(TRANSACTION) ? `CAST(${TRANSACTION} AS VARCHAR)` : literal("string", null),
      },
    },
  });

  const isRow = `NOT (${IS_DELETE} OR ${TRUNCATES})`;
  const mayKeep = options.keepPrevious !== undefined || has(KEPT);
  const isScoped = Boolean(options.scope?.length);
  const sweeps = !isEvent && !options.keepMissing && (time !== undefined || isScoped);
  const scope = typed.fields.filter((field) => isScoped && plan.scope.some(({ id }) => id === field.id));
  // A row that deletes need not say what its scope is.
  const noScope = scope.map(({ name }) => `${quoteName(name)} IS NULL`);
  const given = new Map([
    ["act", `CASE WHEN ${TRUNCATES} THEN 'sweep' WHEN ${IS_DELETE} THEN 'delete' ELSE 'row' END`],
    ["happened", time === undefined && options.at !== undefined ? timeLiteral(audit, plan, options.at) : TIME],
    ["is_event", `${isEvent}`],
    ["turn", `${isEvent ? 0 : turn}`],
    ["is_whole", sweeps ? `NOT (${IS_DELETE} AND (${noScope.join(" OR ") || "false"}))` : "false"],
    ["is_scoped", `${isScoped}`],
    ["is_copy", IS_COPY],
    ["txn", TXN],
    ["lacks", `${typed.fields.filter(({ name }) => !has(name)).length}`],
    ...order.map(({ name }) => [name.slice(RESERVED_PREFIX.length), name] as const),
  ]);
  if (options.changedAt !== undefined) given.set("changed", CHANGED);
  for (const field of typed.fields) {
    const own = { ...field, name: ownName(field) };
    const value = dialect.comparable(quoteName(field.name), field.type);
    const isKey = history.key.some(({ id }) => id === field.id);
    given.set(own.name, `CASE WHEN ${isKey ? `NOT ${TRUNCATES}` : isRow} THEN ${value} END`);
    if (scope.includes(field)) given.set(scopeName(own), value);
    if (mayKeep && !isKey) {
      given.set(keptName(own), `(${isRow} AND ${dialect.listHas(KEPT, quoteText(field.name.toLowerCase()))})`);
    }
  }
  // Through names of our own, so that no user's column is taken for one that the list defines.
  const inner = [...given].map(([name, value]) => `${value} AS ${RESERVED_PREFIX}as_${name}`);
  const outer = [...given.keys()].map((name) => [name, `${RESERVED_PREFIX}as_${name}`] as const);
  return `SELECT ${statement(audit, plan, outer)} FROM (SELECT ${inner.join(", ")} FROM (${typed.select}))`;
}
