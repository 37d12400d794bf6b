import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, resolve } from "node:path";
import { Scd2Error } from "../errors.ts";
import { fileError, isAbsent } from "../storage/file-error.ts";
import { toLocation, toPath } from "../storage/location.ts";
import { catalogUri } from "./catalog-uri.ts";
import type { CatalogAddress, Config } from "./config.ts";
import { idleBuckets, idleDefaults, idleVariables } from "./idle.ts";
import { type IniSection, parseIni } from "./ini.ts";
import { type LoadDefaults, loadDefaults } from "./load-keys.ts";
import { defaultMemoryBytes, defaultThreads } from "./machine.ts";
import { pullSecrets } from "./pull.ts";
import { s3Config, s3Secrets } from "./s3.ts";
import { addFile, addVariables, type Environment, put, type Section, type Settings } from "./settings.ts";
import { sparkSecrets } from "./spark.ts";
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
  const own = isSparkConf(sections) ? addSparkConf(settings, sections, file, env) : sections;
  addFile(settings, own, file, env);
  const unmatched = addVariables(settings, env);
  if (options.threads !== undefined) {
    put(settings, "global", "max_threads", { origin: "--threads", text: () => String(options.threads) });
  }
  const notices = [...idleDefaults(own, file), ...idleBuckets(settings), ...idleVariables(unmatched, sections)];
  return { ...toConfig(settings, dirname(file), env), notices };
}

async function readSections(file: string, named: boolean): Promise<IniSection[]> {
  try {
    return parseIni(await readFile(file), file);
  } catch (error) {
    if (isAbsent(error) && !named) return [];
    throw fileError(error, "read the settings file", file);
  }
}

function toConfig(settings: Settings, baseDir: string, env: Environment): Omit<Config, "notices"> {
  const global = settings.get("global");
  const catalog = settings.get("catalog");
  const namespace = read(catalog, "namespace", values.plain) ?? "default";
  const { address, password } = catalogAddress(catalog, baseDir);
  const s3 = s3Config(settings.get("s3"), subsections(settings, "s3"), baseDir);
  const pulls = new Map(subsections(settings, "pull"));
  const spark = settings.get("spark");
  const secrets = [
    password,
    ...s3Secrets(s3),
    ...[...pulls.values()].flatMap(pullSecrets),
    ...sparkSecrets(spark),
    ...[env.PGPASSWORD, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN],
  ];

  return {
    source: toLocation(read(global, "source", values.plain) ?? "data/source", baseDir),
    logDir: toPath(read(global, "log_dir", localPath) ?? "logs", baseDir),
    tempDir: toPath(read(global, "temp_dir", localPath) ?? resolve(tmpdir()), baseDir),
    openDt: read(global, "open_dt", values.openEnd) ?? "5999-12-31",
    maxThreads: read(global, "max_threads", values.threadCount) ?? defaultThreads(),
    memoryLimitBytes: read(global, "memory_limit", values.memorySize) ?? defaultMemoryBytes(),
    verifyPages: read(global, "verify_pages", values.flag) ?? true,
    catalog: {
      name: read(catalog, "name", values.plain) ?? "default",
      address,
      warehouse: toLocation(read(catalog, "warehouse", values.plain) ?? "data/warehouse", baseDir),
      namespace,
    },
    s3,
    tables: tableSections(settings, namespace),
    pulls,
    marts: new Map(subsections(settings, "mart")),
    spark,
    baseDir,
    secrets: secrets.filter((secret): secret is string => Boolean(secret)),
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

function tableSections(settings: Settings, namespace: string): Map<string, LoadDefaults> {
  const tables = new Map<string, LoadDefaults>();
  for (const [name, section] of subsections(settings, "table")) {
    const table = name.includes(".") ? name : `${namespace}.${name}`;
    if (tables.has(table)) throw new Scd2Error("usage", `Two [table] sections describe ${table}. Merge them.`);
    tables.set(table, loadDefaults(section));
  }
  return tables;
}

function subsections(settings: Settings, kind: string): [string, Section][] {
  return [...settings]
    .filter(([name]) => name.startsWith(`${kind}.`))
    .map(([name, section]) => [name.slice(kind.length + 1), section]);
}
