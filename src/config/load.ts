import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, resolve } from "node:path";
import { Scd2Error } from "../errors.ts";
import { fileError, isAbsent } from "../storage/file-error.ts";
import { toLocation, toPath } from "../storage/location.ts";
import { catalogUri } from "./catalog-uri.ts";
import type { CatalogAddress, Config, S3Settings, TableDefaults } from "./config.ts";
import { type IniSection, parseIni } from "./ini.ts";
import { defaultMemoryBytes, defaultThreads } from "./machine.ts";
import { addFile, addVariables, type Environment, put, type Section, type Settings } from "./settings.ts";
import { addSparkConf, isSparkConf } from "./spark-conf.ts";
import * as values from "./values.ts";
import { type Parser, read } from "./values.ts";

const CATALOG_TIMEOUT_SECONDS = 10;

/** Merges flags, `SCD2_<SECTION>_<KEY>` variables, the file and the defaults; the first of them wins. */
export async function loadConfig(
  options: { readonly config?: string; readonly threads?: number },
  env: Environment = process.env,
): Promise<Config> {
  const file = resolve(options.config ?? "config.ini");
  const sections = await readSections(file, options.config !== undefined);
  const settings: Settings = new Map();
  addFile(settings, isSparkConf(sections) ? addSparkConf(settings, sections, file, env) : sections, file, env);
  addVariables(settings, env);
  if (options.threads !== undefined) {
    put(settings, "global", "max_threads", { origin: "--threads", text: () => String(options.threads) });
  }
  return toConfig(settings, dirname(file), env);
}

async function readSections(file: string, named: boolean): Promise<IniSection[]> {
  try {
    return parseIni(await readFile(file), file);
  } catch (error) {
    if (isAbsent(error) && !named) return [];
    throw fileError(error, "read the settings file", file);
  }
}

function toConfig(settings: Settings, baseDir: string, env: Environment): Config {
  const global = settings.get("global");
  const catalog = settings.get("catalog");
  const namespace = read(catalog, "namespace", values.plain) ?? "default";
  const { address, password } = catalogAddress(catalog, baseDir);
  const shared = s3Settings(settings.get("s3"), "s3");
  const buckets = new Map(
    subsections(settings, "s3").map(([name, section]) => [name, s3Settings(section, `s3.${name}`)]),
  );
  const secretKeys = [shared, ...buckets.values()].map((s3) => s3.secretKey);

  return {
    source: toLocation(read(global, "source", values.plain) ?? "data/source", baseDir),
    logDir: toPath(read(global, "log_dir", localPath) ?? "logs", baseDir),
    tempDir: toPath(read(global, "temp_dir", localPath) ?? resolve(tmpdir()), baseDir),
    openDt: read(global, "open_dt", values.openEnd) ?? "5999-12-31",
    maxThreads: read(global, "max_threads", values.threadCount) ?? defaultThreads(),
    memoryLimitBytes: read(global, "memory_limit", values.memorySize) ?? defaultMemoryBytes(),
    catalog: {
      name: read(catalog, "name", values.plain) ?? "default",
      address,
      warehouse: toLocation(read(catalog, "warehouse", values.plain) ?? "data/warehouse", baseDir),
      namespace,
    },
    s3: { shared, buckets },
    tables: tableSections(settings, namespace),
    secrets: [password, ...secretKeys, env.PGPASSWORD, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN].filter(
      (secret): secret is string => Boolean(secret),
    ),
  };
}

const localPath: Parser<string> = (text, expected) =>
  text.includes("://") ? expected("a folder on the local disk") : values.plain(text, expected);

function catalogAddress(section: Section | undefined, baseDir: string): { address: CatalogAddress; password?: string } {
  const login = { user: read(section, "user", values.oneLine), password: read(section, "password", values.oneLine) };
  const timeoutSeconds = read(section, "timeout", values.seconds) ?? CATALOG_TIMEOUT_SECONDS;
  const uri = read(section, "uri", catalogUri(baseDir, login));
  if (uri?.kind !== "postgres")
    return { address: uri ?? { kind: "sqlite", path: resolve(baseDir, "data/catalog.db") } };
  return { address: { kind: "postgres", uri: uri.uri, timeoutSeconds }, password: uri.password };
}

function s3Settings(section: Section | undefined, name: string): S3Settings {
  const s3 = withoutUndefined({
    endpoint: read(section, "endpoint", values.endpoint),
    region: read(section, "region", values.region),
    pathStyle: read(section, "path_style", values.flag),
    accessKey: read(section, "access_key", values.accessKey),
    secretKey: read(section, "secret_key", values.oneLine),
    timeoutSeconds: read(section, "timeout", values.seconds),
  });
  if ((s3.accessKey === undefined) !== (s3.secretKey === undefined)) {
    throw new Scd2Error("usage", `[${name}] has only one of access_key and secret_key. Set both, or neither.`);
  }
  return s3;
}

function tableSections(settings: Settings, namespace: string): Map<string, TableDefaults> {
  const tables = new Map<string, TableDefaults>();
  for (const [name, section] of subsections(settings, "table")) {
    const table = name.includes(".") ? name : `${namespace}.${name}`;
    if (tables.has(table)) throw new Scd2Error("usage", `Two [table] sections describe ${table}. Merge them.`);
    tables.set(table, tableDefaults(section));
  }
  return tables;
}

function tableDefaults(section: Section): TableDefaults {
  return withoutUndefined({
    key: read(section, "key", values.names),
    validFrom: read(section, "valid_from", values.plain),
    validTo: read(section, "valid_to", values.plain),
    openEnd: read(section, "open_end", values.plain),
    endBound: read(section, "end_bound", values.oneOf("inclusive", "exclusive")),
    timeZone: read(section, "time_zone", values.plain),
    kind: read(section, "kind", values.oneOf("versions")),
    mode: read(section, "mode", values.oneOf("copy-on-write", "merge-on-read")),
    deleteWhen: read(section, "delete_when", values.anyText),
    drop: read(section, "drop", values.names),
    allowReopen: read(section, "allow_reopen", values.flag),
  });
}

function subsections(settings: Settings, kind: string): [string, Section][] {
  return [...settings]
    .filter(([name]) => name.startsWith(`${kind}.`))
    .map(([name, section]) => [name.slice(kind.length + 1), section]);
}

/** So that spreading one set of settings over another keeps what it does not set. */
function withoutUndefined<T extends object>(object: T): Partial<T> {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as Partial<T>;
}
