/** Options that belong together. A group with a heading can stand apart in a command's help. */
export type Group = keyof typeof HEADINGS | "print";

export const HEADINGS = {
  table: "Table settings (stored by copy_init; give them again only for another engine's table):",
  load: "Load options:",
  file: "CSV, JSON and xlsx (needed only where a file leaves it open):",
  common: "Everywhere:",
} as const;

export interface CommandEntry {
  readonly help: string;
  readonly alias?: string;
  readonly usage?: string;
  /** The groups that its help sets apart, in order. `common` always ends it. */
  readonly headings?: readonly (keyof typeof HEADINGS)[];
}

const LOAD_USAGE = "(-l <n> | <table> --from <source>) [options]";

export const COMMANDS = {
  demo: { help: "run generate, copy_init, join and check on a million sample rows" },
  generate: { help: "write sample data: initial rows and an increment" },
  copy_init: {
    help: "create a table from its initial rows",
    alias: "init",
    usage: LOAD_USAGE,
    headings: ["table", "load", "file"],
  },
  join: {
    help: "apply an increment to a table, as one snapshot",
    usage: LOAD_USAGE,
    headings: ["load", "file", "table"],
  },
  pull: { help: "load a table straight from Postgres or ClickHouse" },
  check: {
    help: "audit a table's files and history, and compare it with its sources",
    alias: "check_result",
    usage: "(-l <n> | <table> [--against <source...>]) [options]",
    headings: ["load", "file", "table"],
  },
  show: { help: "print a table's versions, sorted by key and start", usage: "<table> [options]", headings: ["table"] },
  sql: { help: "run one read-only query over the catalog's tables", usage: '"SELECT ..." [options]' },
  tables: { help: "list the catalog's tables" },
  describe: {
    help: "print a table's columns, settings, state, counts and upkeep, from its metadata",
    usage: "<table> [--html <file>] [options]",
  },
  snapshots: { help: "list a table's snapshots, oldest first", usage: "<table> [options]" },
  rollback: { help: "make another snapshot the current one", usage: "<table> --to <id> [options]" },
  maintain: { help: "compact files, expire snapshots and remove orphans; no row changes", usage: "<table> [options]" },
  alter: {
    help: "change a table's columns, layout, mode or properties, as one snapshot",
    usage: "<table> [options]",
  },
  erase: {
    help: "remove keys for good: from the history, its events and every earlier snapshot",
    usage: "<table> (--id <value...> | --from <source>) [options]",
    headings: ["file", "table"],
  },
  drop: { help: "take a table and its events out of the catalog", usage: "<table> [--purge] [options]" },
  export: {
    help: "write a table as Parquet or ORC in Hive's folders, or into ClickHouse",
    usage: "<table> --to <dir> [options]",
    headings: ["table"],
  },
  mart: {
    help: "build daily or monthly aggregates of facts joined to a history",
    usage: "<name> (--start <date> --end <date> | --date <date>) [options]",
  },
} as const satisfies Record<string, CommandEntry>;

export type CommandName = keyof typeof COMMANDS;

export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[];
