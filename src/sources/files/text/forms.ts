// The ways in which a value may be spelt. A column's type and style are chosen from the forms of all its values.

import { type Dialect, DUCKDB } from "../../../engine/dialect.ts";
import type { Session } from "../../../engine/session.ts";
import { quoteText } from "../../../engine/sql.ts";

const r = String.raw;
export const SPACES = r` \x{a0}\x{202f}\x{2009}`;
const PAD = r`[\t${SPACES}]*`;
const SIGN = "[-+−]?";
const MAX_REPEATS = 100;
const EXPONENT = r`([eE][-+]?\d{1,3})?`;

function numberPattern(mark: string, group: string): string {
  const whole = r`(\d+|[1-9]\d{0,2}(([${SPACES}'’]\d{3})+|([${group}]\d{3})+))`;
  return r`${SIGN}(${whole}([${mark}]\d+)?|[${mark}]\d+)${EXPONENT}`;
}

export const NUMBER = { point: numberPattern(".", ","), comma: numberPattern(",", ".") } as const;
export const NOT_FINITE = "(?i:nan|[-+]?inf(inity)?)";
/** A leading zero, or a plus sign as before a telephone number. */
export const CODE: string = r`[-+−]?0\d+([.,]\d+)?|\+\d[\d ]*`;
/** Excel's view of a long number, saved in place of its digits. */
export const SHORTENED = r`\d([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)`;

export const MONTHS = [
  ..."jan feb mar apr may jun jul aug sep oct nov dec".split(" "),
  ..."янв фев мар апр мая июн июл авг сен окт ноя дек".split(" "),
];
const CLOCK = r`([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d([.,]\d+)?)?`;
const OFFSET = r`(Z|UTC|GMT|[-+](0\d|1[0-5])(:?[0-5]\d)?)`;
const TIME_PART = `(,?[T${SPACES}]+${CLOCK}([${SPACES}]?(?i:[ap]m))? ?${OFFSET}?)?`;
const YEAR_FIRST = r`((-?\d{4}|10000)-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d{4}\.\d\d?\.\d\d?)`;
const DOTTED = r`\d\d?\.\d\d?\.\d{4}( ?г\.?)?`;
const MONTH_NAMED = r`\d\d?[- ](?i:${MONTHS.join("|")}|май)\pL{0,6}\.?[- ]\d{4}( ?г\.?)?`;
const slashed = (first: string, second: string): string => r`(${first}/${second}/|${first}-${second}-)\d{4}`;
const [ANY_PART, ONLY_A_DAY] = [r`\d\d?`, r`(1[3-9]|[23]\d)`];
export const MOMENT = `(${YEAR_FIRST}|${DOTTED}|${MONTH_NAMED}|${slashed(ANY_PART, ANY_PART)})${TIME_PART}`;
const ISO_CLOCK = r`\d{4}-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,6})?`;

export const matches: Dialect["matches"] = DUCKDB.matches;

export const padded = (pattern: string): string => `${PAD}(${pattern})${PAD}`;
export const isBlank = (text: string): string => matches(text, PAD);
export const trimmed = (text: string): string => `regexp_replace(${text}, ${quoteText(`^${PAD}|${PAD}$`)}, '', 'g')`;

/** Not 1.234, which may be thousands. */
const plainFraction = (mark: string): string => r`-?((0|[1-9]\d{3,})[${mark}]\d+|[1-9]\d{0,2}[${mark}](\d\d?|\d{4,}))`;

/** The common forms, which the engine's own casts read exactly. No value has two of them. */
const PLAIN_PATTERNS = {
  integer: r`0|-?[1-9]\d{0,17}`,
  isoDate: r`\d{4}-\d\d-\d\d`,
  plainPoint: plainFraction("."),
  plainComma: plainFraction(","),
  isoClock: ISO_CLOCK,
  isoInstant: r`${ISO_CLOCK}(Z|[-+](0\d|1[0-5]):[0-5]\d)`,
  plainDotted: r`\d\d\.\d\d\.\d{4}( ([01]?\d|2[0-3]):\d\d(:\d\d)?)?`,
} as const;

