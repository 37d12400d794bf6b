// A source of snapshots: its rows, and the times that date them.
import { IS_DELETE } from "../../../engine/merge.ts";
import type { SqlSession } from "../../../engine/session.ts";
import { quoteName } from "../../../engine/sql.ts";
import { literal } from "../../../engine/types.ts";
import { parseValue } from "../../../engine/value-text.ts";
import { required, Scd2Error } from "../../../errors.ts";
import { looksOpen } from "../../../history/conditions.ts";
import { eventTimeType } from "../../../history/events-table.ts";
import { columnNamed, isTimeType } from "../../../history/settings.ts";
import { formatTime, type Time, type TimeType } from "../../../history/time.ts";
import type { Field } from "../../../iceberg/types.ts";
import { isEmptyBucket } from "../../../sources/empty-buckets.ts";
import { datedFolders } from "../../../sources/folders.ts";
import { inferColumn, sourceColumns, timeTypeOfText } from "../../../sources/infer.ts";
import type { Source } from "../../../sources/open.ts";
import { nullKeyRule } from "../../refusal.ts";
import { checkedSource, type Derivation } from "../derivation.ts";
import { refusal } from "./rules.ts";
import { scopeFields, scopeValues } from "./scope.ts";
import { type SnapshotTime, snapshotTime } from "./time.ts";

export interface Snapshot extends SnapshotTime {
  /** SQL: its rows' value of `taken`. */
  readonly taken: string;
  readonly rows: number;
}

export interface Snapshots {
  /** `k*, v*, gone`, the scope `s*`, the snapshot's `taken`, and the moment when the row `changed`. */
  readonly select: string;
  /** Oldest first. */
  readonly list: readonly Snapshot[];
}

/** The type of the column that an option names for its times. */
export async function typeOfTimes(
  session: SqlSession,
  source: Source,
  column: string,
  flag: string,
): Promise<TimeType> {
  const { name } = columnNamed(sourceColumns(source), column, flag);
  const type = inferColumn(source, name);
  if (type === "string") return timeTypeOfText(session, source, name);
  if (isTimeType(type)) return type;
  throw new Scd2Error(
    "usage",
    `${flag} names "${name}", which holds no dates or times. Name the column that does. For numbers such as 20240131, ` +
      `add --select "* REPLACE (strptime(${name}::varchar, '%Y%m%d')::date AS ${name})".`,
  );
}

/** Each `COL=` folder that --where keeps is a snapshot, even with no rows. */
async function folderSnapshots(work: Derivation, source: Source, column: string): Promise<Snapshot[]> {
  const { engine, history, options } = work;
  const folders = await datedFolders(engine, source, options, column);
  const failed = [...folders.values()].find((files) => files.every((file) => file.size === 0 && !isEmptyBucket(file)));
  if (failed) {
    throw refusal(
      `the file ${failed[0]?.location} has no bytes, and its snapshot has no other data`,
      "Check the export that wrote it. To load the others without it, leave its folder out with --where.",
    );
  }
  return [...folders.keys()].map((text) => ({
    ...snapshotTime(history, text, `The folder ${column}=`),
    taken: "NULL",
    rows: 0,
  }));
}

async function listSnapshots(work: Derivation, source: Source, select: string, type: TimeType): Promise<Snapshot[]> {
  const column = required(work.options.atColumn, "a column");
  const groups = await work.engine.all<{ taken_at: string; total: bigint }>(`
    SELECT CAST(taken AS VARCHAR) AS taken_at, total FROM (SELECT taken, count(*) AS total FROM (${select}) GROUP BY taken)`);
  const filled = groups.map(({ taken_at, total }) => {
    const value = required(parseValue(type, taken_at), "a time") as Time;
    const time = snapshotTime(work.history, formatTime(value, type), "--at-column");
    return { ...time, taken: literal(type, value), rows: Number(total) };
  });
  const folders = await folderSnapshots(work, source, column);
  const byInstant = new Map([...folders, ...filled].map((each) => [each.instant, each]));
  const list = [...byInstant.values()].sort((a, b) => Number(a.instant - b.instant));
  const twin = filled.find((each) => byInstant.get(each.instant) !== each);
  const misplaced = twin ?? list.find(({ moment }, index) => moment < (list[index - 1]?.moment ?? moment));
  if (!misplaced) return list;
  throw refusal(
    `the snapshot of ${misplaced.text} falls in an hour that the clocks of ${work.history.timeZone} repeat or skip, which the table cannot order`,
    "Keep this history in UTC, or in timestamptz columns with times that have an offset.",
  );
}

/** The source's snapshots, checked row by row. */
export async function readSnapshots(work: Derivation, source: Source): Promise<Snapshots> {
  const { engine, columns, history, options } = work;
  const { atColumn, changedAt } = options;
  const given = atColumn === undefined ? snapshotTime(history, required(options.at, "a time"), "--at") : undefined;
  const rules = [nullKeyRule(history)];
  const times: Field[] = [];
  const sourceNames = new Map<number, string>();
  function timeField(name: string, column: string, type: TimeType): Field {
    const field = { id: -1 - times.length, name, required: false, type };
    times.push(field);
    sourceNames.set(field.id, column);
    return field;
  }

  let [taken, changed] = ["0", literal(history.timeType, null)];
  const takenType = atColumn === undefined ? undefined : await typeOfTimes(engine, source, atColumn, "--at-column");
  if (atColumn !== undefined && takenType) {
    const field = timeField("(at)", atColumn, takenType);
    taken = quoteName(field.name);
    rules.push({
      condition: `${taken} < '0001-01-02' OR ${looksOpen({ validTo: field, timeType: takenType })}`,
      broken: `a snapshot's time, ${atColumn}, is NULL or outside the years 1 to 2900`,
      remedy: "Give every row the time of its snapshot.",
    });
  }
  if (changedAt !== undefined) {
    const type = await typeOfTimes(engine, source, changedAt, "--changed-at");
    // A clock time stays as it is, even one that the zone skips.
    const asRead = history.timeType === "date" ? type : eventTimeType(history);
    const name = quoteName(timeField("(changed)", changedAt, asRead).name);
    const local = asRead === "timestamptz" ? engine.dialect.localTime(name, history.timeZone) : name;
    changed = history.timeType === "date" ? `CAST(${local} AS DATE)` : name;
  }

  const identity = [...history.key, ...scopeFields(work), ...times];
  const checked = await checkedSource(work, { fields: [...columns.carried, ...times], identity, sourceNames }, rules);
  const select = `SELECT ${columns.renamed(IS_DELETE)}, ${IS_DELETE} AS gone ${scopeValues(work)},
    ${taken} AS taken, ${changed} AS changed FROM (${checked.select})`;
  if (given) return { select, list: [{ ...given, taken, rows: checked.rows }] };
  return { select, list: await listSnapshots(work, source, select, required(takenType, "a type")) };
}
