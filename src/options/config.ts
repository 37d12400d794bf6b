import { Scd2Error } from "../errors.ts";
import type { S3Config } from "../s3-settings.ts";
import type { LoadDefaults } from "./derived.ts";
import { REST_KEYS, type RestAddress } from "./rest.ts";
import { nearest } from "./suggest.ts";
import * as values from "./values.ts";
import { key, type Parser, type Section } from "./values.ts";

const localPath: Parser<string> = (text, expected) =>
  text.includes("://") ? expected("a folder on the local disk") : values.plain(text, expected);

export const GLOBAL_KEYS = {
  source: key(values.plain, "The folder or `s3://` prefix that holds `initN` and `incrN` for `-l N`", "data/source"),
  logDir: key(localPath, "The folder for run logs and refused rows", "logs"),
  tempDir: key(localPath, "Scratch space, best on the warehouse's own file system", "the system's temporary folder"),
  openDt: key(values.openEnd, "The end of an open version: a date, a timestamp or `null`", "5999-12-31"),
  maxThreads: key(values.threadCount, "Work done side by side", "the cores, within a container's quota"),
  memoryLimit: key(values.memorySize, "The engine's memory, at least `64MB`", "half of the memory, at most 4GB"),
  verifyPages: key(values.flag, "Whether the page checksums of Parquet sources are verified", "true"),
};

export const TIMEOUT_SECONDS = { postgres: 10, rest: 60 };

export const CATALOG_KEYS = {
  name: key(values.plain, "The catalog's name, the same in every engine that shares the tables", "default"),
  uri: key(
    values.anyText,
    "`sqlite:PATH`, `postgresql://...`, `jdbc:postgresql://...`, or a REST catalog's `https://...`",
    "sqlite:data/catalog.db",
  ),
  warehouse: key(
    values.plain,
    "The folder or `s3://` prefix for new tables. For REST, what the server calls the warehouse",
    "data/warehouse",
  ),
  namespace: key(values.plain, "The namespace of a table that is named without one", "default"),
  user: key(values.oneLine, "For Postgres. Taken literally", "that of `uri`, else `PGUSER`"),
  password: key(values.oneLine, "For Postgres. Taken literally", "that of `uri`, else `PGPASSWORD`"),
  timeout: key(
    values.seconds,
    "Seconds for Postgres to connect and for each statement, or for a REST server to answer",
    `${TIMEOUT_SECONDS.postgres}; for REST, ${TIMEOUT_SECONDS.rest}`,
  ),
  ...REST_KEYS,
};

export type CatalogAddress = JdbcAddress | RestAddress;

export type JdbcAddress =
  | { readonly kind: "sqlite"; readonly path: string }
  /** A `postgresql://` URI, with the user and password in it. */
  | { readonly kind: "postgres"; readonly uri: string; readonly timeoutSeconds: number };

/** Settings after flags, variables, the file and the defaults are merged. Paths are absolute. */
export interface Config {
  /** A folder's location, as is `catalog.warehouse`. */
  readonly source: string;
  readonly logDir: string;
  readonly tempDir: string;
  readonly openDt: string;
  readonly maxThreads: number;
  readonly memoryLimitBytes: number;
  /** Whether the page checksums of Parquet sources are verified. */
  readonly verifyPages: boolean;
  readonly catalog: {
    readonly name: string;
    readonly address: CatalogAddress;
    /** A REST server chooses another place for each table. */
    readonly warehouse: string;
    /** The namespace of a table that is named without one. */
    readonly namespace: string;
  };
  readonly s3: S3Config;
  /** `[table.NAME]` sections by `namespace.name`. */
  readonly tables: ReadonlyMap<string, LoadDefaults>;
  /** These are read by the command that uses them, so that no other needs their variables set. */
  readonly pulls: ReadonlyMap<string, Section>;
  readonly marts: ReadonlyMap<string, Section>;
  readonly spark: Section | undefined;
  /** Where relative paths in the settings start. */
  readonly baseDir: string;
  /** Of settings that reach nothing. They stop no command, since one environment may serve several files. */
  readonly notices: readonly string[];
  /** Values that must never be printed. A run adds the tokens and keys that a catalog's server issues to it. */
  readonly secrets: string[];
}

/** The section that a command names. `remedy` is for settings that have none of its kind. */
export function sectionNamed(config: Config, kind: "pull" | "mart", name: string, remedy: string): Section {
  const sections = config[`${kind}s`];
  const section = sections.get(name);
  if (section) return section;
  const names = [...sections.keys()];
  const meant = nearest(name, names, kind === "mart" ? 3 : undefined);
  const others = names.length > 0 ? `The ${kind}s are ${names.join(", ")}.` : remedy;
  throw new Scd2Error("usage", `The settings have no [${kind}.${name}]. ${meant ? `Did you mean ${meant}?` : others}`);
}