/** The first that matches counts. */
const PATTERNS = {
  ...PLAIN_PATTERNS,
  unsurePoint: padded(r`${SIGN}[1-9]\d{0,2}\.\d{3}`),
  unsureComma: padded(r`${SIGN}[1-9]\d{0,2},\d{3}`),
  boolean: padded("(?i:true|false|истина|ложь)"),
  empty: "",
  blank: PAD,
  /** It reads as a number, and is likelier a code, a telephone number or an address. */
  code: padded(r`${SIGN}0\d+([.,]\d+)?|\+[\d ]+|\d+[eE]\d+|\d{1,3}(\.\d{3}){3}`),
  shortened: padded(SHORTENED),
  whole: padded(r`${SIGN}(\d+|[1-9]\d{0,2}([${SPACES}'’]\d{3})+)${EXPONENT}`),
  point: padded(NUMBER.point),
  comma: padded(NUMBER.comma),
  notFinite: padded(NOT_FINITE),
  dayFirst: padded(slashed(ONLY_A_DAY, ANY_PART) + TIME_PART),
  monthFirst: padded(slashed(ANY_PART, ONLY_A_DAY) + TIME_PART),
  unsureDate: padded(slashed(ANY_PART, ANY_PART) + TIME_PART),
  moment: padded(MOMENT),
  time: padded(r`([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?`),
} as const;

export type Form = keyof typeof PATTERNS | "text";

export const POINT_FORMS: readonly Form[] = ["plainPoint", "point"];
export const COMMA_FORMS: readonly Form[] = ["plainComma", "comma"];
export const NUMBER_FORMS: readonly Form[] = [
  ...POINT_FORMS,
  ...COMMA_FORMS,
  ...(["integer", "whole", "unsurePoint", "unsureComma", "shortened", "notFinite"] as const),
];
export const MOMENT_FORMS: readonly Form[] = [
  ...(["isoDate", "isoClock", "isoInstant", "plainDotted"] as const),
  ...(["dayFirst", "monthFirst", "unsureDate", "moment"] as const),
];

/** SQL: the form of a text that is not NULL. It is quickest for the `likely` ones. */
export function formOf(text: string, likely: readonly Form[] = []): string {
  const rank = (form: string): number => (form in PLAIN_PATTERNS && likely.includes(form as Form) ? 0 : 1);
  // 01/01/2024 is one day in either order.
  const parts = `regexp_extract(${text}, '\\d+'), regexp_extract(${text}, '[-/](\\d+)', 1)`;
  const orAlike = `if(list_unique(TRY_CAST([${parts}] AS INTEGER[])) = 1, 'moment', 'unsureDate')`;
  const tests = Object.entries(PATTERNS)
    .sort(([a], [b]) => rank(a) - rank(b))
    .map(([form, pattern]) => `WHEN ${matches(text, pattern)} THEN ${form === "unsureDate" ? orAlike : `'${form}'`}`);
  return `CASE ${tests.join(" ")} ELSE 'text' END`;
}

export const hasOffset = (text: string): string =>
  `regexp_matches(${text}, ${quoteText(r`:\d\d([.,]\d+)?([${SPACES}]?(?i:[ap]m))? ?${OFFSET}${PAD}$`)})`;

export const isSpaced = (text: string): string => `starts_with(${text}, ' ') OR ends_with(${text}, ' ')`;
export const isShortened = (text: string): string =>
  `CASE WHEN contains(${text}, 'E+') THEN ${matches(text, SHORTENED)} END`;

/** The values of one form in a column. */
export interface Tally {
  readonly source: string;
  readonly form: Form;
  readonly count: number;
  readonly longest: number;
  /** The fewest and the most digits after the decimal mark. */
  readonly minScale: number;
  readonly maxScale: number;
  /** False if a number such as 1,234 has padding or a typographic minus. */
  readonly bare: boolean;
  /** Whether one surely has marks between its thousands. */
  readonly grouped: boolean;
  readonly timed: boolean;
  readonly zoned: boolean;
}

