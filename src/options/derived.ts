// What follows from the option table: the library's types, the flags, the settings' keys and the fingerprint.

import type { CommandName, Group } from "./commands.ts";
import type { Caller, Entry, OptionType, Wording } from "./entry.ts";
import { OPTIONS } from "./table.ts";
import { type Key, snakeCase } from "./values.ts";

type Table = typeof OPTIONS;
type OptionName = keyof Table;
export type ValueOf<N extends OptionName> = Table[N]["type"] extends OptionType<infer T> ? T : never;

type OptionsWith<Trait> = { readonly [N in keyof Table as Table[N] extends Trait ? N : never]?: ValueOf<N> };
type Takes<N extends OptionName, C> = [C] extends [Table[N]["commands"][number]] ? N : never;
type RequiredBy<E> = E extends { requiredBy: readonly (infer C)[] } ? C : never;
type Needs<N extends OptionName, C> = [C] extends [RequiredBy<Table[N]>] ? N : never;

type ValueIn<N extends OptionName, C extends Caller> = Table[N] extends {
  wording: Record<C, { type: OptionType<infer T> }>;
}
  ? T
  : ValueOf<N>;

/** The options of a command. For a union, those that its commands share. */
export type OptionsOf<C extends Caller> = { readonly [N in keyof Table as Needs<N, C>]: ValueOf<N> } & {
  readonly [N in keyof Table as Exclude<Takes<N, C>, Needs<N, C>>]?: ValueIn<N, C>;
};

export type GroupOptions<G extends Group> = OptionsWith<{ group: G }>;

/** The options that a section of the settings may hold. */
export type LoadDefaults = OptionsWith<{ setting: true | string }>;

export interface NamedEntry extends Entry {
  readonly name: OptionName;
  /** Such as `--valid-from`. */
  readonly flag: string;
  /** In the settings, if it is one. */
  readonly key: string | undefined;
}

export const ENTRIES: readonly NamedEntry[] = Object.entries<Entry>(OPTIONS).map(([name, entry]) => ({
  ...entry,
  name: name as OptionName,
  flag: `--${snakeCase(name).replaceAll("_", "-")}`,
  key: entry.setting === true ? snakeCase(name) : entry.setting,
}));

/** A command's options, as it words them. */
export function entriesOf(command: CommandName): (NamedEntry & Wording & { readonly required: boolean })[] {
  return ENTRIES.filter(({ commands }) => commands.includes(command)).map((entry) => ({
    ...entry,
    placeholder: entry.type.placeholder,
    ...entry.wording?.[command],
    required: entry.requiredBy?.includes(command) ?? false,
  }));
}

const FILE_ENTRIES = ENTRIES.filter(({ group }) => group === "file");

type Keys<T> = { readonly [N in keyof T]-?: Key<NonNullable<T[N]>> };

function keysOf<T>(entries: readonly NamedEntry[]): Keys<T> {
  const keys = entries.flatMap(({ name, key, type, help }) =>
    key ? [[name, { key, parse: type.parse, help, default: "" }]] : [],
  );
  return Object.fromEntries(keys);
}

export const TABLE_KEYS: Keys<LoadDefaults> = keysOf(ENTRIES);
export const FILE_KEYS: Keys<GroupOptions<"file">> = keysOf(FILE_ENTRIES);

export type OptionValues = { readonly [N in OptionName]?: unknown };

/** The file options that are set. Undefined if none is. */
export function fileOptionsOf(options: GroupOptions<"file">): GroupOptions<"file"> | undefined {
  const given: OptionValues = options;
  const set = byPlace(FILE_ENTRIES).filter(({ name }) => given[name] !== undefined);
  return set.length > 0 ? Object.fromEntries(set.map(({ name }) => [name, given[name]])) : undefined;
}

/** The options' part of an input's fingerprint, to be hashed as JSON. The file options come last, as one object. */
export function fingerprinted(options: OptionValues): object {
  const formsOf = (entries: readonly NamedEntry[]): [string, unknown][] =>
    byPlace(entries).flatMap(({ name, fingerprint }) => {
      const value = options[name];
      if (!fingerprint || value === undefined) return [];
      const form = fingerprint.as ? fingerprint.as(value) : value;
      return form === undefined ? [] : [[name, form]];
    });
  const file = formsOf(FILE_ENTRIES);
  return {
    ...Object.fromEntries(formsOf(ENTRIES.filter(({ group }) => group !== "file"))),
    file: file.length > 0 ? Object.fromEntries(file) : undefined,
  };
}

function byPlace(entries: readonly NamedEntry[]): NamedEntry[] {
  return entries.toSorted((a, b) => (a.fingerprint?.place ?? 0) - (b.fingerprint?.place ?? 0));
}
