// SQL that a user writes about a source's rows.

import { StatementError } from "../engine/session.ts";
import { isComment, tokenize } from "../engine/sql-tokens.ts";
import { Scd2Error } from "../errors.ts";

const CLOSERS: Readonly<Record<string, string>> = { "(": ")", "[": "]", "{": "}" };
/** Outside brackets, each would begin another part of the statement. */
const CLAUSES = /^(SELECT|FROM|WHERE|GROUP|HAVING|QUALIFY|WINDOW|ORDER|LIMIT|UNION|INTERSECT)$/i;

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
    if (token === "," && open.length === 0) items.push([]);
    else items.at(-1)?.push(token);
    if (token.trim() !== "") previous = token;
  }
  if (open.length > 0) refuse(`lacks a closing ${open.at(-1)}. Correct it.`);
  if (items.some((item) => item.join("").trim() === "")) refuse("is empty, or has nothing beside a comma. Correct it.");
  return items;
}

/** For `catch`, where a statement can only have failed through this option. */
export function blaming(flag: string, what: string, location: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof StatementError)) throw error;
    throw new Scd2Error("usage", `${flag} must be ${what} on the columns of ${location}. (${error.reason})`);
  };
}
