import { Scd2Error } from "../errors.ts";
import type { Config } from "./config.ts";
import { type DatabaseAddress, databaseUri } from "./database-uri.ts";
import { FILE_PARSERS } from "./file-keys.ts";
import { LOAD_KEYS, type LoadDefaults, loadDefaults } from "./load-keys.ts";
import type { Section } from "./settings.ts";
import { nearest } from "./suggest.ts";
import * as values from "./values.ts";
import { keysFor, type Parser, read, readAll, type ValuesOf } from "./values.ts";

const DEFAULT_FETCH_SIZE = 100_000;

const UNITS: readonly (readonly [RegExp, bigint])[] = [
  [/^(ms|milliseconds?)$/, 1000n],
  [/^(s|seconds?)$/, 1_000_000n],
  [/^(m|min|minutes?)$/, 60_000_000n],
  [/^(h|hours?)$/, 3_600_000_000n],
  [/^(d|days?)$/, 86_400_000_000n],
  [/^(w|weeks?)$/, 604_800_000_000n],
];

/** A distance between two values of a column. */
export type Span = { readonly number: string } | { readonly micros: bigint };

const span: Parser<Span> = (text, expected) => {
  if (/^\d+(\.\d+)?$/.test(text)) return { number: text };
  const [, amount = "", unit = ""] = /^(\d+)\s*([a-z]+)$/.exec(text) ?? [];
  const micros = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  return micros ? { micros: BigInt(amount) * micros } : expected("a number, or a duration such as 30s, 15m, 12h or 7d");
};

const timeout: Parser<number> = (text, expected) => {
  const given = span(text, expected);
  const seconds = "micros" in given ? Number(given.micros) / 1e6 : Number(given.number);
  return seconds <= 7 * 86_400 ? seconds : expected("at most 7d, or 0 for no limit");
};

const rowCount: Parser<number> = (text, expected) =>
  /^[1-9]\d{0,8}$/.test(text) ? Number(text) : expected("a whole number of rows, such as 100000");

const LOGIN_PARSERS = { user: values.oneLine, password: values.oneLine };

const READ_PARSERS = {
  from: values.anyText,
  columns: values.anyText,
  where: values.anyText,
  partitionColumn: values.anyText,
  partitioningMode: values.oneOf("range", "hash", "mod"),
  numPartitions: values.threadCount,
  lowerBound: values.plain,
  upperBound: values.plain,
  fetchSize: rowCount,
  queryTimeout: timeout,
  sessionInit: values.anyText,
} satisfies Record<string, Parser<unknown>>;

const STRATEGY_PARSERS = {
  table: values.plain,
  strategy: values.oneOf("snapshot", "incremental", "snapshot_batch", "incremental_batch"),
  hwm: values.anyText,
  step: span,
  offset: span,
} satisfies Record<string, Parser<unknown>>;

export const PULL_KEYS: readonly string[] = [
  "uri",
  ...[LOGIN_PARSERS, READ_PARSERS, STRATEGY_PARSERS].flatMap(keysFor),
  ...LOAD_KEYS.filter((key) => !keysFor(FILE_PARSERS).includes(key)),
];

/** What to read, and how. `queryTimeout` is in seconds; 0 means no limit. */
export interface ReadSettings extends ValuesOf<typeof READ_PARSERS> {
  /** `[pull.NAME]`, for messages. */
  readonly section: string;
  readonly address: DatabaseAddress;
  readonly from: string;
  readonly fetchSize: number;
}

/** Where the rows go, and which of them a run takes. */
export interface StrategySettings extends ValuesOf<typeof STRATEGY_PARSERS> {
  readonly table: string;
  readonly strategy: ReturnType<typeof STRATEGY_PARSERS.strategy>;
  readonly load: LoadDefaults;
}

function sectionNamed({ pulls }: Config, name: string): Section {
  const section = pulls.get(name);
  if (section) return section;
  const names = [...pulls.keys()];
  const meant = nearest(name, names);
  const others = names.length > 0 ? `The pulls are ${names.join(", ")}.` : "Add one, with uri, from and table.";
  throw new Scd2Error("usage", `The settings have no [pull.${name}]. ${meant ? `Did you mean ${meant}?` : others}`);
}

function needed<T>(value: T | undefined, name: string, key: string, what: string): T {
  if (value !== undefined) return value;
  throw new Scd2Error("usage", `[pull.${name}] has no ${key}. Set it to ${what}.`);
}

export function readSettings(config: Config, name: string): ReadSettings {
  const section = sectionNamed(config, name);
  const address = read(section, "uri", databaseUri(config.baseDir, readAll(section, LOGIN_PARSERS)));
  const given = readAll(section, READ_PARSERS);
  if ((given.numPartitions ?? 1) > 1) needed(given.partitionColumn, name, "partition_column", "the column to split by");
  if (given.partitionColumn) needed(given.numPartitions, name, "num_partitions", "the number of parts to read");
  return {
    fetchSize: DEFAULT_FETCH_SIZE,
    ...given,
    section: `[pull.${name}]`,
    address: needed(address, name, "uri", "postgresql://HOST/DATABASE or clickhouse://HOST:8123/DATABASE"),
    from: needed(given.from, name, "from", "the table or view to read"),
  };
}

export function strategySettings(config: Config, name: string): StrategySettings {
  const section = sectionNamed(config, name);
  const given = readAll(section, STRATEGY_PARSERS);
  const strategy = given.strategy ?? (given.step ? "incremental_batch" : given.hwm ? "incremental" : "snapshot");
  if (strategy !== "snapshot") needed(given.hwm, name, "hwm", `a column that grows with each change, for ${strategy}`);
  if (strategy.endsWith("_batch")) needed(given.step, name, "step", "the width of a window, such as 100000 or 1d");
  const table = needed(given.table, name, "table", "the table to load");
  return { ...given, table, strategy, load: loadDefaults(section) };
}

export function pullSecrets(section: Section): string[] {
  const attempts = [
    (): string | undefined => read(section, "password", values.anyText),
    (): string | undefined => read(section, "uri", databaseUri("/", {}))?.password,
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
