// Every option of every command, in the order of the help. Its flag, its key in the settings, the library's types and
// docs/reference.md (`npm run reference`) come from its entry. A doc comment is shown there, and in users' editors.

import { COMMAND_NAMES } from "./commands.ts";
import * as is from "./entry.ts";
import { option } from "./entry.ts";

const LOADS = ["copy_init", "join"] as const;
const SOURCES = [...LOADS, "check"] as const;
const PULLS = [...LOADS, "pull"] as const;
const READS = ["show", "read_table", "export"] as const;
const FILES = [...SOURCES, "erase"] as const;
const HISTORIES = [...FILES, ...READS] as const;
const ON_TABLE = [...READS, "describe", "snapshots", "rollback", "maintain", "alter", "erase", "drop"] as const;
const WRITES = [...PULLS, "rollback", "maintain", "alter", "erase", "drop", "export", "mart"] as const;
const ALL = [...COMMAND_NAMES, "read_table"] as const;

const TABLE = { group: "table", setting: true } as const;
const LOAD = { group: "load", setting: true } as const;
const FILE = { group: "file", setting: true } as const;

const BOUND = is.choice("bound", ["inclusive", "exclusive"]);
const MODE = is.choice("mode", ["copy-on-write", "merge-on-read", "auto"]);
const FORMAT = is.choice("format", ["table", "csv", "jsonl", "spreadsheet"]);
const IF_EXISTS = ["error", "ignore", "append", "replace_overlapping_partitions", "replace_entire_table"] as const;

const ifOn = (value: boolean): true | undefined => value || undefined;
const nameSet = (names: readonly string[]): string[] => names.map((name) => name.toLowerCase()).sort();

