// `--select` as items. The engines spell `*` differently, so it is expanded here.

import { nameIn } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";
import { findColumn } from "../history/settings.ts";
import { sameName } from "./hints.ts";
import { columnsIn, listItems } from "./user-sql.ts";

export interface Made {
  readonly kind: "column";
  readonly name: string;
  readonly sql: string;
  /** Set if it is this column of the source, unchanged. */
  readonly source?: string;
  /** The names in `sql` that may be columns. */
  readonly reads: readonly string[];
}

/** `*`, or `struct.*`. */
export interface Star {
  readonly kind: "star";
  /** SQL. */
  readonly struct?: string;
  readonly reads: readonly string[];
  readonly excluded: readonly string[];
  readonly replaced: readonly Made[];
}

export type SelectItem = Made | Star;

const wordsOf = (tokens: readonly string[]): string[] => tokens.filter((token) => token.trim() !== "");

function made(tokens: readonly string[]): Made {
  const words = wordsOf(tokens);
  const alias = /^AS$/i.test(words.at(-2) ?? "") ? nameIn(words.at(-1)) : undefined;
  const body = alias === undefined ? tokens : tokens.slice(0, tokens.lastIndexOf(words.at(-2) ?? ""));
  const parts = wordsOf(body);
  const sql = body.join("").trim();
  // A column, a struct's field, or a cast of one, keeps its name.
  const form = parts
    .map((word) => (/^(CAST|AS)$/i.test(word) ? word.toUpperCase() : nameIn(word) ? "n" : word))
    .join("");
  const own = /^n(\.n)*$/.test(form)
    ? parts.at(-1)
    : /^n::n+(\([\d,]+\))?$/.test(form)
      ? parts[0]
      : /^CAST\(nASn+(\([\d,]+\))?\)$/.test(form)
        ? parts[2]
        : undefined;
  const name = alias ?? nameIn(own);
  if (name === undefined || sql === "") {
    throw new Scd2Error("usage", `--select has "${tokens.join("").trim()}", which needs a name: end it with AS NAME.`);
  }
  const reads = columnsIn(body);
  const isColumn = form === "n" && reads.length > 0;
  return { kind: "column", name, sql, source: isColumn ? nameIn(sql) : undefined, reads };
}

/** The lists that follow a star, by their word in capitals. Undefined if anything else does. */
function starLists(tokens: readonly string[]): Map<string, string[][]> | undefined {
  const lists = new Map<string, string[][]>();
  let [word, start, depth] = ["", 0, 0];
  for (const [index, token] of tokens.entries()) {
    if (token === "(" && depth++ === 0) start = index + 1;
    else if (token === ")" && --depth === 0) {
      if (word === "" || lists.has(word)) return undefined;
      lists.set(word, listItems(tokens.slice(start, index).join(""), "--select"));
      word = "";
    } else if (depth === 0 && token.trim() !== "") {
      if (word !== "" || !/^(EXCLUDE|EXCEPT|REPLACE)$/i.test(token)) return undefined;
      word = /^REPLACE$/i.test(token) ? "REPLACE" : "EXCLUDE";
    }
  }
  return word === "" ? lists : undefined;
}

function itemOf(tokens: readonly string[]): SelectItem {
  const at = tokens.indexOf("*");
  const before = wordsOf(tokens.slice(0, at));
  const isPath = before.length % 2 === 0 && before.every((word, index) => (index % 2 ? word === "." : nameIn(word)));
  if (at < 0 || !isPath) return made(tokens);
  const lists = starLists(tokens.slice(at + 1));
  const excluded = (lists?.get("EXCLUDE") ?? []).map(wordsOf).map(([name, more]) => (more ? undefined : nameIn(name)));
  if (!lists || !excluded.every((name) => name !== undefined)) {
    throw new Scd2Error("usage", "In --select, only EXCLUDE (a, b) and REPLACE (SQL AS a) may follow a *.");
  }
  const replaced = (lists.get("REPLACE") ?? []).map(made);
  return {
    kind: "star",
    struct: before.slice(0, -1).join("") || undefined,
    reads: columnsIn(before),
    excluded,
    replaced,
  };
}

/** Undefined if there is no list. */
export function parseSelect(select: string | readonly string[] = []): SelectItem[] | undefined {
  const items = [select].flat().flatMap((list) => listItems(list, "--select").map(itemOf));
  return items.length > 0 ? items : undefined;
}

/** The columns that the list names one by one. */
export function madeIn(items: readonly SelectItem[]): Made[] {
  return items.flatMap((item) => (item.kind === "star" ? item.replaced : [item]));
}

/** Whether a `*` passes on a source column of this name as it is. */
export function isStarred(items: readonly SelectItem[], name: string): boolean {
  return items.some(
    (item) =>
      item.kind === "star" &&
      item.struct === undefined &&
      !item.excluded.some((each) => sameName(each, name)) &&
      !findColumn(item.replaced, name),
  );
}

/** The source column that a result column is, unchanged. */
export function sourceOf(items: readonly SelectItem[], name: string): string | undefined {
  const named = findColumn(madeIn(items), name);
  return named ? named.source : isStarred(items, name) ? name : undefined;
}
