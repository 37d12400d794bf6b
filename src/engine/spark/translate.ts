// Turns our SQL into Spark's, token by token.

import { isComment, tokenize } from "../sql-tokens.ts";

const TYPES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    VARCHAR: "STRING",
    TEXT: "STRING",
    UUID: "STRING",
    BLOB: "BINARY",
    HUGEINT: "DECIMAL(38,0)",
    DATETIME: "TIMESTAMP_NTZ",
    TIMESTAMP: "TIMESTAMP_NTZ",
    TIMESTAMPTZ: "TIMESTAMP_LTZ",
    // Spark would take these for whole numbers.
    DECIMAL: "DECIMAL(18,3)",
    NUMERIC: "DECIMAL(18,3)",
  }),
);
const SAME_TYPES = /^(BOOLEAN|TINYINT|SMALLINT|INT|INTEGER|BIGINT|FLOAT|REAL|DOUBLE|DATE|STRING|BINARY|MAP|STRUCT)$/;

export function translate(sql: string): string {
  return new Translation(sql).upTo();
}

class Translation {
  readonly #tokens: string[];
  #at = 0;

  constructor(sql: string) {
    // Spark ends comments by other rules. Hints stay.
    this.#tokens = tokenize(sql).map((token) => (isComment(token) && !token.startsWith("/*+") ? " " : token));
  }

  /** Translates to the end, or past the bracket that closes the one that `opener` stands before. */
  upTo(opener?: string): string {
    let text = "";
    let previous = "";
    while (this.#at < this.#tokens.length) {
      const token = this.#tokens[this.#at] ?? "";
      const word = token.toUpperCase();
      if (token.trim() !== "" && this.#isType(word, previous, opener)) {
        text += this.#type();
      } else {
        this.#at++;
        text += token === "(" ? `(${this.upTo(previous)}` : requoted(this.#asMeant(token, previous));
        if (token === ")" && opener !== undefined) break;
      }
      if (token.trim() !== "") previous = word;
    }
    return text;
  }

  /** Only Spark takes a backslash in a LIKE pattern for an escape without being told to. */
  #asMeant(token: string, previous: string): string {
    const isPattern = /^I?LIKE$/.test(previous) && token.startsWith("'") && this.#ahead(1)[0] !== "ESCAPE";
    return isPattern ? token.replaceAll("\\", "\\\\") : token;
  }

  /** A column may be called `timestamp` or `text`, so a word is a type only where nothing else can stand. */
  #isType(word: string, previous: string, opener: string | undefined): boolean {
    if (!TYPES.has(word) && !SAME_TYPES.test(word)) return false;
    if (previous === "::" || previous.startsWith('"')) return true;
    if (previous === "AS" && (opener === "CAST" || opener === "TRY_CAST")) return true;
    const [, next = "", second] = this.#ahead(3);
    return word.startsWith("TIMESTAMP") && (next.startsWith("'") || (/^WITH(OUT)?$/.test(next) && second === "TIME"));
  }

  #type(): string {
    let type = this.#baseType();
    while (this.#take("[", "]")) type = `ARRAY<${type}>`;
    return type;
  }

  #baseType(): string {
    if (this.#take("TIMESTAMP", "WITH", "TIME", "ZONE")) return "TIMESTAMP_LTZ";
    if (this.#take("TIMESTAMP", "WITHOUT", "TIME", "ZONE")) return "TIMESTAMP_NTZ";
    if (this.#take("DOUBLE", "PRECISION")) return "DOUBLE";
    if (this.#take("MAP", "(")) return `MAP<${this.#members(() => this.#type())}>`;
    if (this.#take("STRUCT", "("))
      return `STRUCT<${this.#members(() => `${requoted(this.#next())}: ${this.#type()}`)}>`;
    const name = this.#next();
    if (this.#take("(")) return `${name}(${this.upTo(name)}`;
    return TYPES.get(name.toUpperCase()) ?? name;
  }

  #members(member: () => string): string {
    const members = [member()];
    while (this.#take(",")) members.push(member());
    this.#take(")");
    // Two closing angles in a row would be a shift.
    return `${members.join(", ")} `;
  }

  /** The next tokens other than space, in capitals. */
  #ahead(count: number): string[] {
    const words: string[] = [];
    for (let at = this.#at; at < this.#tokens.length && words.length < count; at++) {
      if (this.#tokens[at]?.trim()) words.push(this.#tokens[at]?.toUpperCase() ?? "");
    }
    return words;
  }

  #take(...words: string[]): boolean {
    if (this.#ahead(words.length).join(" ") !== words.join(" ")) return false;
    for (const _ of words) this.#next();
    return true;
  }

  #next(): string {
    while (this.#tokens[this.#at]?.trim() === "") this.#at++;
    return this.#tokens[this.#at++] ?? "";
  }
}

function requoted(token: string): string {
  if (token.length < 2) return token;
  const inner = token.slice(1, -1);
  if (token.startsWith('"')) return `\`${inner.replaceAll('""', '"').replaceAll("`", "``")}\``;
  if (!token.startsWith("'")) return token;
  // The escaped dollar keeps `${name}` whole even where the session's variable substitution is on.
  return `'${inner.replaceAll("''", "'").replace(/[\\']/g, "\\$&").replaceAll("${", "\\u0024{")}'`;
}
