// The forms that a column's values take in JSON, which is all there is to go by without a schema.

import type { Session } from "../../../engine/session.ts";
import { quoteText } from "../../../engine/sql.ts";
import { NUMERAL } from "./decimals.ts";
import { isAmong } from "./placeholder.ts";
import { INFINITE_TICKS, ZONED } from "./values.ts";

const FORMS = [
  ...(["text", "zoned", "numeral", "digits", "base64", "padded"] as const),
  ...(["zero", "withinDay", "small", "millis", "recentMicros", "micros", "nanos", "infinite", "huge"] as const),
  ...(["real", "boolean", "scaled", "object", "list"] as const),
];

export type Form = (typeof FORMS)[number];

/** Of text: `digits` could be a numeral or base64, and `padded` is base64 that ends with `=`. */
export const TEXTS = FORMS.slice(0, FORMS.indexOf("zero"));
/** By what each could be as a time: `withinDay` milliseconds, and `micros` too large for milliseconds. */
export const INTEGERS = FORMS.slice(FORMS.indexOf("zero"), FORMS.indexOf("real"));

const [YEAR_1990, YEAR_2100, YEAR_10000] = [631_152_000_000n, 4_102_444_800_000n, 253_402_300_800_000n];
const MILLIS_A_DAY = 86_400_000;
/** A decimal of 38 digits, in quotes. */
const LONGEST_BASE64 = 26;

const bit = (form: Form): number => 1 << FORMS.indexOf(form);

function textForm(json: string): string {
  const is = (pattern: string): string => `regexp_full_match(${json}, '"(${pattern})"')`;
  const mayBeBase64 = `strlen(${json}) % 4 = 2 AND strlen(${json}) <= ${LONGEST_BASE64} AND ${is("[A-Za-z0-9+/]+={0,2}")}`;
  const isNumeral = `ascii(substr(${json}, 2, 1)) <= ascii('9') AND ${is(NUMERAL)}`;
  return `CASE WHEN ${json} IN ('"infinity"', '"-infinity"', '"NaN"', '"Infinity"', '"-Infinity"') THEN 0
    WHEN suffix(${json}, 'Z"') AND ${is(ZONED)} THEN ${bit("zoned")}
    WHEN ${mayBeBase64} THEN if(suffix(${json}, '="'), ${bit("padded")}, if(${isNumeral}, ${bit("digits")}, ${bit("base64")}))
    WHEN ${isNumeral} THEN ${bit("numeral")} ELSE ${bit("text")} END`;
}

function integerForm(json: string): string {
  const number = `TRY_CAST(CAST(${json} AS VARCHAR) AS BIGINT)`;
  const size = `abs(CAST(${number} AS DOUBLE))`;
  return `CASE WHEN ${json} = '0' THEN ${bit("zero")}
    WHEN strlen(${json}) < 12 THEN if(${size} < ${MILLIS_A_DAY}, ${bit("withinDay")}, ${bit("small")})
    WHEN ${number} BETWEEN ${YEAR_1990 * 1000n} AND ${YEAR_2100 * 1000n} THEN ${bit("recentMicros")}
    WHEN ${number} BETWEEN ${YEAR_1990} AND ${YEAR_2100} THEN ${bit("millis")}
    WHEN ${size} < ${YEAR_10000} THEN ${bit("small")}
    WHEN ${size} > ${INFINITE_TICKS} THEN ${bit("infinite")}
    WHEN ${size} < ${YEAR_10000 * 1000n} THEN ${bit("micros")}
    WHEN ${number} IS NULL THEN ${bit("huge")} ELSE ${bit("nanos")} END`;
}

function formBits(json: string, isElement: boolean): string {
  const elements = (): string =>
    `list_bit_or(list_transform(from_json(${json}, '["JSON"]'), lambda item: ${formBits("CAST(item AS VARCHAR)", true)}))`;
  const list = isElement ? bit("object") : `${bit("list")} | coalesce(${elements()}, 0)`;
  return `CASE WHEN ${json} IS NULL THEN 0
    WHEN prefix(${json}, '"') THEN if(reads_text, ${textForm(json)}, ${bit("text")})
    WHEN prefix(${json}, '[') THEN ${list}
    WHEN prefix(${json}, '{') THEN if(regexp_matches(${json}, '^."scale":-?[0-9]+,"value":"'), ${bit("scaled")}, ${bit("object")})
    WHEN ${json} IN ('true', 'false') THEN ${bit("boolean")}
    WHEN contains(${json}, '.') OR contains(${json}, 'e') OR ascii(${json}) > ascii('9') THEN ${bit("real")}
    ELSE ${integerForm(json)} END`;
}

/** SQL: a struct of these members of a row image. */
export function membersOf(image: string, names: readonly string[], type: "JSON" | "VARCHAR"): string {
  return `from_json(${image}, ${quoteText(JSON.stringify(Object.fromEntries(names.map((name) => [name, type]))))})`;
}

export interface Question {
  readonly name: string;
  /** False saves the time to tell one text from another. */
  readonly readsText: boolean;
}

/** The forms of each column, by name. */
export async function formsIn(
  session: Session,
  changes: string,
  questions: readonly Question[],
  placeholders: readonly string[],
): Promise<Map<string, Set<Form>>> {
  if (questions.length === 0) return new Map();
  const ignored = placeholders.flatMap((text) => [text, JSON.stringify(text)]);
  const names = questions.map(({ name }) => name);
  const values = names.map((name) => `CAST(members[${quoteText(name)}] AS VARCHAR)`);
  const isIgnored = `if(reads_text OR prefix(cell, '['), ${isAmong("cell", ignored)}, false)`;
  // One expression for all columns: a copy for each would take seconds to plan in a wide table.
  const found = await session.all<{ place: number; bits: number }>(`
    SELECT place, CAST(bit_or(if(${isIgnored}, 0, ${formBits("cell", false)})) AS INTEGER) AS bits FROM (
      SELECT unnest([${values.join(", ")}]) AS cell, unnest([${[...names.keys()].join(", ")}]) AS place,
        unnest([${questions.map(({ readsText }) => readsText).join(", ")}]) AS reads_text
      FROM (SELECT ${membersOf("image", names, "JSON")} AS members FROM (${changes}))
    ) GROUP BY place`);
  return new Map(
    found.map(({ place, bits }) => [names[place] ?? "", new Set(FORMS.filter((form) => bits & bit(form)))]),
  );
}
