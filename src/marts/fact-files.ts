// Which files can hold the facts of a period.
import { mapInPool } from "../collections.ts";
import { required, Scd2Error } from "../errors.ts";
import { joinLocation } from "../location.ts";
import type { Run } from "../run/run.ts";
import { filesBelow, HIVE_NULL, listSource, type SourceFile, type SourceListing } from "../sources/list.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { type Mart, settingOf } from "./definition.ts";
import { type Days, formatDay, parseDay, periodAround, periodsIn, spanOf, startOfDay, timeAt } from "./periods.ts";

export interface PeriodFiles {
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

export class FactFiles {
  readonly #run: Run;
  readonly #mart: Mart;
  readonly #location: string;
  #whole: SourceListing | undefined;
  /** A file found in a folder `column=yyyy-mm-dd` right below the location, which shows that the layout is that. */
  #foundByName: SourceFile | undefined;

  constructor(run: Run, mart: Mart, location: string) {
    this.#run = run;
    this.#mart = mart;
    this.#location = location;
  }

  /** Everything is listed only if no folder is found by its name. */
  async of(period: Days): Promise<PeriodFiles> {
    const column = this.#mart.partitionColumn;
    if (column === undefined) return { files: await this.#all() };
    const wanted = partitionDays(this.#mart, period);
    const named = this.#whole ? [] : await this.#inFolders(column, wanted);
    this.#foundByName ??= named.find((file) => this.#daysOf(file, column));
    const dated = (this.#foundByName ? named : await this.#all())
      .map((file) => ({ file, days: this.#daysOf(file, column) }))
      .filter(({ days }) => !days || (days.first <= wanted.last && wanted.first <= days.last));
    const ranges = dated.flatMap(({ days }) => days ?? []);
    return {
      files: dated.map(({ file }) => file),
      days: ranges.length === dated.length ? spanOf([wanted, ...ranges]) : undefined,
    };
  }

  /** Shows the columns when a period has no file. */
  async sample(): Promise<SourceFile> {
    return this.#foundByName ?? required((await this.#all()).at(-1), "a file");
  }

  async #all(): Promise<readonly SourceFile[]> {
    this.#whole ??= await listSource(
      this.#run.storage,
      this.#location,
      `Check ${settingOf(this.#mart.name, "facts")}.`,
    );
    return this.#whole.files;
  }

  /** The folder for NULL may hold facts of any time. */
  async #inFolders(column: string, days: Days): Promise<SourceFile[]> {
    const values = [...periodsIn(days, "day").map(({ first }) => formatDay(first)), null];
    const lists = await mapInPool(values, FILES_AT_ONCE, async (value) => {
      const folder = joinLocation(this.#location, `${column}=${value ?? HIVE_NULL}`);
      const files = await filesBelow(this.#run.storage, folder, () => true);
      return files.map((file): SourceFile => ({ ...file, folderValues: [[column, value], ...file.folderValues] }));
    });
    return lists.flat();
  }

  #daysOf(file: SourceFile, column: string): Days | undefined {
    const value = file.folderValues.findLast(([name]) => name.toLowerCase() === column.toLowerCase())?.[1];
    if (value === null) return undefined;
    const [, year, month, date] = /^(\d{4})-?(\d\d)(?:-?(\d\d))?$/.exec(value ?? "") ?? [];
    const day = parseDay(`${year}-${month}-${date ?? "01"}`);
    if (day !== undefined) return periodAround(day, date ? "day" : "month");
    throw new Scd2Error(
      "usage",
      `The file ${file.location} is in no folder such as ${column}=2024-01-31 or ${column}=2024-01. ` +
        `Correct ${settingOf(this.#mart.name, "partition_column")}, or remove it to read every file.`,
    );
  }
}
