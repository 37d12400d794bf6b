// The SQL in settings, read just far enough to split lists and to find column names.

import { Scd2Error } from "../errors.ts";
import { isComment, nameIn, tokenize } from "./sql-tokens.ts";

interface Token {
  readonly text: string;
  /** Whether a space or a comment stood before it. */
  readonly spaced: boolean;
  /** How many brackets are around it. */
  readonly depth: number;
}

export type Expression = readonly Token[];

/** A column of the mart. */
export interface Term {
  readonly name: string;
  readonly expression: Expression;
}

/** What may be a column's name, as in `amount` or `facts.amount`. Names are in lower case. */
export interface Reference {
  readonly sql: string;
  readonly qualifier: string | undefined;
  readonly name: string;
  /** The function whose only argument it is. */
  readonly argumentOf: string | undefined;
}

/** `setting` names it, for the error. */
export function parseExpression(sql: string, setting: string): Expression {
  const tokens: Token[] = [];
  let [depth, spaced] = [0, false];
  for (const text of tokenize(sql)) {
    const isSpace = text.trim() === "" || isComment(text);
    if (!isSpace) {
      if (/^[)\]}]$/.test(text)) depth--;
      tokens.push({ text, spaced, depth });
      if (/^[([{]$/.test(text)) depth++;
    }
    spaced = isSpace;
  }
  if (depth !== 0 || tokens.some((token) => token.depth < 0 || /^('|""?)$/.test(token.text))) {
    throw new Scd2Error("usage", `Invalid ${setting}: a bracket or a quote has no partner.`);
  }
  if (tokens.length === 0 || tokens.some((token) => token.text === ";")) {
    throw new Scd2Error("usage", `Invalid ${setting}: expected SQL with no ";". A comment needs a line of its own.`);
  }
  return tokens;
}

export function split(expression: Expression, separator: string): Expression[] {
  const parts: Token[][] = [[]];
  for (const token of expression) {
    if (token.depth === 0 && token.text === separator) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts;
}

export function parseList(sql: string, setting: string): Expression[] {
  const items = split(parseExpression(sql, setting), ",");
  if (items.every((item) => item.length > 0)) return items;
  throw new Scd2Error("usage", `Invalid ${setting}: a comma has nothing on one side.`);
}

/** The column's name, if the expression is a column and nothing more. */
export function columnOf(expression: Expression): string | undefined {
  const isPath = expression.every((token, index) => (index % 2 === 0 ? nameIn(token.text) : token.text === "."));
  return isPath ? nameIn(expression.at(-1)?.text) : undefined;
}

export function parseTerms(sql: string, setting: string): Term[] {
  return parseList(sql, setting).map((item) => {
    const isAliased = item.length > 2 && item.at(-2)?.text.toUpperCase() === "AS";
    const name = isAliased ? nameIn(item.at(-1)?.text) : columnOf(item);
    if (name !== undefined) return { name, expression: isAliased ? item.slice(0, -2) : item };
    throw new Scd2Error("usage", `Invalid ${setting}: ${sqlOf(item)} has no name. Add AS and a name for its column.`);
  });
}

/** Holds for each column that the expressions use, and perhaps for a few more. */
export function mentionedIn(expressions: readonly (Expression | undefined)[]): (column: string) => boolean {
  const names = new Set(expressions.flatMap((each) => each ?? []).map((token) => nameIn(token.text)?.toLowerCase()));
  return (column) => names.has(column.toLowerCase());
}

export function multiplies(expression: Expression): boolean {
  return expression.some((token, index) => token.text === "*" && expression[index - 1]?.text !== "(");
}

/** Without comments, on one line. `replace` may put other SQL in a column's place. */
export function sqlOf(expression: Expression, replace = (reference: Reference): string => reference.sql): string {
  const textAt = (index: number): string | undefined => expression[index]?.text.toLowerCase();
  let sql = "";
  for (let first = 0; first < expression.length; first++) {
    const token = expression[first];
    const isQualified = /^(facts|lookup)$/.test(textAt(first) ?? "") && textAt(first + 1) === ".";
    const last = isQualified ? first + 2 : first;
    const name = nameIn(textAt(last));
    const [before = "", after = ""] = [textAt(first - 1), textAt(last + 1)];
    if (token?.spaced && sql !== "") sql += " ";
    // What follows these is a field or a type, and what precedes those is a function or the type of a constant.
    if (name === undefined || /^(\.|::?|as)$/.test(before) || /^[(']/.test(after)) {
      sql += token?.text;
      continue;
    }
    sql += replace({
      sql: expression
        .slice(first, last + 1)
        .map(({ text }) => text)
        .join(""),
      qualifier: isQualified ? textAt(first) : undefined,
      name,
      argumentOf: before === "(" && after === ")" ? textAt(first - 2) : undefined,
    });
    first = last;
  }
  return sql;
}
