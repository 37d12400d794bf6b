import { Scd2Error } from "../errors.ts";
import { CATALOG_KEYS, GLOBAL_KEYS } from "./config.ts";
import { TABLE_KEYS } from "./derived.ts";
import type { IniSection } from "./ini.ts";
import { MART_KEYS } from "./mart.ts";
import { PULL_KEYS, PULL_LOAD_KEYS } from "./pull.ts";
import { S3_KEYS } from "./s3.ts";
import { SPARK_KEYS } from "./spark.ts";
import { nearest } from "./suggest.ts";
import { keysFor, type Section, type Setting } from "./values.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** By section name: a kind such as `global`, or a kind and a subject such as `table.NAME`. */
export type Settings = Map<string, Section>;

export const KEYS: ReadonlyMap<string, readonly string[]> = new Map([
  ["global", keysFor(GLOBAL_KEYS)],
  ["catalog", keysFor(CATALOG_KEYS)],
  ["s3", keysFor(S3_KEYS)],
  ["spark", keysFor(SPARK_KEYS)],
  ["table", keysFor(TABLE_KEYS)],
  ["pull", [PULL_KEYS, PULL_LOAD_KEYS].flatMap(keysFor)],
  ["mart", keysFor(MART_KEYS)],
]);

export const ALONE = ["global", "catalog", "s3", "spark"];
const WITH_SUBJECT = ["s3", "table", "pull", "mart"];

export function keysOf(kind: string): readonly string[] {
  return KEYS.get(kind) ?? [];
}

export function kindsWith(key: string): string[] {
  return [...KEYS.keys()].filter((kind) => keysOf(kind).includes(key));
}

export const headerOf = (kind: string): string => (ALONE.includes(kind) ? `[${kind}]` : `[${kind}.NAME]`);

export function normalKey(key: string): string {
  return key.toLowerCase().replaceAll("-", "_");
}

export function put(settings: Settings, section: string, key: string, setting: Setting): void {
  settings.set(section, (settings.get(section) ?? new Map()).set(key, setting));
}

/** Replaces each `${VAR}`; `$${` stands for a literal `${`. */
export function fileSetting(value: string, origin: string, env: Environment): Setting {
  const expand = (match: string, name: string | undefined): string => {
    if (name === undefined) return match.slice(1);
    const found = env[name];
    if (found === undefined)
      throw new Scd2Error("usage", `${origin} needs the variable ${name}. Set it in the environment.`);
    return found;
  };
  return { origin, text: () => value.replace(/\$\$\{|\$\{([A-Za-z_]\w*)\}/g, expand) };
}

/** Adds a file's sections. As in configparser, `[DEFAULT]` lends its keys to each section present that has them. */
export function addFile(settings: Settings, sections: readonly IniSection[], file: string, env: Environment): void {
  const defaults = sections.filter(isDefaults).flatMap((section) => section.entries);
  for (const { key, line } of defaults) {
    if (kindsWith(normalKey(key)).length === 0) throw unknownKey(key, "DEFAULT", `${file}, line ${line}`);
  }

  const lines = new Map<string, number>();
  const add = (section: string, key: string, value: string, line: number, lent?: true): void => {
    lines.set(`${section} ${key}`, line);
    put(settings, section, key, { ...fileSetting(value, `[${section}] ${key} (${file}, line ${line})`, env), lent });
  };
  const named = sections
    .filter((section) => !isDefaults(section))
    .map((section) => ({ ...identify(section, file), entries: section.entries }));

  for (const { kind, name, entries } of named) {
    // Variables may fill a section that the file leaves empty.
    if (!settings.has(name)) settings.set(name, new Map());
    for (const { key: written, value, line } of entries) {
      const key = normalKey(written);
      if (!keysOf(kind).includes(key)) throw unknownKey(written, kind, `${file}, line ${line}`);
      const earlier = lines.get(`${name} ${key}`);
      if (earlier !== undefined) {
        throw new Scd2Error("usage", `${file} sets [${name}] ${key} twice, on lines ${earlier} and ${line}. Keep one.`);
      }
      add(name, key, value, line);
    }
  }
  for (const { kind, name } of [{ kind: "global", name: "global" }, ...named]) {
    for (const { key: written, value, line } of defaults) {
      const key = normalKey(written);
      if (keysOf(kind).includes(key) && !lines.has(`${name} ${key}`)) add(name, key, value, line, true);
    }
  }
}

/**
 * Adds `SCD2_<SECTION>_<KEY>` variables. A name such as `s3.my-bucket` cannot be spelt in a variable, so those
 * sections are overridden only where the file has them. Returns the `SCD2_` variables that set nothing.
 */
export function addVariables(settings: Settings, env: Environment): string[] {
  const targets = new Map<string, { section: string; key: string }>();
  for (const section of [...settings.keys(), ...ALONE]) {
    for (const key of keysOf(section.replace(/\..*/s, ""))) {
      targets.set(`SCD2_${section}_${key}`.toUpperCase().replace(/\W/g, "_"), { section, key });
    }
  }
  const unmatched: string[] = [];
  for (const [variable, value] of Object.entries(env)) {
    if (!variable.startsWith("SCD2_") || variable.startsWith("SCD2_TEST_") || !value) continue;
    const target = targets.get(variable);
    if (target) put(settings, target.section, target.key, { origin: variable, text: () => value });
    else {
      const meant = nearest(variable, [...targets.keys()], 2);
      if (meant) throw new Scd2Error("usage", `Unknown setting ${variable}. Did you mean ${meant}?`);
      unmatched.push(variable);
    }
  }
  return unmatched;
}

export function isDefaults(section: IniSection): boolean {
  return section.name.toLowerCase() === "default";
}

function identify({ name, line }: IniSection, file: string): { kind: string; name: string } {
  const [first = "", ...rest] = name.split(".");
  const kind = first.toLowerCase();
  const subject = rest.join(".");
  if ((subject === "" ? ALONE : WITH_SUBJECT).includes(kind)) {
    return { kind, name: subject === "" ? kind : `${kind}.${subject}` };
  }
  const meant = nearest(kind, [...KEYS.keys()]);
  const hint =
    meant && meant !== kind
      ? `Did you mean [${[meant, ...rest].join(".")}]?`
      : "The sections are [global], [catalog], [s3], [s3.BUCKET], [spark], [table.NAME], [pull.NAME] and [mart.NAME].";
  throw new Scd2Error("usage", `${file}, line ${line}: unknown section [${name}]. ${hint}`);
}

function unknownKey(written: string, kind: string, place: string): Scd2Error {
  const key = normalKey(written);
  const known = KEYS.get(kind) ?? [...new Set([...KEYS.values()].flat())];
  const meant = nearest(key, known) ?? known.find((candidate) => candidate.split("_").includes(key));
  const [home] = kindsWith(key);
  // A stray line of a secret can pass for a key, so only what looks like a word is repeated.
  const shown = meant || /^[a-z_.-]{1,30}$/.test(written) ? ` "${written}"` : "";
  const guess = meant ? `Did you mean "${meant}"?` : `The keys are ${known.join(", ")}.`;
  const hint = home ? `It belongs in ${headerOf(home)}.` : guess;
  return new Scd2Error("usage", `${place}: unknown key${shown} in [${kind}]. ${hint}`);
}
