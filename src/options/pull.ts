import { Scd2Error } from "../errors.ts";
import { type Config, sectionNamed } from "./config.ts";
import { FILE_KEYS, type LoadDefaults, TABLE_KEYS } from "./derived.ts";
import { type Login, splitUri } from "./uri.ts";
import * as values from "./values.ts";
import { durationMicros, type Keys, key, type Parser, read, readAll, type Section, type ValuesOf } from "./values.ts";

const DEFAULT_FETCH_SIZE = 100_000;

/** A distance between two values of a column. */
export type Span = { readonly number: string } | { readonly micros: bigint };

const span: Parser<Span> = (text, expected) => {
  if (/^\d+(\.\d+)?$/.test(text)) return { number: text };
  const micros = durationMicros(text);
  return micros !== undefined ? { micros } : expected("a number, or a duration such as 30s, 15m, 12h or 7d");
};

const timeout: Parser<number> = (text, expected) => {
  const given = span(text, expected);
  const seconds = "micros" in given ? Number(given.micros) / 1e6 : Number(given.number);
  return seconds <= 7 * 86_400 ? seconds : expected("at most 7d, or 0 for no limit");
};

const rowCount: Parser<number> = (text, expected) =>
  /^[1-9]\d{0,8}$/.test(text) ? Number(text) : expected("a whole number of rows, such as 100000");

const slotName: Parser<string> = (text, expected) =>
  /^[a-z\d_]{1,63}$/.test(text) ? text : expected("up to 63 lower-case letters, digits and underscores");

const LOGIN_KEYS = {
  user: key(values.oneLine, "Taken literally", "that of `uri`"),
  password: key(values.oneLine, "Taken literally", "that of `uri`"),
};

const READ_KEYS = {
  from: key(values.anyText, "What follows `FROM`: a table, a view, `(SELECT ...) AS t`, `events FINAL`", "required"),
  columns: key(values.anyText, "The select list, such as `id, lower(email) AS email`", "*"),
  where: key(values.anyText, "A condition. With `kind = snapshot`, a key that stops meeting it is closed"),
  partitionColumn: key(values.anyText, "The column by which the read is split into parallel parts"),
  partitioningMode: key(values.oneOf("range", "hash", "mod"), "How it is split: `range`, `hash` or `mod`", "range"),
  numPartitions: key(values.threadCount, "The number of parts. It goes with `partition_column`"),
  lowerBound: key(values.plain, "Where the equal ranges start", "the least value"),
  upperBound: key(values.plain, "Where they end", "the greatest value"),
  fetchSize: key(rowCount, "About how many rows are taken at a time", `${DEFAULT_FETCH_SIZE}`),
  queryTimeout: key(timeout, "The limit for each statement, to its last row: seconds or a duration", "no limit"),
  sessionInit: key(values.anyText, "Statements, separated by `;`, run on each new connection"),
};

const STRATEGY_KEYS = {
  table: key(values.plain, "The table to load. A section that only a mart reads needs none", "required"),
  strategy: key(
    values.oneOf("snapshot", "incremental", "snapshot_batch", "incremental_batch", "replication"),
    "`snapshot`, `incremental`, `snapshot_batch`, `incremental_batch` or `replication`",
    "`incremental_batch` with `step`, `incremental` with `hwm`, else `snapshot`",
  ),
  hwm: key(values.anyText, "What grows with each change: an exact number, a date or a timestamp"),
  step: key(span, "The width of a window: a number, or a duration in `ms`, `s`, `m`, `h`, `d` or `w`"),
  offset: key(span, "How far below the mark a run starts, in the same form", "0"),
  publication: key(values.plain, "For `replication`: a publication that has the table"),
  slot: key(slotName, "For `replication`: the name of this section's own slot, which the first run creates"),
};

export const PULL_KEYS: Keys = {
  uri: key(values.anyText, "`postgresql://HOST/DATABASE` or `clickhouse://HOST:8123/DATABASE`", "required"),
  ...LOGIN_KEYS,
  ...READ_KEYS,
  ...STRATEGY_KEYS,
};

/** The load options that the section takes besides. */
export const PULL_LOAD_KEYS: Keys = Object.fromEntries(
  Object.entries(TABLE_KEYS).filter(([name]) => !(name in FILE_KEYS)),
);

/** What to read, and how. `queryTimeout` is in seconds; 0 means no limit. */
export interface ReadSettings<Address = { readonly label: string }> extends ValuesOf<typeof READ_KEYS> {
  /** `[pull.NAME]`, for messages. */
  readonly section: string;
  readonly address: Address;
  readonly from: string;
  readonly fetchSize: number;
}

/** Where the rows go, and which of them a run takes. */
export interface StrategySettings extends ValuesOf<typeof STRATEGY_KEYS> {
  readonly table: string;
  readonly strategy: ReturnType<typeof STRATEGY_KEYS.strategy.parse>;
  readonly load: LoadDefaults;
}

const NO_PULLS = "Add one, with uri, from and table.";

function needed<T>(value: T | undefined, name: string, key: string, what: string): T {
  if (value !== undefined) return value;
  throw new Scd2Error("usage", `[pull.${name}] has no ${key}. Set it to ${what}.`);
}

export function readSettings<Address>(
  config: Config,
  name: string,
  uri: { parser(login: Login): Parser<Address>; readonly examples: string },
): ReadSettings<Address> {
  const section = sectionNamed(config, "pull", name, NO_PULLS);
  const address = read(section, "uri", uri.parser(readAll(section, LOGIN_KEYS)));
  const given = readAll(section, READ_KEYS);
  if ((given.numPartitions ?? 1) > 1) needed(given.partitionColumn, name, "partition_column", "the column to split by");
  if (given.partitionColumn) needed(given.numPartitions, name, "num_partitions", "the number of parts to read");
  return {
    fetchSize: DEFAULT_FETCH_SIZE,
    ...given,
    section: `[pull.${name}]`,
    address: needed(address, name, "uri", uri.examples),
    from: needed(given.from, name, "from", "the table or view to read"),
  };
}

export function strategySettings(config: Config, name: string): StrategySettings {
  const section = sectionNamed(config, "pull", name, NO_PULLS);
  const given = readAll(section, STRATEGY_KEYS);
  const strategy = given.strategy ?? (given.step ? "incremental_batch" : given.hwm ? "incremental" : "snapshot");
  if (strategy === "replication") {
    needed(given.publication, name, "publication", "the name of a publication that has the table");
    needed(given.slot, name, "slot", "a name for the slot that the first run creates");
  } else if (strategy !== "snapshot") {
    needed(given.hwm, name, "hwm", `a column that grows with each change, for ${strategy}`);
  }
  if (strategy.endsWith("_batch")) needed(given.step, name, "step", "the width of a window, such as 100000 or 1d");
  const table = needed(given.table, name, "table", "the table to load");
  return { ...given, table, strategy, load: readAll(section, TABLE_KEYS) };
}

function passwordInUri(text: string): string | undefined {
  return splitUri(text.replace(/^.*?:\/\//, ""), {}, /^jdbc:/i.test(text))?.password;
}

export function pullSecrets(section: Section): string[] {
  const attempts = [
    (): string | undefined => read(section, "password", values.anyText),
    (): string | undefined => read(section, "uri", passwordInUri),
  ];
  return attempts.flatMap((attempt) => {
    try {
      return attempt() ?? [];
    } catch {
      // The command that uses this section reports it. No other needs its variables set.
      return [];
    }
  });
}
