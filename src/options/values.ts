import { Scd2Error } from "../errors.ts";

/** One value as text, and where it came from, for messages. */
export interface Setting {
  readonly origin: string;
  /** From `[DEFAULT]`, so it may be meant for other sections only. */
  readonly lent?: true;
  /** Lazy, so that a `${VAR}` in a value that is overridden or ignored need not be set. */
  text(): string;
}

export type Section = Map<string, Setting>;

export type Expected = (what: string) => never;
/** Returns the value, or calls `expected` with what it wanted. */
export type Parser<T> = (text: string, expected: Expected) => T;

/** Undefined if the key is absent or empty. */
export function read<T>(section: Section | undefined, key: string, parse: Parser<T>): T | undefined {
  const setting = section?.get(key);
  return setting && parseSetting(setting, parse);
}

/** A key of a section. Its help and its default, a value or words for one, go into docs/reference.md. */
export interface Key<T> {
  readonly parse: Parser<T>;
  readonly help: string;
  readonly default: string;
  /** As the file writes it, if that is not its name in snake case. */
  readonly key?: string;
}

export function key<T>(parse: Parser<T>, help: string, byDefault = ""): Key<T> {
  return { parse, help, default: byDefault };
}

export type Keys = Readonly<Record<string, Key<unknown>>>;

export type ValuesOf<K extends Keys> = { readonly [Name in keyof K]?: ReturnType<K[Name]["parse"]> };

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** As the file writes them. */
export function keysFor(keys: Keys): string[] {
  return Object.entries(keys).map(([name, { key = snakeCase(name) }]) => key);
}

/** Leaves out what is not set, so that spreading the result over other settings keeps those. */
export function readAll<K extends Keys>(section: Section | undefined, keys: K): ValuesOf<K> {
  const entries = Object.entries(keys).map(([name, { key = snakeCase(name), parse }]) => [
    name,
    read(section, key, parse),
  ]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

export function parseSetting<T>(setting: Setting, parse: Parser<T>): T | undefined {
  const text = setting.text();
  if (text === "") return undefined;
  // The value is not repeated: it may hold a secret, if only on a line indented by mistake.
  return parse(text, (what) => {
    throw new Scd2Error("usage", `Invalid ${setting.origin}: expected ${what}.${hintFor(text)}`);
  });
}

function hintFor(text: string): string {
  if (text.includes("\n")) return " An indented line continues the value above it.";
  if (/\s[#;]/.test(text)) return " A comment needs a line of its own.";
  return /^["'“‘«].*["'”’»]$/.test(text) ? " Leave out the quotes around it." : "";
}

export const anyText: Parser<string> = (text) => text;

export const oneLine: Parser<string> = (text, expected) => (/[\n\0]/.test(text) ? expected("one line") : text);

/** A name or a path, where a trailing comment, or the quotes that Windows copies with a path, would silently become part of it. */
export const plain: Parser<string> = (text, expected) =>
  /\s[#;](\s|$)|^['“‘«]\w+:\/\//.test(text)
    ? expected("a value alone")
    : oneLine(text, expected).replace(/^"([^"]+)"$/, "$1");

export const names: Parser<string[]> = (text, expected) => {
  const parts = text.split(/,\s*|\n/).map((part) => plain(part.trim(), expected));
  return parts.includes("") ? expected("column names separated by commas") : parts;
};

export const flag: Parser<boolean> = (text, expected) => {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : expected("true or false");
};

const MAX_THREADS = 1024;

export const threadCount: Parser<number> = (text, expected) =>
  /^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_THREADS
    ? Number(text)
    : expected(`a whole number from 1 to ${MAX_THREADS}`);

export const seconds: Parser<number> = (text, expected) => {
  const value = Number(/^(\d+(?:\.\d+)?)\s*s?$/.exec(text)?.[1]);
  return value > 0 && value <= 86_400 ? value : expected("seconds, above 0 and at most 86400");
};

const MIN_MEMORY_BYTES = 64e6;

/** As in DuckDB, MB is 1000² bytes and MiB is 1024². */
export const memorySize: Parser<number> = (text, expected) => {
  const [, amount, prefix = "", binary] = /^(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(amount) * (binary ? 1024 : 1000) ** ("kmgt".indexOf(prefix.toLowerCase()) + 1));
  return bytes >= MIN_MEMORY_BYTES ? bytes : expected("a size of at least 64MB with its unit, such as 1500MB or 4GB");
};

export const openEnd: Parser<string> = (written, expected) => {
  const text = written.replace(/^(\d\d)\.(\d\d)\.(\d{4})/, "$3-$2-$1");
  if (/^null$/i.test(text)) return "null";
  const day = /^(\d{4}-\d\d-\d\d)(?:[ T]\d\d:\d\d[\d:.+Z-]*)?$/.exec(text)?.[1];
  const valid = day !== undefined && new Date(day).toJSON()?.startsWith(day);
  return valid ? text : expected("a date such as 5999-12-31, a timestamp, or null");
};

export const endpoint: Parser<string> = (text, expected) => {
  const address = text.includes("://") ? text : `https://${text}`;
  const valid = /^https?:\/\/[^\s@?#]+$/i.test(address) && URL.canParse(address);
  return valid ? address.replace(/\/+$/, "") : expected("an address such as https://host:9000, with no keys in it");
};

export const region: Parser<string> = (text, expected) =>
  /^[a-z\d]([a-z\d-]*[a-z\d])?$/i.test(text) ? text : expected("a region such as us-east-1");

export function oneOf<const T extends string>(...choices: T[]): Parser<T> {
  return (text, expected) => choices.find((choice) => choice === text.toLowerCase()) ?? expected(choices.join(" or "));
}

/** It is sent in an HTTP header. */
export const accessKey: Parser<string> = (text, expected) =>
  /^[!-~]+$/.test(text) ? text : expected("ASCII characters with no spaces");

const UNITS: readonly (readonly [RegExp, bigint])[] = [
  [/^(ms|milliseconds?)$/, 1000n],
  [/^(s|seconds?)$/, 1_000_000n],
  [/^(m|min|minutes?)$/, 60_000_000n],
  [/^(h|hours?)$/, 3_600_000_000n],
  [/^(d|days?)$/, 86_400_000_000n],
  [/^(w|weeks?)$/, 604_800_000_000n],
];

/** From a whole number and a unit, such as `5d` or `15 minutes`. Undefined for any other text. */
export function durationMicros(text: string): bigint | undefined {
  const [, amount = "", unit = ""] = /^(\d+)\s*([a-z]+)$/.exec(text.trim()) ?? [];
  const micros = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  return micros && BigInt(amount) * micros;
}

/** In milliseconds. */
export function parseDuration(text: string, flag: string): number {
  const micros = durationMicros(String(text));
  if (micros !== undefined) return Number(micros / 1000n);
  throw new Scd2Error(
    "usage",
    `${flag} ${JSON.stringify(text)} is not a duration. Give a whole number with d, h, m or s, such as 5d or 12h.`,
  );
}
