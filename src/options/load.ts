import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { availableParallelism, tmpdir, totalmem } from "node:os";
import { dirname, resolve } from "node:path";
import { Scd2Error } from "../errors.ts";
import { fileError, isAbsent } from "../file-error.ts";
import { s3AddressOf, toLocation, toPath } from "../location.ts";
import { catalogUri } from "./catalog-uri.ts";
import { CATALOG_KEYS, type CatalogAddress, type Config, GLOBAL_KEYS, TIMEOUT_SECONDS } from "./config.ts";
import { type LoadDefaults, TABLE_KEYS } from "./derived.ts";
import { idleBuckets, idleDefaults, idleVariables } from "./idle.ts";
import { type IniSection, parseIni } from "./ini.ts";
import { pullSecrets } from "./pull.ts";
import { restAddress, restSecrets } from "./rest.ts";
import { s3Config, s3Secrets } from "./s3.ts";
import { addFile, addVariables, type Environment, put, type Settings } from "./settings.ts";
import { sparkSecrets } from "./spark.ts";
import { addSparkConf, isSparkConf } from "./spark-conf.ts";
import { read, readAll, type Section } from "./values.ts";

/** Merges flags, `SCD2_<SECTION>_<KEY>` variables, the file and the defaults; the first of them wins. */
export async function loadConfig(
  options: { readonly config?: string; readonly threads?: number },
  env: Environment = process.env,
): Promise<Config> {
  const file = resolve(options.config ?? "config.ini");
  const sections = await readSections(file, options.config !== undefined);
  const settings: Settings = new Map();
  const notices: string[] = [];
  const own = isSparkConf(sections) ? addSparkConf(settings, sections, file, env, notices) : sections;
  addFile(settings, own, file, env);
  const unmatched = addVariables(settings, env);
  if (options.threads !== undefined) {
    put(settings, "global", "max_threads", { origin: "--threads", text: () => String(options.threads) });
  }
  notices.push(...idleDefaults(own, file), ...idleBuckets(settings), ...idleVariables(unmatched, sections));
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
  const global = readAll(settings.get("global"), GLOBAL_KEYS);
  const catalog = readAll(settings.get("catalog"), CATALOG_KEYS);
  const namespace = catalog.namespace ?? CATALOG_KEYS.namespace.default;
  const { address, password } = catalogAddress(settings.get("catalog"), baseDir);
  const isServersName = address.kind === "rest" && address.warehouse !== undefined && !s3AddressOf(address.warehouse);
  const folder = isServersName ? undefined : catalog.warehouse;
  const s3 = s3Config(settings.get("s3"), subsections(settings, "s3"), baseDir);
  const pulls = new Map(subsections(settings, "pull"));
  const spark = settings.get("spark");
  const secrets = [
    password,
    ...(address.kind === "rest" ? restSecrets(address) : []),
    ...s3Secrets(s3),
    ...[...pulls.values()].flatMap(pullSecrets),
    ...sparkSecrets(spark),
    ...[env.PGPASSWORD, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN],
  ];

  return {
    source: toLocation(global.source ?? GLOBAL_KEYS.source.default, baseDir),
    logDir: toPath(global.logDir ?? GLOBAL_KEYS.logDir.default, baseDir),
    tempDir: toPath(global.tempDir ?? resolve(tmpdir()), baseDir),
    openDt: global.openDt ?? GLOBAL_KEYS.openDt.default,
    maxThreads: global.maxThreads ?? defaultThreads(),
    memoryLimitBytes: global.memoryLimit ?? defaultMemoryBytes(),
    verifyPages: global.verifyPages ?? true,
    catalog: {
      name: catalog.name ?? CATALOG_KEYS.name.default,
      address,
      warehouse: toLocation(folder ?? CATALOG_KEYS.warehouse.default, baseDir),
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

function catalogAddress(section: Section | undefined, baseDir: string): { address: CatalogAddress; password?: string } {
  const { user, password, timeout, warehouse } = readAll(section, CATALOG_KEYS);
  const uri = read(section, "uri", catalogUri(baseDir, { user, password }));
  if (uri?.kind === "rest") {
    // A relative folder is left over from another catalog, and means nothing to a server.
    const isFolder = warehouse === CATALOG_KEYS.warehouse.default || /^[.~]/.test(warehouse ?? "");
    const shared = {
      uri: uri.uri,
      warehouse: isFolder ? undefined : warehouse,
      timeoutSeconds: timeout ?? TIMEOUT_SECONDS.rest,
    };
    return { address: restAddress(section, shared, baseDir) };
  }
  if (uri?.kind !== "postgres")
    return { address: uri ?? { kind: "sqlite", path: resolve(baseDir, "data/catalog.db") } };
  return {
    address: { kind: "postgres", uri: uri.uri, timeoutSeconds: timeout ?? TIMEOUT_SECONDS.postgres },
    password: uri.password,
  };
}

function tableSections(settings: Settings, namespace: string): Map<string, LoadDefaults> {
  const tables = new Map<string, LoadDefaults>();
  for (const [name, section] of subsections(settings, "table").filter(([, keys]) => keys.size > 0)) {
    const table = name.includes(".") ? name : `${namespace}.${name}`;
    if (tables.has(table)) throw new Scd2Error("usage", `Two [table] sections describe ${table}. Merge them.`);
    tables.set(table, readAll(section, TABLE_KEYS));
  }
  return tables;
}

function subsections(settings: Settings, kind: string): [string, Section][] {
  return [...settings]
    .filter(([name]) => name.startsWith(`${kind}.`))
    .map(([name, section]) => [name.slice(kind.length + 1), section]);
}

const MAX_DEFAULT_MEMORY_BYTES = 4e9;
/** The rest is for Node, for buffers that the engine does not count, and for the page cache. */
const MEMORY_SHARE = 0.5;

function defaultMemoryBytes(): number {
  const usable = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  return Math.min(MAX_DEFAULT_MEMORY_BYTES, Math.floor(usable * MEMORY_SHARE));
}

/** Node 20 counts the host's cores even where a container's quota allows fewer. */
function defaultThreads(): number {
  return Math.min(availableParallelism(), Math.ceil(cpuQuota() ?? Number.POSITIVE_INFINITY));
}

function cpuQuota(): number | undefined {
  const [quota, period] = readControl("cpu.max")?.split(" ") ?? [
    readControl("cpu/cpu.cfs_quota_us"),
    readControl("cpu/cpu.cfs_period_us"),
  ];
  const cores = Number(quota) / Number(period);
  return cores > 0 ? cores : undefined;
}

function readControl(name: string): string | undefined {
  try {
    return readFileSync(`/sys/fs/cgroup/${name}`, "utf8");
  } catch {
    return undefined;
  }
}