export const OPTIONS = {
  table: option(is.text("table"), [...SOURCES, ...ON_TABLE], "namespace.name, or a name in default", {
    positional: true,
    requiredBy: ON_TABLE,
  }),
  name: option(is.text("name"), ["pull", "mart"], "a [pull.NAME] section of the settings", {
    positional: true,
    requiredBy: ["pull", "mart"],
    wording: { mart: { help: "a [mart.NAME] section of the settings" } },
  }),
  query: option(is.SQL, ["sql"], "a SELECT in DuckDB's SQL", { positional: true, requiredBy: ["sql"] }),

  key: option(is.NAMES, HISTORIES, "the key columns", { ...TABLE, default: "id", stored: "scd2.key" }),
  validFrom: option(is.text("column"), HISTORIES, "when a version starts", {
    ...TABLE,
    default: "eff_from_dt",
    stored: "scd2.valid-from",
  }),
  validTo: option(is.text("column"), HISTORIES, "when a version ends", {
    ...TABLE,
    default: "eff_to_dt",
    stored: "scd2.valid-to",
  }),
  /** The end of a current version: an ISO date or time, or `null` as text. */
  openEnd: option(is.text("value"), HISTORIES, "the end of a current version, or null", {
    ...TABLE,
    default: "the data's own, else open_dt",
    stored: "scd2.open-end",
  }),
  /** Whether a version still holds at its end. By default dates are inclusive, and timestamps exclusive. */
  endBound: option(BOUND, HISTORIES, "whether a version still holds at its end", {
    ...TABLE,
    stored: "scd2.end-bound",
  }),
  /** The zone in which instants become dates and clock times. */
  timeZone: option(is.text("zone"), HISTORIES, "where instants become dates", {
    ...TABLE,
    default: "UTC",
    stored: "scd2.time-zone",
  }),
  /** A boolean column that `copy_init` adds, and every load fills. */
  currentFlag: option(is.text("column"), SOURCES, "a column that is true in open versions", {
    ...TABLE,
    stored: "scd2.current-flag",
  }),
  /** A text column that `copy_init` adds, and every load fills with 32 hex digits made from key and start. */
  surrogateKey: option(is.text("column"), SOURCES, "a column that names each version", {
    ...TABLE,
    stored: "scd2.surrogate-key",
  }),

  /** What the source's rows are. By default, `versions`. */
  kind: option(is.choice("kind", ["versions", "snapshot", "events"]), SOURCES, "what the source's rows are", {
    ...LOAD,
    fingerprint: { place: 4, as: (kind) => (kind === "versions" ? undefined : kind) },
  }),
  /** A size of sample data, from 1 to 4. It stands for the table `levelN`, and the sources `initN` and `incrN`. */
  level: option(is.COUNT, ["generate", ...SOURCES], "1 = 1M + 100k rows, 2 = 10M + 1M, 3 = 100M + 10M, 4 = 1B + 100M", {
    short: "-l",
    requiredBy: ["generate"],
    wording: {
      copy_init: { help: "reset the table levelN from the sample data initN" },
      join: { help: "apply the sample data incrN to the table levelN" },
      check: { help: "compare the table levelN with initN and incrN" },
    },
  }),
  rows: option(is.COUNT, ["generate"], "initial rows, in place of the level's own number"),
  from: option(
    is.text("source"),
    [...LOADS, "erase"],
    "a file, folder or glob (local, s3:// or s3a://), table:NAME, or - for standard input",
    { wording: { erase: { help: "a source that has the keys to erase; its other columns are ignored" } } },
  ),
  /** Whether `join` rewrites files or adds delete files. `auto` chooses for each file. `copy_init` sets the table's own mode. */
  mode: option(MODE, [...LOADS, "alter"], "the mode that later joins use by default", {
    setting: true,
    stored: "write.merge.mode",
    wording: { join: { help: "rewrite files, add delete files, or choose for each file", default: "the table's own" } },
  }),
  /**
   * `auto`, `none`, or Iceberg's transforms, as in `month(eff_to_dt),month(eff_from_dt)`. By default those two for a
   * level, what the table has when it is replaced, and otherwise `auto`.
   */
  partitioning: option(
    is.text("spec"),
    ["copy_init", "alter"],
    "auto (the default), none, or terms such as month(eff_to_dt),region",
    {
      setting: true,
      stored: "the partition spec",
      wording: { alter: { help: "auto, none, or terms such as month(eff_to_dt); maintain moves the old files" } },
    },
  ),
  /** New column names by their old ones. All change at once, so two may swap. The other options take the new names. */
  rename: option(is.RENAMES, ["alter"], "give a column another name; repeat it for several"),
  dropColumn: option(is.NAMES, ["alter"], "columns to take out of the table"),
  /** Iceberg table properties. An empty value removes one. */
  set: option(is.PROPERTIES, ["alter"], "set a table property, or with no value remove it; repeat it for several"),
  force: option(is.SWITCH, ["join"], "load an input again although it was loaded before"),

  resetMark: option(is.SWITCH, ["pull"], "read from the start, and save a new high-water mark"),
  acceptRowSecurity: option(
    is.SWITCH,
    ["pull"],
    "load although row-level security in the source is new or has changed",
  ),
  against: option(is.several("source..."), ["check"], "every source that was loaded, in load order"),
  /** Also decode every file with a second decoder, and compare it with its manifest entry. Not on Spark. */
  deep: option(is.SWITCH, ["check"], "also decode every file with a second decoder"),

  /** When a snapshot was taken, as an ISO date or time. */
  at: option(is.text("time"), [...PULLS, "check"], "when it was taken", {
    ...LOAD,
    default: "now",
    wording: {
      pull: { help: "when it was taken", default: "when the read begins" },
      check: { help: "when each was taken, with commas between", default: "as the table recorded" },
    },
    kinds: ["snapshot"],
    fingerprint: { place: 5 },
  }),
  /** The source column that says when an event happened. */
  time: option(is.text("column"), SOURCES, "the column that says when each happened", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 6, as: (name) => name?.toLowerCase() },
  }),
  /** The source columns that order the events of one key and time. In the library, a string is one name. */
  orderBy: option(is.NAME_OR_NAMES, SOURCES, "the columns that order those of one time", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 7, as: (names) => [names].flat().join(",").toLowerCase() || undefined },
  }),
  /** A SQL condition on the source's own columns. With `feed`, it sees the envelope. In `export`, on the table's. */
  where: option(is.SQL, [...FILES, "export"], "a condition on the source rows that count", {
    wording: { export: { help: "only the rows that meet this condition" } },
    group: "load",
    setting: "source_where",
    fingerprint: { place: 25 },
  }),
  /**
   * A SQL select list over the rows that count. `export` takes only `name`, `name::type` or `CAST(name AS type)`, each
   * with an optional `AS new_name`.
   */
  select: option(is.SQL_LIST, [...FILES, "export"], 'the columns made from them: "id, lower(email) AS email"', {
    ...LOAD,
    default: "all",
    wording: { export: { help: 'the columns, with casts: "id::int, name AS client"' } },
    fingerprint: { place: 26, as: (list) => [list].flat().join(", ") || undefined },
  }),
  /** A SQL condition on source rows. A row that meets it removes its version, or closes its key. */
  deleteWhen: option(is.SQL, SOURCES, "a condition on source rows that delete", { ...LOAD, fingerprint: { place: 1 } }),
  drop: option(is.NAMES, SOURCES, "source columns that are not stored", {
    ...LOAD,
    fingerprint: { place: 2, as: (names) => (names?.length ? nameSet(names) : undefined) },
  }),
  /** Columns that are updated in place, with no new version. An empty list (`''`) clears them. */
  untracked: option(
    is.NAMES_OR_NONE,
    [...SOURCES, "alter"],
    "columns updated in place, with no new version ('' for none)",
    {
      ...LOAD,
      kinds: ["snapshot", "events"],
      stored: "the load state",
      fingerprint: { place: 8, as: (names) => names && nameSet(names) },
    },
  ),
  /** The tool that wrote the events. It sets the kind, the time, the order and the deletes. */
  feed: option(is.choice("tool", ["debezium", "dms", "delta"]), SOURCES, "events as this tool writes them", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 18 },
  }),
  /** `absent`: what a record or file lacks keeps its previous value. `null`: so does NULL. */
  keepPrevious: option(is.choice("when", ["absent", "null"]), SOURCES, "which columns keep their previous value", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 19 },
  }),
  unchangedMarker: option(is.text("text"), SOURCES, "a value that stands for the previous one", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 20 },
  }),
  truncateWhen: option(is.SQL, SOURCES, "a condition on source rows that close every key", {
    ...LOAD,
    kinds: ["events"],
    fingerprint: { place: 21 },
  }),
  atColumn: option(is.text("column"), SOURCES, "the column or folder that dates each of several", {
    ...LOAD,
    kinds: ["snapshot"],
    fingerprint: { place: 22, as: (name) => name?.toLowerCase() },
  }),
  backfill: option(is.SWITCH, PULLS, "put an older one in its place", { ...LOAD, kinds: ["snapshot"] }),
  changedAt: option(is.text("column"), SOURCES, "the column that says when a row changed", {
    ...LOAD,
    kinds: ["snapshot"],
    fingerprint: { place: 23, as: (name) => name?.toLowerCase() },
  }),
  scope: option(is.NAMES, SOURCES, "it covers only the values of these columns that it holds", {
    ...LOAD,
    kinds: ["snapshot"],
    fingerprint: { place: 24, as: (names) => (names?.length ? nameSet(names) : undefined) },
  }),
  /** Leave the keys that a snapshot lacks open. */
  keepMissing: option(is.SWITCH, SOURCES, "leave the keys that it lacks open", {
    ...LOAD,
    kinds: ["snapshot"],
    fingerprint: { place: 9, as: ifOn },
  }),
  /** Accept a snapshot that is empty, or lacks over half of the open keys. */
  allowMassClose: option(is.SWITCH, PULLS, "accept one that is empty, or lacks over half of the open keys", {
    ...LOAD,
    kinds: ["snapshot"],
  }),
  allowReopen: option(is.SWITCH, PULLS, "let an open row replace a stored closed version", {
    ...LOAD,
    kinds: ["versions"],
    idleElsewhere: true,
    fingerprint: { place: 3, as: ifOn },
  }),
  fillMissing: option(is.SWITCH, LOADS, "store NULL in the columns that the source lacks", LOAD),
  /** Load the rest if at most this many records cannot be read. They go to a file beside the log. */
  maxRejects: option(is.COUNT_OR_ZERO, LOADS, "load the rest if at most this many records cannot be read", {
    ...LOAD,
    default: "0",
  }),
  resetState: option(is.SWITCH, PULLS, "forget the events seen and the last snapshot's time", {
    group: "load",
    fingerprint: { place: 10, as: ifOn },
  }),

  /** Iceberg type names by column name, in place of the inferred types, such as `a=decimal(18,2)`. */
  types: option(
    is.COLUMN_TYPES,
    [...SOURCES, "alter"],
    "column types in place of the inferred ones, such as a=decimal(18,2)",
    {
      ...FILE,
      wording: {
        alter: { help: "new column types, such as zip=string; every value is kept exactly, or none changes" },
      },
      fingerprint: { place: 11 },
    },
  ),
  encoding: option(is.text("name"), FILES, "the code page of text that is not Unicode, such as cp1251", {
    ...FILE,
    formats: "CSV and JSON",
    fingerprint: { place: 12 },
  }),
  delimiter: option(is.text("character"), FILES, "what separates the fields: one character, or tab", {
    ...FILE,
    formats: "CSV",
    fingerprint: { place: 13 },
  }),
  dateOrder: option(is.choice("order", ["dmy", "mdy"]), FILES, "how to read 03/04/2024", {
    ...FILE,
    formats: "CSV, JSON and xlsx",
    fingerprint: { place: 14 },
  }),
  decimal: option(is.choice("mark", ["point", "comma"]), FILES, "what stands before a number's fraction", {
    ...FILE,
    formats: "CSV, JSON and xlsx",
    fingerprint: { place: 15 },
  }),
  /** The line or row that names the columns, from 1. */
  headerRow: option(is.COUNT, FILES, "the line or row that names the columns", {
    ...FILE,
    formats: "CSV and xlsx",
    fingerprint: { place: 16 },
  }),
  /** The names of the columns of text that has no header, in their order. */
  columns: option(is.NAMES, FILES, "the names, for files that have none", {
    ...FILE,
    setting: "column_names",
    formats: "CSV and ORC that has no names",
    fingerprint: { place: 27 },
  }),
  /** The text that stands for NULL outside quotes, such as `\N`. An empty cell is then the empty text. */
  null: option(is.TEXT_OR_EMPTY, FILES, "what stands for NULL, such as \\N", {
    ...FILE,
    formats: "CSV",
    fingerprint: { place: 28 },
  }),
  escape: option(is.text("character"), FILES, "what stands before a quote inside quotes, such as \\", {
    ...FILE,
    formats: "CSV",
    fingerprint: { place: 29 },
  }),
  sheet: option(is.text("name"), FILES, "the workbook's sheet", {
    ...FILE,
    formats: "xlsx",
    fingerprint: { place: 17 },
  }),

  to: option(
    is.text("dir"),
    ["export", "rollback"],
    "a local folder, s3://bucket/prefix, or clickhouse://HOST:PORT/DB",
    {
      requiredBy: ["export", "rollback"],
      wording: { rollback: { help: "a snapshot's id, as scd2 snapshots lists it", placeholder: "<id>" } },
    },
  ),
  current: option(is.SWITCH, READS, "only the open versions"),
  asOf: option(is.text("time"), READS, "only the versions valid at this ISO date or time"),
  /** Only this key: one value for each key column, as `show` prints it. */
  id: option(is.several("value..."), ["show", "read_table", "erase"], "only this key: one value for each key column", {
    wording: { erase: { help: "the keys to erase: for each, one value for each key column" } },
  }),
  snapshot: option(is.text("id"), READS, "the table as an earlier snapshot left it"),
  format: option(FORMAT, ["show", "sql", "export"], "how to print the rows", {
    group: "print",
    default: "table",
    wording: {
      export: { help: "the files' format", default: "parquet", type: is.choice("format", ["parquet", "orc"]) },
    },
  }),
  limit: option(is.COUNT, ["show", "sql"], "print at most this many rows", {
    group: "print",
    default: "40 as a table, otherwise all",
  }),

  /** Folder columns, or an empty list (`''`) for none. A table that is no history defaults to its own partition columns. */
  partitionBy: option(is.NAMES_OR_NONE, ["export"], "folder columns, or '' for none", {
    default: "eff_to_month,eff_from_month",
  }),
  /** The order in each file: columns, each with an optional `DESC`. A table that is no history defaults to its own. */
  sortBy: option(is.NAMES, ["export"], "the order in each file, each name with an optional desc", {
    default: "key, start",
  }),
  /** How the files are compressed. `gzip` and `zlib` are the same: Parquet's name for it, and ORC's. */
  compression: option(
    is.choice("codec", ["snappy", "zstd", "gzip", "zlib", "none"]),
    ["export"],
    "how the files are compressed",
    {
      default: "snappy",
    },
  ),
  /** Where a file ends and the next begins, such as `512MB` or `1GiB`. */
  targetFileSize: option(is.text("size"), ["export"], "where a file ends and the next begins", { default: "128MB" }),
  /** What to do if the folder holds data already. */
  ifExists: option(is.choice("mode", IF_EXISTS), ["export"], "what to do if the folder or table holds data", {
    default: "error",
  }),
  ddl: option(is.SWITCH, ["export"], "print the statements that declare the table, for Hive or ClickHouse"),
  targetTable: option(is.text("name"), ["export"], "the table's name in ClickHouse", { default: "the table's own" }),
  /** The table's name in the Hive statements, which it asks for too. */
  hiveTable: option(is.text("name"), ["export"], "print the Hive statements for this table name", {
    default: "the table's own",
  }),

  /** A local path or an S3 location. For a history, the page takes one reading of all data files. */
  html: option(is.text("file"), ["describe"], "also write a page of charts for a browser; this reads the rows"),

  /** The age at which snapshots expire, such as `12h` or `30d`. The table's own is `history.expire.max-snapshot-age-ms`. */
  expireOlderThan: option(is.text("age"), ["maintain"], "the age at which snapshots expire, such as 12h or 30d", {
    default: "the table's own setting, else 5d",
  }),
  /** Snapshots to keep at any age. The table's own number is `history.expire.min-snapshots-to-keep`. */
  retainLast: option(is.COUNT, ["maintain"], "snapshots to keep at any age", { default: "the table's own, else 1" }),
  /** The age at which a file that no snapshot has is removed: at least `24h`. */
  orphansOlderThan: option(is.text("age"), ["maintain"], "the age at which orphans go: at least 24h", {
    default: "3d",
  }),

  start: option(is.text("date"), ["mart"], "the first day: 2024-01-31, today or yesterday"),
  end: option(is.text("date"), ["mart"], "the last day; both are widened to whole periods"),
  date: option(is.text("date"), ["mart"], "the one period that holds this day"),
  missing: option(is.SWITCH, ["mart"], "leave out the periods that are built already"),
  replace: option(
    is.SWITCH,
    ["copy_init", "mart"],
    "replace the rows of a table that exists; its earlier snapshots stay",
    { wording: { mart: { help: "start the table anew if the mart's columns or period have changed" } } },
  ),
  purge: option(is.SWITCH, ["drop"], "also delete the files that only this table refers to, whatever their age"),
  dryRun: option(is.SWITCH, WRITES, "report what would change, and commit nothing", {
    group: "load",
    wording: {
      maintain: { help: "report what would be done, and do nothing" },
      erase: { help: "count what would be erased, and touch nothing" },
      drop: { help: "report what would be dropped and deleted, and touch nothing" },
      export: { help: "report what would be written and removed, and touch nothing" },
      mart: { help: "compute and report, and write nothing" },
    },
  }),
  /** Another job's output to compare the mart with. Implies `missing`; without dates, nothing is built. */
  compare: option(is.text("source"), ["mart"], "compare the mart with another job's output (implies --missing)"),
  /** By what share two floats may differ in a comparison. */
  tolerance: option(is.SHARE, ["mart"], "by how much two floats may differ in --compare", { default: "1e-9" }),

  config: option(is.text("file"), ALL, "the settings file", { group: "common", default: "./config.ini" }),
  threads: option(is.COUNT, ALL, "threads to work with", { group: "common", default: "max_threads, else the cores" }),
  /** `spark` runs `copy_init`, `join`, `check` and `mart` on the cluster at `[spark] url`. By default, `duckdb`. */
  engine: option(is.choice("name", ["duckdb", "spark"]), ALL, "what does the work", { group: "common" }),
};
