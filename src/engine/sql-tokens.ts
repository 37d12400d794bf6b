// The one scanner of users' SQL, so that nothing inside a text, a name or a comment is ever taken for SQL.

/** A name in either kind of quotes. */
export const QUOTED_NAME = '"(?:[^"]|"")+"|`(?:[^`]|``)+`';

const TOKEN = /(?:'[^']*')+|(?:"[^"]*")+|(?:`[^`]*`)+|--[^\n\r]*|\/\*.*?\*\/|::|[<>!=]=|[\p{L}\p{N}_]+|\s+|./gsu;

/** Each is a text, a quoted name, a comment, a word, a run of space, an operator or one other character. */
export function tokenize(sql: string): string[] {
  return sql.match(TOKEN) ?? [];
}

export function isComment(token: string): boolean {
  return /^(--|\/\*)/.test(token);
}

/** A name without its quotes, if it has any. */
export function unquoteName(name: string): string {
  const quote = name.charAt(0);
  return quote === '"' || quote === "`" ? name.slice(1, -1).replaceAll(quote + quote, quote) : name;
}

/** What a token names, if it is a word or a quoted name. */
export function nameIn(token: string | undefined): string | undefined {
  return token && /^([\p{L}_]|["`].)/su.test(token) ? unquoteName(token) : undefined;
}
