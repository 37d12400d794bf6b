import type { Table } from "../catalog/table.ts";
import { mapInPool } from "../collections.ts";
import type { Engine } from "../engine/engine.ts";
import { mentionedIn } from "../engine/expressions.ts";
import { quoteName } from "../engine/sql.ts";
import { literal, sqlType } from "../engine/types.ts";
import { required, Scd2Error } from "../errors.ts";
import { columnNamed, findColumn, isTimeType } from "../history/settings.ts";
import type { TimeType } from "../history/time.ts";
import { currentSchema } from "../iceberg/metadata.ts";
import type { Field, RangeFilter } from "../iceberg/types.ts";
import { joinLocation } from "../location.ts";
import type { Run } from "../run/run.ts";
import { readPull } from "../sources/databases/read-rows.ts";
import { timeTypeOfText } from "../sources/infer.ts";
import { filesBelow, HIVE_NULL, listSource, type SourceFile, type SourceListing } from "../sources/list.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { counted } from "../text.ts";
import { type Mart, settingOf, termsOf } from "./definition.ts";
import {
  type Days,
  factTimeAt,
  formatDay,
  parseDay,
  periodAround,
  periodsIn,
  spanOf,
  startOfDay,
  timeAt,
} from "./periods.ts";
import { explainingFailure, type Origin, type Relation, readFiles, readStored, type Wanted } from "./relation.ts";

// Which files can hold the facts of a period.

interface PeriodFiles {
  readonly files: readonly SourceFile[];
  /** The dates that their folders stand for, if each stands for some. */
  readonly days?: Days;
}

/** The partition dates that can hold a period. Where zones differ, there is one more at an edge. */
function partitionDays(mart: Mart, period: Days): Days {
  const [from, to] = [startOfDay(period.first, mart.timeZone), startOfDay(period.last + 1, mart.timeZone)];
  const dayOf = (instant: bigint, zone: string): number => Number(timeAt(instant, "date", zone));
  return spanOf(mart.partitionZones.map((zone) => ({ first: dayOf(from, zone), last: dayOf(to - 1n, zone) })));
}

function factFiles(
  run: Run,
  mart: Mart,
  location: string,
): { of(period: Days): Promise<PeriodFiles>; sample(): Promise<SourceFile> } {
  let whole: SourceListing | undefined;
  /** A file found in a folder `column=yyyy-mm-dd` right below the location, which shows that the layout is that. */
  let foundByName: SourceFile | undefined;

  /** Everything is listed only if no folder is found by its name. */
  async function of(period: Days): Promise<PeriodFiles> {
    const column = mart.partitionColumn;
    if (column === undefined) return { files: await all() };
    const wanted = partitionDays(mart, period);
    const named = whole ? [] : await inFolders(column, wanted);
    foundByName ??= named.find((file) => daysOf(file, column));
    const dated = (foundByName ? named : await all())
      .map((file) => ({ file, days: daysOf(file, column) }))
      .filter(({ days }) => !days || (days.first <= wanted.last && wanted.first <= days.last));
    const ranges = dated.flatMap(({ days }) => days ?? []);
    return {
      files: dated.map(({ file }) => file),
      days: ranges.length === dated.length ? spanOf([wanted, ...ranges]) : undefined,
    };
  }

  /** Shows the columns when a period has no file. */
  async function sample(): Promise<SourceFile> {
    return foundByName ?? required((await all()).at(-1), "a file");
  }

  async function all(): Promise<readonly SourceFile[]> {
    whole ??= await listSource(run.storage, location, `Check ${settingOf(mart.name, "facts")}.`);
    return whole.files;
  }

  /** The folder for NULL may hold facts of any time. */
  async function inFolders(column: string, days: Days): Promise<SourceFile[]> {
    const values = [...periodsIn(days, "day").map(({ first }) => formatDay(first)), null];
    const lists = await mapInPool(values, FILES_AT_ONCE, async (value) => {
      const folder = joinLocation(location, `${column}=${value ?? HIVE_NULL}`);
      const files = await filesBelow(run.storage, folder, () => true);
      return files.map((file): SourceFile => ({ ...file, folderValues: [[column, value], ...file.folderValues] }));
    });
    return lists.flat();
  }

  function daysOf(file: SourceFile, column: string): Days | undefined {
    const value = file.folderValues.findLast(([name]) => name.toLowerCase() === column.toLowerCase())?.[1];
    if (value === null) return undefined;
    const [, year, month, date] = /^(\d{4})-?(\d\d)(?:-?(\d\d))?$/.exec(value ?? "") ?? [];
    const day = parseDay(`${year}-${month}-${date ?? "01"}`);
    if (day !== undefined) return periodAround(day, date ? "day" : "month");
    throw new Scd2Error(
      "usage",
      `The file ${file.location} is in no folder such as ${column}=2024-01-31 or ${column}=2024-01. ` +
        `Correct ${settingOf(mart.name, "partition_column")}, or remove it to read every file.`,
    );
  }

  return { of, sample };
}

