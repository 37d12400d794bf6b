import { type Config, sectionNamed } from "./config.ts";
import { FILE_KEYS } from "./derived.ts";
import { anyText, key, oneOf, plain, readAll, type ValuesOf } from "./values.ts";

export const MART_KEYS = {
  table: key(plain, "Where the mart is kept. A table that is no mart is never touched", "the section's NAME"),
  facts: key(plain, "A file, folder or glob, a table, or `pull:NAME` for a database relation", "required"),
  factsWhere: key(anyText, "A condition on the facts"),
  factsTimeZone: key(plain, "Where a timestamp without a zone was read off the clock", "it is taken as it stands"),
  time: key(plain, "The facts' date or timestamp column. In files it may be ISO text", "required"),
  timeZone: key(plain, "Where periods start and end", "UTC"),
  partitionColumn: key(plain, "The name in the folders of fact files, as in `trx_date=2024-01-31`"),
  partitionTimeZone: key(plain, "Where the dates of those folders were cut", "either of the other two zones"),
  period: key(oneOf("day", "month"), "`day` or `month`", "required"),
  periodColumn: key(plain, "The mart's last column, which holds the period's last day", "report_dt"),
  lookup: key(plain, "A history, or any other relation, named as `facts` is"),
  lookupOn: key(anyText, "Pairs `fact column = lookup column`, with commas. One name stands for both sides"),
  lookupWhere: key(anyText, "A condition on the lookup, applied before `lookup_latest_by`"),
  lookupAt: key(oneOf("current", "event", "period_end"), "The version: `current`, `event` or `period_end`", "current"),
  lookupJoin: key(oneOf("inner", "left"), "`inner` leaves out the facts with no match, and `left` keeps them", "inner"),
  lookupLatestBy: key(anyText, "Keep for each key the row with the greatest of these values, or with `ASC` the least"),
  groupBy: key(anyText, "Columns, or expressions with `AS name`"),
  measures: key(anyText, "Aggregates, each with `AS name`", "required"),
  manifest: key(plain, "The file that records each period built", "`mart-NAME.jsonl` in `log_dir`"),
  ...FILE_KEYS,
};

export type MartSettings = ValuesOf<typeof MART_KEYS>;

export function martSettings(config: Config, name: string): MartSettings {
  return readAll(sectionNamed(config, "mart", name, "Add one, or name the file with --config."), MART_KEYS);
}
