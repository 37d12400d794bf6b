import { Scd2Error } from "../errors.ts";
import type { IniEntry, IniSection } from "./ini.ts";
import { ENCRYPTIONS } from "./s3.ts";
import { type Environment, fileSetting, isDefaults, keysOf, normalKey, put, type Settings } from "./settings.ts";
import { nearest } from "./suggest.ts";
import { flag, parseSetting, type Setting } from "./values.ts";

const S3A = "spark.hadoop.fs.s3a.";
const S3A_BUCKET_KEY =
  /^spark\.hadoop\.fs\.s3a\.bucket\.(.+)\.(?:endpoint|path\.style\.access|connection\.ssl\.enabled|access\.key|secret\.key|encryption\.(?:algorithm|key)|server-side-encryption(?:-algorithm|\.key))$/;
const S3_KEYS = { path_style: "path.style.access", access_key: "access.key", secret_key: "secret.key" };
const CATALOG_KEYS = {
  uri: "uri",
  warehouse: "warehouse",
  user: "jdbc.user",
  password: "jdbc.password",
  token: "token",
  credential: "credential",
  oauth2_scope: "scope",
  oauth2_server_uri: "oauth2-server-uri",
  signing_name: "rest.signing-name",
  signing_region: "rest.signing-region",
};

/** Whether this is the Spark jobs' conf.ini. */
export function isSparkConf(sections: readonly IniSection[]): boolean {
  return (
    entriesOf(sections, "iceberg").length > 0 || entriesOf(sections, "spark").some(({ key }) => /^spark\./i.test(key))
  );
}

/** Adds what the jobs' keys mean to us, and returns the sections and keys that are ours as they stand. */
export function addSparkConf(
  settings: Settings,
  sections: readonly IniSection[],
  file: string,
  env: Environment,
  notices: string[],
): IniSection[] {
  const find = (section: string, key: string): Setting | undefined => {
    const entry = [...entriesOf(sections, "default"), ...entriesOf(sections, section)].findLast(
      (candidate) => candidate.key.toLowerCase() === key.toLowerCase(),
    );
    return entry && fileSetting(entry.value, `${entry.key} (${file}, line ${entry.line})`, env);
  };
  const set = (section: string, key: string, setting: Setting | undefined): void => {
    if (setting) put(settings, section, key, setting);
  };
  const sparkKeys = entriesOf(sections, "spark").map(({ key }) => key);

  set("global", "source", { origin: file, text: () => "s3://source-data" });
  set("catalog", "namespace", find("iceberg", "schema"));
  const catalog = catalogName(find("iceberg", "catalog")?.text(), sparkKeys, file);
  if (catalog !== undefined) {
    set("catalog", "name", { origin: file, text: () => catalog });
    for (const [key, suffix] of Object.entries(CATALOG_KEYS)) {
      set("catalog", key, find("spark", `spark.sql.catalog.${catalog}.${suffix}`));
    }
  }

  const buckets = new Set(sparkKeys.flatMap((key) => S3A_BUCKET_KEY.exec(key.toLowerCase())?.[1] ?? []));
  for (const bucket of [undefined, ...buckets]) {
    const section = bucket === undefined ? "s3" : `s3.${bucket}`;
    const own = (suffix: string): Setting | undefined =>
      find("spark", bucket === undefined ? S3A + suffix : `${S3A}bucket.${bucket}.${suffix}`);
    // Hadoop inherits each key by itself, also one half of a pair of keys.
    const inherited = (suffix: string): Setting | undefined => own(suffix) ?? find("spark", S3A + suffix);
    const hasOwnKeys = own("access.key") ?? own("secret.key");
    for (const [key, suffix] of Object.entries(S3_KEYS))
      set(section, key, hasOwnKeys ? inherited(suffix) : own(suffix));
    if (hasOwnKeys) set(section, "session_token", own("session.token"));
    const encryption = inherited("encryption.algorithm") ?? inherited("server-side-encryption-algorithm");
    const kind = encryption && ENCRYPTIONS.get(encryption.text().toLowerCase());
    // Only a bucket that is written to needs it, and the jobs' file may name others.
    if (encryption && !kind) notices.push(`${encryption.origin} is not supported, so uploads ask for no encryption.`);
    set(section, "server_side_encryption", encryption && { ...encryption, text: () => kind ?? "none" });
    if (kind?.includes("kms"))
      set(section, "sse_kms_key_id", inherited("encryption.key") ?? inherited("server-side-encryption.key"));
    if (own("endpoint") ?? own("connection.ssl.enabled")) {
      set(section, "endpoint", withScheme(inherited("endpoint"), inherited("connection.ssl.enabled")));
    }
  }
  return sections.flatMap(ourPart);
}

function catalogName(chosen: string | undefined, sparkKeys: readonly string[], file: string): string | undefined {
  const defined = sparkKeys.flatMap((key) => /^spark\.sql\.catalog\.([^.]+)\.uri$/i.exec(key)?.[1] ?? []);
  const ambiguous = chosen
    ? defined.length > 0 && !defined.some((name) => name.toLowerCase() === chosen.toLowerCase())
    : defined.length > 1;
  if (ambiguous) {
    throw new Scd2Error(
      "usage",
      `${file}: set [Iceberg] catalog to a catalog that [Spark] defines: ${defined.join(", ")}.`,
    );
  }
  return chosen || defined[0];
}

function withScheme(endpoint: Setting | undefined, sslEnabled: Setting | undefined): Setting | undefined {
  if (!endpoint) return undefined;
  const text = (): string => {
    const host = endpoint.text();
    if (host === "" || host.includes("://")) return host;
    return `${sslEnabled && parseSetting(sslEnabled, flag) === false ? "http" : "https"}://${host}`;
  };
  return { origin: endpoint.origin, text };
}

/** The jobs' other keys and sections are dropped. A slip of one letter in [Global] or [Spark] stays, to be reported. */
function ourPart(section: IniSection): IniSection[] {
  if (/^(catalog|s3)$|^(s3|table|pull|mart)\./i.test(section.name)) return [section];
  const kind = isDefaults(section) ? "global" : section.name.toLowerCase();
  if (kind !== "global" && kind !== "spark") return [];
  const entries = section.entries.filter(({ key }) => nearest(normalKey(key), keysOf(kind), 1) !== undefined);
  return [{ ...section, entries }];
}

function entriesOf(sections: readonly IniSection[], name: string): IniEntry[] {
  return sections.filter((section) => section.name.toLowerCase() === name).flatMap((section) => section.entries);
}