/** Holds a period's facts, and perhaps others. */
export interface Facts extends Relation {
  readonly timeType: TimeType;
  /** SQL: the fact is of the period. */
  readonly inPeriod: string;
}

function wantedFacts(engine: Engine, mart: Mart): Wanted {
  const isTime = (name: string): boolean => name.toLowerCase() === mart.time.toLowerCase();
  const keys = mart.lookup?.on.map(({ fact }) => fact) ?? [];
  const isMentioned = mentionedIn([mart.factsWhere, ...keys, ...termsOf(mart)]);
  return {
    role: "the facts",
    uses: (name) => isTime(name) || isMentioned(name),
    async retype({ name, type }, source) {
      if (!isTime(name) || type !== "string") return type;
      const spelled = await timeTypeOfText(engine, source, name);
      // A period with no facts spells nothing, and must not pass for one of dates.
      return spelled === "date" ? "timestamp" : spelled;
    },
    options: { ...mart.fileOptions, time: mart.time },
    timeZone: mart.factsTimeZone ?? mart.timeZone,
  };
}

function timeTypeOf(mart: Mart, fields: readonly Field[]): TimeType {
  const type = findColumn(fields, mart.time)?.type;
  if (!isTimeType(type)) {
    const problem = type ? `is ${sqlType(type)}` : "is no column of the facts";
    throw new Scd2Error(
      "usage",
      `${settingOf(mart.name, "time")} "${mart.time}" ${problem}. Name a date or timestamp.`,
    );
  }
  if (type !== "date" || mart.factsTimeZone === undefined) return type;
  throw new Scd2Error("usage", `"${mart.time}" is a date, which has no zone. Remove facts_time_zone from the mart.`);
}

function tableFilters(mart: Mart, table: Table, period: Days): RangeFilter[] {
  const { fields } = currentSchema(table.metadata);
  const type = timeTypeOf(mart, fields);
  const end = factTimeAt(mart, type, period.last + 1);
  const max = typeof end === "number" ? end - 1 : end - 1n;
  return [{ fieldId: columnNamed(fields, mart.time, "time").id, min: factTimeAt(mart, type, period.first), max }];
}

/** Undefined if no file can hold the period, unless the caller `needsColumns`. */
export type FactReader = (period: Days, needsColumns: boolean) => Promise<Facts | undefined>;

