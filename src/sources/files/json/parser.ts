import { Scd2Error } from "../../../errors.ts";
import { faultAt, MAX_NESTING, MAX_RECORD_CHARACTERS, shown, TOO_LONG } from "../text/limits.ts";

/** A number as it is written: a double would round it. */
export interface JsonNumber {
  readonly digits: string;
}

export type JsonObject = Map<string, JsonValue>;
export type JsonValue = null | boolean | string | JsonNumber | JsonValue[] | JsonObject;

export interface JsonRecord {
  /** Its line, or its number in an array, which may be all on one line. */
  readonly place: number;
  readonly members: JsonObject;
  /** Set for a line that is not JSON. `members` are then those that are whole before the fault. */
  readonly fault?: { readonly error: Scd2Error; readonly line: string };
}

/** A record that `JsonParser.plain` matched. */
export interface PlainRecord {
  readonly place: number;
  readonly groups: (string | undefined)[];
}

/** Python writes NaN and Infinity. */
const WORD = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|NaN|-?Infinity/y;
/** Up to a string's end, its next escape, or a control character. */
const PLAIN_TEXT = /[ !#-[\]-\uffff]*/y;
const LONE_SURROGATE = /\p{Surrogate}/u;
/** Thrown where the text ends inside a record. */
const MORE = Symbol("more");

/** Reads objects that follow one another, as in JSON Lines, or one array of objects. */
export class JsonParser {
  /** A sticky pattern for a record that ends its line. What it matches is not parsed. */
  plain: RegExp | undefined;
  readonly #location: string;
  #text = "";
  #at = 0;
  #line = 1;
  #isLast = false;
  #records = 0;
  #state: "start" | "lines" | "array" | "closed" = "start";
  readonly #keepsFaults: boolean;
  /** The line on which the last record ended. */
  #lastLine = 0;
  /** The record that is being read, and how many of its members a comma has shown to be whole. */
  #record: JsonObject | undefined;
  #whole = 0;

  /** With `keepsFaults`, a bad line of JSON Lines becomes a record with a `fault`, where it would be refused. */
  constructor(location: string, keepsFaults = false) {
    this.#location = location;
    this.#keepsFaults = keepsFaults;
  }

  /** The records that are whole by the end of this text. */
  push(more: string, isLast: boolean): (JsonRecord | PlainRecord)[] {
    this.#text = this.#text.slice(this.#at) + more;
    this.#at = 0;
    this.#isLast = isLast;
    const records: (JsonRecord | PlainRecord)[] = [];
    for (;;) {
      const next = this.#skipSpace();
      const [start, line] = [this.#at, this.#line];
      if (next === undefined && (!isLast || this.#state !== "array")) return records;
      try {
        this.#step(records);
        if (this.#at - start <= MAX_RECORD_CHARACTERS) continue;
      } catch (error) {
        [this.#at, this.#line] = [start, line];
        const outcome = error !== MORE || isLast ? this.#passLine(records) : "more";
        if (outcome === "passed") continue;
        if (outcome === "refused")
          throw error === MORE ? this.#fault("starts JSON that is cut short. Get a whole copy.") : error;
        if (this.#text.length - start <= MAX_RECORD_CHARACTERS) return records;
      }
      this.#line = line;
      throw this.#fault(`${TOO_LONG} Write the records as JSON Lines, or as one array.`);
    }
  }

  /** Takes the line that starts here for a bad record, unless records share lines or span them. */
  #passLine(records: (JsonRecord | PlainRecord)[]): "passed" | "more" | "refused" {
    if (!this.#keepsFaults || this.#state !== "lines" || this.#line === this.#lastLine) return "refused";
    const found = this.#text.indexOf("\n", this.#at);
    const end = found < 0 ? this.#text.length : found;
    if (!this.#isLast && end + 1 >= this.#text.length) return "more";
    const line = this.#text.slice(this.#at, end);
    if (line.trim() === "{" || /[ \t]/.test(this.#text[end + 1] ?? "")) return "refused";
    const alone = new JsonParser(this.#location);
    [alone.#line, alone.#state] = [this.#line, "lines"];
    try {
      alone.push(line, true);
    } catch (error) {
      if (!(error instanceof Scd2Error)) throw error;
      const members = new Map([...(alone.#record ?? [])].slice(0, alone.#whole));
      records.push({ place: this.#line, members, fault: { error, line } });
      this.#at = end;
      return "passed";
    }
    return "refused";
  }

  #takePlain(records: (JsonRecord | PlainRecord)[]): boolean {
    const { plain } = this;
    if (!plain || this.#state !== "lines") return false;
    plain.lastIndex = this.#at;
    const match = plain.exec(this.#text);
    if (!match) return false;
    records.push({ place: this.#line, groups: match.slice(1) });
    this.#at = plain.lastIndex;
    this.#lastLine = this.#line;
    return true;
  }

  #step(records: (JsonRecord | PlainRecord)[]): void {
    if (this.#takePlain(records)) return;
    const next = this.#peek();
    if (this.#state === "closed") throw this.#unexpected("the end of the file");
    if (this.#state === "start" && next === "[") {
      this.#at++;
      this.#state = "array";
    } else if (this.#state === "array" && next === "]") {
      this.#at++;
      this.#state = "closed";
    } else {
      if (this.#state === "start") this.#state = "lines";
      if (this.#state === "array" && this.#records > 0) this.#expect(",");
      if (this.#peek() !== "{") throw this.#unexpected("a record in { }");
      const place = this.#state === "array" ? this.#records + 1 : this.#line;
      records.push({ place, members: this.#object(1) });
      this.#records++;
      this.#lastLine = this.#line;
    }
  }

  #fault(problem: string): Error {
    return faultAt(this.#location, "line", this.#line, problem);
  }

  #unexpected(wanted: string): Error {
    const found = this.#text.slice(this.#at, this.#at + 20).split(/[\r\n]/)[0] ?? "";
    return this.#fault(
      `is not valid JSON: it has ${found ? shown(found) : "a line break"} in place of ${wanted}. Correct it.`,
    );
  }

  #skipSpace(): string | undefined {
    for (;;) {
      const next = this.#text[this.#at];
      if (next === "\n") this.#line++;
      else if (next !== " " && next !== "\r" && next !== "\t") return next;
      this.#at++;
    }
  }

  #peek(): string {
    const next = this.#skipSpace();
    if (next === undefined) throw MORE;
    return next;
  }

  #accept(sign: string): boolean {
    const found = this.#peek() === sign;
    if (found) this.#at++;
    return found;
  }

  #expect(sign: string): void {
    if (!this.#accept(sign)) throw this.#unexpected(`"${sign}"`);
  }

  #value(depth: number): JsonValue {
    const next = this.#peek();
    if (next === '"') return this.#string();
    if (next !== "{" && next !== "[") return this.#word();
    if (depth >= MAX_NESTING) throw this.#fault(`nests deeper than the limit of ${MAX_NESTING} levels. Flatten it.`);
    return next === "{" ? this.#object(depth + 1) : this.#array(depth + 1);
  }

  #object(depth: number): JsonObject {
    const members: JsonObject = new Map();
    this.#at++;
    if (this.#accept("}")) return members;
    if (depth === 1) this.#record = members;
    do {
      if (depth === 1) this.#whole = members.size;
      if (this.#peek() !== '"') throw this.#unexpected("a name in double quotes");
      const name = this.#string();
      if (members.has(name)) throw this.#fault(`has the name ${shown(name)} twice in one object. Keep one.`);
      this.#expect(":");
      members.set(name, this.#value(depth));
    } while (this.#accept(","));
    this.#expect("}");
    return members;
  }

  #array(depth: number): JsonValue[] {
    const items: JsonValue[] = [];
    this.#at++;
    if (this.#accept("]")) return items;
    do items.push(this.#value(depth));
    while (this.#accept(","));
    this.#expect("]");
    return items;
  }

  #word(): JsonValue {
    WORD.lastIndex = this.#at;
    const word = WORD.exec(this.#text)?.[0];
    const end = this.#at + (word?.length ?? 0);
    // What is left may be the start of a longer word or number.
    if (!this.#isLast && this.#text.length - end < "-Infinity".length) throw MORE;
    if (word === undefined) throw this.#unexpected("a value");
    this.#at = end;
    if (word === "null") return null;
    return word === "true" || (word !== "false" && { digits: word });
  }

  #string(): string {
    const start = this.#at;
    let escapes = false;
    for (this.#at++; ; this.#at += 2) {
      if (this.#at >= this.#text.length) throw MORE;
      PLAIN_TEXT.lastIndex = this.#at;
      PLAIN_TEXT.test(this.#text);
      this.#at = PLAIN_TEXT.lastIndex;
      const next = this.#text[this.#at];
      if (next === '"') break;
      if (next === undefined) throw MORE;
      if (next !== "\\") throw this.#unexpected("a closing quote or an escape");
      escapes = true;
    }
    this.#at++;
    if (!escapes) return this.#text.slice(start + 1, this.#at - 1);
    const literal = this.#text.slice(start, this.#at);
    try {
      const text: string = JSON.parse(literal);
      if (!LONE_SURROGATE.test(text)) return text;
    } catch {
      // Refused below.
    }
    throw this.#fault(`has an invalid escape in ${shown(literal.slice(1, -1))}. Correct it.`);
  }
}

/** Compact JSON, with numbers as they were written. */
export function printJson(value: JsonValue): string {
  if (Array.isArray(value)) return `[${value.map(printJson).join(",")}]`;
  if (value instanceof Map) {
    return `{${[...value].map(([name, member]) => `${JSON.stringify(name)}:${printJson(member)}`).join(",")}}`;
  }
  return value !== null && typeof value === "object" ? value.digits : JSON.stringify(value);
}
