// SQL that a user writes about a source's rows.

import { type RawRelation, SOURCE_FILE, SOURCE_ROW } from "../engine/files.ts";
import { StatementError } from "../engine/session.ts";
import { quoteName, RESERVED_PREFIX } from "../engine/sql.ts";
import { isComment, nameIn, tokenize } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";

const CLOSERS: Readonly<Record<string, string>> = { "(": ")", "[": "]", "{": "}" };
/** Outside brackets, each would begin another part of the statement. */
const CLAUSES = /^(SELECT|FROM|WHERE|GROUP|HAVING|QUALIFY|WINDOW|ORDER|LIMIT|UNION|INTERSECT)$/i;
const KEYWORDS =
  /^(NULL|TRUE|FALSE|AND|OR|NOT|IS|IN|AS|I?LIKE|BETWEEN|CASE|WHEN|THEN|ELSE|END|DISTINCT|FROM|INTERVAL|CURRENT_(DATE|TIMESTAMP))$/i;
/** A source is read in parts, and more than once. */
const NOT_BY_ROW = /^(OVER|UNNEST|(POS)?EXPLODE(_OUTER)?|INLINE|STACK|RAND(N|OM)?|UUID(V\d)?|GEN_RANDOM_UUID)$/i;

/** The items between a list's commas, as tokens with no comments. Refuses text that could reach beyond its place. */
export function listItems(sql: string, flag: string): string[][] {
  const refuse = (problem: string): never => {
    throw new Scd2Error("usage", `${flag} ${problem}`);
  };
  const items: string[][] = [[]];
  const open: string[] = [];
  let previous = "";
  const tokens = tokenize(sql).map((token) => (isComment(token) ? " " : token));
  for (const [index, token] of tokens.entries()) {
    if (/^['"`]$/.test(token)) refuse(`has a ${token} that is never closed. Correct it.`);
    if (token === ";") refuse("is part of a statement, so it cannot hold a semicolon. Take it out.");
    // The engines end these by rules of their own.
    const pair = token + (tokens[index + 1]?.charAt(0) ?? "");
    if (token === "$" || /^([er]'|\/\*)$/i.test(pair)) refuse(`has ${pair}. Write text in plain single quotes.`);
    const closer = Object.hasOwn(CLOSERS, token) ? CLOSERS[token] : undefined;
    if (closer) open.push(closer);
    else if (/^[)\]}]$/.test(token) && open.pop() !== token) refuse(`has a ${token} that closes nothing. Correct it.`);
    if (open.length === 0 && CLAUSES.test(token) && !/^(\.|AS|DISTINCT)$/i.test(previous)) {
      refuse(`takes no ${token.toUpperCase()} clause. If "${token}" is a column, put it in double quotes.`);
    }
    if (NOT_BY_ROW.test(token) && tokens.slice(index + 1).find((next) => next.trim()) === "(") {
      refuse(`cannot use ${token}: each row must give one result, the same every time, from its own values.`);
    }
    if (token === "," && open.length === 0) items.push([]);
    else items.at(-1)?.push(token);
    if (token.trim() !== "") previous = token;
  }
  if (open.length > 0) refuse(`lacks a closing ${open.at(-1)}. Correct it.`);
  if (items.some((item) => item.join("").trim() === "")) refuse("is empty, or has nothing beside a comma. Correct it.");
  return items;
}

/** Whether a word may be a column: it is no function, field, type or keyword. `words` are tokens without the spaces. */
export function isColumnAt(words: readonly string[], at: number): boolean {
  const [before = "", word = "", after = ""] = [words[at - 1], words[at], words[at + 1]];
  if (nameIn(word) === undefined || KEYWORDS.test(word) || /^[(']/.test(after)) return false;
  if (/^(\.|::|AS|AT|WITH|WITHOUT)$/i.test(before)) return false;
  return (words[at - 2] ?? "").toUpperCase() !== (before === "(" ? "EXTRACT" : "INTERVAL");
}

/** The names that may be columns, each once, in lower case. */
export function columnsIn(tokens: readonly string[]): string[] {
  const words = tokens.filter((token) => token.trim() !== "");
  return [...new Set(words.flatMap((word, at) => (isColumnAt(words, at) ? (nameIn(word)?.toLowerCase() ?? []) : [])))];
}

/** The parts of a condition that must all hold. */
export function conjuncts(tokens: readonly string[]): (readonly string[])[] {
  const parts: string[][] = [[]];
  let [depth, isBetween] = [0, false];
  for (const token of tokens) {
    const word = token.toUpperCase();
    if (/^([([{]|CASE)$/.test(word)) depth++;
    else if (/^([)\]}]|END)$/.test(word)) depth--;
    if (depth < 0 || (depth === 0 && word === "OR")) return [tokens];
    if (depth === 0 && word === "AND" && !isBetween) parts.push([]);
    else parts.at(-1)?.push(token);
    if (depth === 0 && (word === "AND" || word === "BETWEEN")) isBetween = word === "BETWEEN";
  }
  return parts;
}

/** The embedded engine reads Spark's old timestamps as clock times, which an expression on them would stay. */
export function withInstants(relation: RawRelation): RawRelation {
  const { columns, dialect } = relation;
  if (!columns.some((column) => column.kind === "leaf" && column.int96)) return relation;
  const values = columns.map((column) => {
    const name = quoteName(column.name);
    return column.kind === "leaf" && column.int96 ? `${dialect.instant(name, "UTC")} AS ${name}` : name;
  });
  return {
    ...relation,
    columns: columns.map((column) =>
      column.kind === "leaf" && column.int96 ? { ...column, type: "TIMESTAMP WITH TIME ZONE", int96: false } : column,
    ),
    select: `SELECT ${values.join(", ")}, ${SOURCE_FILE}, ${SOURCE_ROW} FROM (${relation.select})`,
  };
}

/** For `catch`, where a statement can only have failed through this option. */
export function blaming(
  flag: string,
  what: string,
  location: string,
  columns: readonly { readonly name: string }[] = [],
): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof StatementError)) throw error;
    const names = new Set(columns.map(({ name }) => name).filter((name) => !name.startsWith(RESERVED_PREFIX)));
    const listed = names.size > 0 ? `: ${[...names].join(", ")}` : "";
    throw new Scd2Error("usage", `${flag} must be ${what} on the columns of ${location}${listed}. (${error.reason})`);
  };
}