/** Reads the facts period by period, and keeps only the last period's in the scratch folder. */
export function factReader(run: Run, mart: Mart, origin: Origin): FactReader {
  const source = origin.kind === "files" ? factFiles(run, mart, origin.location) : undefined;
  let last: { readonly content: string; readonly relation: Relation } | undefined;

  async function read(period: Days, needsColumns: boolean): Promise<Facts | undefined> {
    const relation = await relationFor(period, needsColumns);
    if (!relation) return undefined;
    const timeType = timeTypeOf(mart, relation.fields);
    const [from, to] = [period.first, period.last + 1].map((day) => literal(timeType, factTimeAt(mart, timeType, day)));
    const inPeriod = `${quoteName(mart.time)} >= ${from} AND ${quoteName(mart.time)} < ${to}`;
    return { ...relation, timeType, inPeriod };
  }

  async function relationFor(period: Days, needsColumns: boolean): Promise<Relation | undefined> {
    const wanted = wantedFacts(run.engine, mart);
    const label = formatDay(period.last);
    if (origin.kind === "table") {
      return open(label, () => readStored(run.engine, origin.table, wanted, tableFilters(mart, origin.table, period)));
    }
    if (origin.kind === "pull") {
      await release();
      const [from, to] = [startOfDay(period.first, mart.timeZone), startOfDay(period.last + 1, mart.timeZone)];
      const filter = { column: mart.time, from, to, timeZone: mart.factsTimeZone ?? mart.timeZone };
      const listing = await readPull(run, origin.name, { keep: wanted.uses, period: filter });
      return open(label, () => readFiles(run, listing, wanted));
    }
    const all = required(source, "the facts' files");
    const { files, days } = await all.of(period);
    if (files.length === 0)
      run.notice(`${label}: no folder of ${origin.location} can hold the period, so it is empty.`);
    if (files.length === 0 && !needsColumns) return undefined;
    const listing = { location: origin.location, files: files.length > 0 ? files : [await all.sample()] };
    const content = listing.files.map(({ location }) => location).join("\n");
    if (files.length > 0) return open(content, () => readFiles(run, listing, wanted), days);
    return open(`the columns of ${content}`, async () => {
      const sample = await readFiles(run, listing, wanted);
      return { ...sample, select: `SELECT * FROM (${sample.select}) WHERE false` };
    });
  }

  /** Periods with the same `content` share one reading. */
  async function open(content: string, read: () => Promise<Relation>, folderDays?: Days): Promise<Relation> {
    if (last?.content === content) return last.relation;
    await release();
    return run.stage("read", async () => {
      const relation = await read();
      last = { content, relation };
      await explainingFailure(run.engine, relation.suspects, () => noticeStrays(relation, folderDays));
      return relation;
    });
  }

  async function release(): Promise<void> {
    await last?.relation.release();
    last = undefined;
  }

  /** No period ever counts a fact with no time, or one in the folder of another period. */
  async function noticeStrays({ fields, select }: Relation, folderDays: Days | undefined): Promise<void> {
    const [time, type] = [quoteName(mart.time), timeTypeOf(mart, fields)];
    const outside = (days: Days): string[] =>
      mart.partitionZones.map((zone) => {
        const [from, to] = [days.first, days.last + 1].map((day) => literal(type, factTimeAt(mart, type, day, zone)));
        return `(${time} < ${from} OR ${time} >= ${to})`;
      });
    const { strays, timed } = await run.engine.one<{ strays: bigint; timed: bigint }>(`
      SELECT count(*) AS strays, count(${time}) AS timed FROM (${select})
      WHERE ${time} IS NULL OR ${folderDays ? [...new Set(outside(folderDays))].join(" AND ") : "false"}`);
    if (strays > timed) {
      run.notice(`${counted(Number(strays - timed), "fact")} with no ${mart.time} cannot be in any period.`);
    }
    if (timed > 0n && folderDays) {
      run.notice(
        `The folders from ${formatDay(folderDays.first)} to ${formatDay(folderDays.last)} hold ` +
          `${counted(Number(timed), "fact")} of other dates, which the periods of those dates do not read. ` +
          "Set partition_time_zone if the folders are cut in another zone, or else remove partition_column. " +
          "Then build the periods again, without --missing.",
      );
    }
  }

  return read;
}
