// What an entry of the option table can say, and the types that it can have.

import type { CommandName, Group } from "./commands.ts";
import type { Expected, Parser } from "./values.ts";
import * as values from "./values.ts";

/** `read_table` is the library's alone. */
export type Caller = CommandName | "read_table";

/** How a value of the library's type T is written. */
export interface OptionType<T> {
  /** In the help, such as `<a,b>`. A switch has none. */
  readonly placeholder?: string;
  readonly choices?: readonly string[];
  /** From the settings file. */
  readonly parse: Parser<T>;
  /** From a flag, whose text is otherwise taken as it stands. `earlier` is what the same flag gave before. */
  parseFlag?(text: string, expected: Expected, earlier: T | undefined): T;
}

export interface Wording {
  readonly help: string;
  /** The value, or else words for it. */
  readonly default?: string;
  readonly placeholder?: string;
  /** Where the command has other values for it. */
  readonly type?: OptionType<unknown>;
}

export interface Traits<T> {
  readonly default?: string;
  readonly group?: Group;
  readonly short?: string;
  /** Given by position, not by a flag. */
  readonly positional?: true;
  readonly requiredBy?: readonly Caller[];
  /** Where a command words it otherwise. */
  readonly wording?: { readonly [C in CommandName]?: Wording };
  /** Makes it a key of `[table.NAME]` and `[pull.NAME]`: its name in snake case, or the key given here. */
  readonly setting?: true | string;
  /** A load of another kind refuses it, or with `idleElsewhere` only gives a notice. */
  readonly kinds?: readonly ("versions" | "snapshot" | "events")[];
  readonly idleElsewhere?: true;
  /** The file formats that it applies to, in words. */
  readonly formats?: string;
  /** Where the table keeps it: a property's name, or words. */
  readonly stored?: string;
  /**
   * Its place in an input's fingerprint, and its form there if that is not the value itself. Tables store
   * fingerprints, so neither may ever change, and a new option takes the next free place. Undefined leaves no trace.
   */
  readonly fingerprint?: { readonly place: number; as?(value: T): unknown };
}

export interface Entry<T = unknown> extends Traits<T> {
  readonly type: OptionType<T>;
  readonly commands: readonly Caller[];
  readonly help: string;
}

export function option<T, const C extends readonly Caller[], const More extends Traits<T> = Record<never, never>>(
  type: OptionType<T>,
  commands: C,
  help: string,
  traits?: More & Traits<T>,
): NoInfer<More> & { readonly type: OptionType<T>; readonly commands: C; readonly help: string } {
  return { ...(traits as More), type, commands, help };
}

type List = OptionType<readonly string[]>;

/** An empty value is no setting at all, so an empty text or list is written as a pair of quotes. */
const QUOTES_ALONE = /^(""|'')$/;

export const SWITCH: OptionType<boolean> = { parse: values.flag };
export const SQL: OptionType<string> = { placeholder: "<sql>", parse: values.anyText };
export const SHARE: OptionType<number> = { placeholder: "<share>", parse: Number, parseFlag: Number };

export const COUNT: OptionType<number> = {
  placeholder: "<n>",
  parse: (text, expected) => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : expected("a whole number above 0")),
  parseFlag: (text, expected) =>
    /^\d{1,15}$/.test(text) && Number(text) > 0 ? Number(text) : expected("a whole number above 0"),
};

export const COUNT_OR_ZERO: OptionType<number> = {
  placeholder: "<n>",
  parse: wholeNumber,
  parseFlag: wholeNumber,
};

function wholeNumber(text: string, expected: Expected): number {
  return /^\d{1,9}$/.test(text) ? Number(text) : expected("a whole number");
}

export function text(what: string): OptionType<string> {
  return { placeholder: `<${what}>`, parse: values.plain };
}

export const TEXT_OR_EMPTY: OptionType<string> = {
  placeholder: "<text>",
  parse: (text, expected) => (QUOTES_ALONE.test(text) ? "" : values.plain(text, expected)),
};

export function choice<const T extends string>(what: string, choices: readonly T[]): OptionType<T> {
  return { placeholder: `<${what}>`, choices, parse: values.oneOf(...choices) };
}

/** Each value is an argument of its own. */
export function several(what: string): List {
  return {
    placeholder: `<${what}>`,
    parse: (text) => text.split("\n"),
    parseFlag: (text, _expected, earlier = []) => [...earlier, text],
  };
}

type Pairs = Readonly<Record<string, string>>;

function withPair(what: string, text: string, expected: Expected, earlier: Pairs): Pairs {
  const [, name = "", value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? expected(what);
  if (Object.hasOwn(earlier, name.trim())) expected(`${name.trim()} only once`);
  return { ...earlier, [name.trim()]: value.trim() };
}

function pairs(what: string, split: (text: string) => string[]): OptionType<Pairs> {
  const parseFlag = (text: string, expected: Expected, earlier: Pairs = {}): Pairs =>
    split(text).reduce((all, pair) => withPair(what, pair, expected, all), earlier);
  return { placeholder: `<${what}>`, parse: parseFlag, parseFlag };
}

/** Each pair is an argument of its own, so that its value may hold commas and further `=`. */
export const PROPERTIES: OptionType<Pairs> = pairs("key=value", (text) => [text]);

/** Also several in one argument, as `--types` takes them: `a=b,c=d` must not name a column `b,c=d`. */
export const RENAMES: OptionType<Pairs> = pairs("old=new", (text) => text.split(/(?<==.*),(?=[^,=]+=)/s));

/** Each value may be a list itself, over any number of lines. */
export const SQL_LIST: List = { ...several("columns"), parse: (text) => [text] };

function nameList(text: string, expected: Expected, earlier: readonly string[] = []): string[] {
  const names = text.split(",").map((name) => name.trim());
  return names.includes("") ? expected("column names with commas between them") : [...earlier, ...names];
}

export const NAMES: List = { placeholder: "<a,b>", parse: values.names, parseFlag: nameList };

/** The library takes one name as a string too. A repeated flag replaces the list. */
export const NAME_OR_NAMES: OptionType<string | readonly string[]> = {
  ...NAMES,
  parseFlag: (text, expected) => nameList(text, expected),
};

export const NAMES_OR_NONE: List = {
  ...NAMES,
  parse: (text, expected) => (QUOTES_ALONE.test(text) ? [] : values.names(text, expected)),
  parseFlag: (text, expected, earlier) => (text.trim() === "" ? [] : nameList(text, expected, earlier)),
};

export const COLUMN_TYPES: OptionType<Readonly<Record<string, string>>> = {
  placeholder: "<a=type,b=type>",
  parse: (text, expected) =>
    Object.fromEntries(
      text.split(/,(?![\s\d]*\))\s*|\n/).map((pair) => {
        const [, name, type] = /^(.+)=([^=]+)$/.exec(pair.trim()) ?? [];
        return name && type ? [name.trim(), type.trim()] : expected("pairs such as amount=decimal(18,2),code=string");
      }),
    ),
  parseFlag: (text, expected, earlier) => ({ ...earlier, ...COLUMN_TYPES.parse(text, expected) }),
};
