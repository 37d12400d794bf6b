// Notices for settings and options that look as if they did something, and reach nothing.

import type { S3Config } from "../s3-settings.ts";
import type { IniSection } from "./ini.ts";
import { ALONE, headerOf, isDefaults, KEYS, kindsWith, normalKey, type Settings } from "./settings.ts";
import { nearest } from "./suggest.ts";
import { OPTIONS } from "./table.ts";

export function idleDefaults(sections: readonly IniSection[], file: string): string[] {
  const present = ["global", ...sections.map(({ name }) => name.replace(/\..*/s, "").toLowerCase())];
  const entries = sections.filter(isDefaults).flatMap((section) => section.entries);
  return entries.flatMap((entry) => {
    const key = normalKey(entry.key);
    const ignored = `${file}, line ${entry.line}: [DEFAULT] ${key} is ignored`;
    const first = entries.find((each) => normalKey(each.key) === key);
    if (first !== entry) return `${ignored}, since line ${first?.line} sets it too. Keep one.`;
    const kinds = kindsWith(key);
    if (kinds.some((kind) => present.includes(kind))) return [];
    return `${ignored}, since no section takes it. Add ${kinds.map(headerOf).join(" or ")}.`;
  });
}

export function idleBuckets(settings: Settings): string[] {
  return [...settings.keys()]
    .filter((name) => /^s3\..*[^\w.-]/.test(name))
    .map((name) => `[${name}] is ignored. After "s3." give a bucket's name alone, with no scheme or folder.`);
}

/** Of the `[s3]` settings, this alone can be missing on a cluster without any request failing. */
export function idleOnSpark({ shared, buckets }: S3Config): string[] {
  if ([shared, ...buckets.values()].every((each) => (each.serverSideEncryption ?? "none") === "none")) return [];
  return [
    "server_side_encryption does not reach the files that Spark writes. They are encrypted only if " +
      "the cluster's catalog has s3.sse.type, or the bucket a default encryption.",
  ];
}

/** A variable that the file reads, or that resembles no setting, is the user's own. */
export function idleVariables(unmatched: readonly string[], sections: readonly IniSection[]): string[] {
  const values = sections.flatMap(({ entries }) => entries.map(({ value }) => value));
  return unmatched
    .filter((variable) => !values.some((value) => value.includes(`\${${variable}}`)))
    .flatMap((variable) => {
      const remedy = remedyFor(variable.slice("SCD2_".length).toLowerCase());
      return remedy ? `The variable ${variable} is ignored. ${remedy}` : [];
    });
}

function remedyFor(name: string): string | undefined {
  if (/^config(_file|_path)?$/.test(name)) return "Name the settings file with --config.";
  const homes = kindsWith(name).filter((kind) => ALONE.includes(kind));
  if (homes.length > 0) return `Write ${homes.map((kind) => `SCD2_${kind}_${name}`.toUpperCase()).join(" or ")}.`;
  const [kind = ""] = name.split("_");
  // Without its section, a pull or a mart does not run at all.
  if (!KEYS.has(kind) || name === kind || kind === "pull" || kind === "mart") return undefined;
  const keys = KEYS.get(kind) ?? [];
  const hasSubject = keys.some((key) => name.endsWith(`_${key}`));
  if (kind === "table" || (kind === "s3" && hasSubject)) {
    return `It must name a [${kind}.NAME] section that the settings file has, even empty, and then one of its keys.`;
  }
  return `The keys of [${kind}] are ${keys.join(", ")}.`;
}

/** The library's options that have no flag. */
const WITHOUT_FLAG = ["signal", "onProgress", "write", "terminal"];

/** An unknown key is no error, since programs pass objects with keys of their own. But `dryrun: true` commits. */
export function misspeltOptions(options: object): string[] {
  const names = [...Object.keys(OPTIONS), ...WITHOUT_FLAG];
  return Object.entries(options).flatMap(([key, value]) => {
    const meant = value !== undefined && !names.includes(key) && nearest(key, names, key.length < 5 ? 1 : 2);
    return meant ? `The option ${key} is unknown, and is ignored. Did you mean ${meant}?` : [];
  });
}