/** `select` gives each value as `text`, and its column's name in the engine as `source`. */
export function tallyForms(session: Session, select: string, likely?: readonly Form[]): Promise<Tally[]> {
  const scaleAfter = (marks: string): string => `greatest(0, length(regexp_extract(text, '[${marks}](\\d+)', 1))
    - coalesce(TRY_CAST(regexp_extract(text, '[eE]([-+]?\\d+)', 1) AS INTEGER), 0))`;
  return session.all<Tally>(`
    SELECT source, form, CAST(count(*) AS DOUBLE) AS count, CAST(max(strlen(text)) AS INTEGER) AS longest,
      CAST(min(scale) AS INTEGER) AS minScale, CAST(max(scale) AS INTEGER) AS maxScale,
      bool_and(CASE WHEN form IN ('unsurePoint', 'unsureComma') THEN ${matches("text", "[-0-9.,]+")} ELSE true END) AS bare,
      bool_or(form = 'comma' AND contains(text, '.') OR form = 'point' AND contains(text, ',')) AS grouped,
      bool_or(contains(text, ':')) AS timed, bool_or(zoned) AS zoned
    FROM (
      SELECT source, form, text,
        CASE WHEN form IN ('integer', 'isoDate', 'plainDotted') THEN 0
          WHEN form = 'plainPoint' THEN strlen(text) - instr(text, '.')
          WHEN form = 'plainComma' THEN strlen(text) - instr(text, ',')
          WHEN form IN ('point', 'unsurePoint', 'whole') THEN ${scaleAfter(".")}
          WHEN form IN ('comma', 'unsureComma') THEN ${scaleAfter(",")}
          WHEN form = 'code' THEN ${scaleAfter(".,")} ELSE 0 END AS scale,
        CASE WHEN NOT contains(text, ':') THEN false
          WHEN form IN ('dayFirst', 'monthFirst', 'unsureDate', 'moment') THEN ${hasOffset("text")}
          ELSE form = 'isoInstant' END AS zoned
      FROM (SELECT source, text, ${formOf("text", likely)} AS form FROM (${select}) WHERE text IS NOT NULL)
    ) GROUP BY source, form`);
}

/** Matches only texts that would leave the tally as it is, but for `count` and `longest`. */
function patternOf({ form, minScale, maxScale, timed }: Tally): string | undefined {
  const mark = form.endsWith("Point") ? "[.]" : ",";
  if (form === "unsurePoint" || form === "unsureComma") return r`-?[1-9]\d{0,2}${mark}\d{3}`;
  if (form === "plainPoint" || form === "plainComma") {
    const [least, most] = [minScale, Math.min(maxScale, MAX_REPEATS)];
    const digits = (from: number, to: number): string[] => (from > to ? [] : [r`${mark}\d{${from},${to}}`]);
    const notThree = [...digits(least, Math.min(most, 2)), ...digits(Math.max(least, 4), most)];
    const afterMany = digits(least, most).map((fraction) => r`(0|[1-9]\d{3,})${fraction}`);
    const all = [...afterMany, ...notThree.map((fraction) => r`[1-9]\d{0,2}${fraction}`)];
    return all.length > 0 ? `-?(${all.join("|")})` : undefined;
  }
  if (form === "plainDotted" && !timed) return r`\d\d\.\d\d\.\d{4}`;
  const isSimple = form in PLAIN_PATTERNS || ["boolean", "time", "empty"].includes(form);
  return isSimple && form !== "text" ? PATTERNS[form] : undefined;
}

/** SQL: the text adds nothing new to the tallies. Undefined if one of their forms has no quick test. */
export function isLike(text: string, tallies: readonly Tally[]): string | undefined {
  const patterns = tallies.map(patternOf);
  if (patterns.includes(undefined)) return undefined;
  return patterns.length > 0 ? matches(text, patterns.map((pattern) => `(?:${pattern})`).join("|")) : "false";
}

/** How one column's values are spelt. */
export interface Style {
  readonly mark: "point" | "comma";
  /** For dates with slashes or dashes. */
  readonly order: "dmy" | "mdy";
  /** For dates with dots, which have the day first unless the user says otherwise. */
  readonly dottedOrder: "dmy" | "mdy";
  readonly timeZone: string;
  readonly fromJson?: boolean;
  readonly storesFractions?: boolean;
  /** Whether a text such as 007 does not fit a number. */
  readonly codesMisfit?: boolean;
  /** The forms that it has. Undefined where they were not counted. */
  readonly tallies?: readonly Tally[];
}

/** Whether the column has no other forms, so that a quicker expression reads it. */
export function speltOnly({ tallies }: Style, ...forms: Form[]): boolean {
  return tallies?.every(({ form }) => form === "empty" || forms.includes(form)) ?? false;
}

/** SQL: `body`, in which `name` is `value`, worked out once. */
export function bind(name: string, value: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}
