// SQL that reads a cell's text as a column's type. Nothing is rounded or cut: what does not fit is a misfit.
import { anyOf, type Conversion } from "../../../engine/convert.ts";
import { DUCKDB } from "../../../engine/dialect.ts";
import { quoteText } from "../../../engine/sql.ts";
import { decimalOf, isNumber, sqlType } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import { isTimeType } from "../../../history/settings.ts";
import type { IcebergType, PrimitiveType } from "../../../iceberg/types.ts";
import { castLeaf } from "../../cast.ts";
import {
  bind,
  CODE,
  hasOffset,
  isBlank,
  MOMENT,
  MONTHS,
  matches,
  NOT_FINITE,
  NUMBER,
  padded,
  SHORTENED,
  SPACES,
  type Style,
  speltOnly,
  trimmed,
} from "./forms.ts";

/** Any decimal of so many digits comes back from the type as it went in. */
const SURE_DIGITS: Readonly<Record<string, number>> = { float: 6, double: 15 };

/** With a point, and without spaces or groups. NULL for what is no number. */
function bareNumber(text: string, { mark, storesFractions }: Style): string {
  const layout = `[\\t${SPACES}'’${mark === "point" ? "," : "."}]`;
  const bare = `replace(replace(regexp_replace(${text}, ${quoteText(layout)}, '', 'g'), ',', '.'), '−', '-')`;
  // Beside numbers that are stored as such, the text 1,234 is as likely a fraction.
  const doubtful = storesFractions ? ` AND NOT ${matches(text, "[^,.]*,[^,.]*")}` : "";
  return `CASE WHEN ${matches(text, padded(NUMBER[mark]))}${doubtful} THEN lower(${bare}) END`;
}

/** Moves the point by the exponent, digit for digit. */
function withoutExponent(number: string): string {
  const parts = `regexp_extract(${number}, '^([-+]?)(\\d*)\\.?(\\d*)e(.*)$', ['sign', 'whole', 'fraction', 'power'])`;
  const digits = "(parts.whole || parts.fraction)";
  const point = "CAST(length(parts.whole) + CAST(parts.power AS INTEGER) AS INTEGER)";
  const moved = `parts.sign || CASE WHEN ${point} <= 0 THEN '0.' || repeat('0', -${point}) || ${digits}
    ELSE rpad(${digits}, ${point}, '0') || '.' || substr(${digits}, ${point} + 1) END`;
  return `CASE WHEN contains(${number}, 'e') THEN ${bind("parts", parts, moved)} ELSE ${number} END`;
}

function exactNumber(text: string, type: PrimitiveType, style: Style): string {
  const scale = decimalOf(type)?.scale ?? 0;
  const kept = scale > 0 ? `^([-+]?\\d*(?:\\.\\d{1,${scale}})?)\\.?0*$` : "^([-+]?\\d+)(?:\\.0*)?$";
  const number = bind("number", bareNumber(text, style), withoutExponent("number"));
  const value = `TRY_CAST(regexp_extract(${number}, '${kept}', 1) AS ${sqlType(type)})`;
  return style.fromJson ? value : `CASE WHEN NOT ${matches(text, padded(SHORTENED))} THEN ${value} END`;
}

/** The nearest value of the type, if it prints as the same digits. */
function floatingNumber(text: string, type: PrimitiveType, style: Style): string {
  const digitsOf = (number: string): string => `trim(regexp_replace(${number}, 'e.*|\\D', '', 'g'), '0')`;
  const [value, digits] = [`TRY_CAST(number AS ${sqlType(type)})`, digitsOf("number")];
  const printed = `printf('%.' || CAST(least(length(${digits}), 60) - 1 AS VARCHAR) || 'e', CAST(${value} AS DOUBLE))`;
  const exact = `CASE WHEN ${digits} = '' THEN ${value}
    WHEN ${value} = 0 OR NOT isfinite(${value}) THEN NULL
    WHEN length(${digits}) <= ${SURE_DIGITS[type]} THEN ${value}
    WHEN ${digitsOf(`CAST(${value} AS VARCHAR)`)} = ${digits} THEN ${value}
    WHEN ${digitsOf(printed)} = ${digits} THEN ${value} END`;
  return `CASE WHEN ${matches(text, padded(`${NOT_FINITE}|${SHORTENED}`))}
    THEN TRY_CAST(replace(${trimmed(text)}, ',', '.') AS ${sqlType(type)})
    ELSE ${bind("number", bareNumber(text, style), exact)} END`;
}

/** Whether the engine's own cast reads every value of the column exactly. */
function castsExactly(type: PrimitiveType, style: Style): boolean {
  const fraction = style.mark === "point" ? "plainPoint" : "plainComma";
  const unsure = style.mark === "point" ? "unsurePoint" : "unsureComma";
  if (!style.tallies || !speltOnly(style, "integer", fraction, unsure)) return false;
  const { precision, scale } = decimalOf(type) ?? { precision: type === "long" ? 18 : 9, scale: 0 };
  return style.tallies.every(({ form, bare, longest, minScale, maxScale }) => {
    if (!bare) return false;
    if (form === "empty" || (form === "integer" && type === "long")) return true;
    if (type in SURE_DIGITS) return longest <= (SURE_DIGITS[type] ?? 0);
    return maxScale <= scale && longest - minScale <= precision - scale;
  });
}

/** SQL: a text as a number of this type, or NULL if it is not exactly one. */
function parseNumber(text: string, type: PrimitiveType, style: Style): string {
  if (castsExactly(type, style)) {
    return `TRY_CAST(${style.mark === "point" ? text : `replace(${text}, ',', '.')`} AS ${sqlType(type)})`;
  }
  return type in SURE_DIGITS ? floatingNumber(text, type, style) : exactNumber(text, type, style);
}

const PARTS = {
  first: String.raw`(-?\d+)`,
  mark: "([-./ ])",
  second: String.raw`(\d+|\pL+)\.?[-./ ]`,
  third: String.raw`(\d+)(?: ?г\.?)?`,
  hour: String.raw`,?[T${SPACES}]*(\d*):?`,
  minute: String.raw`(\d*):?`,
  seconds: String.raw`(\d*)[.,]?`,
  fraction: String.raw`(\d*)`,
  half: `[${SPACES}]?((?i:[ap]m)?) ?`,
  zone: "(.*)",
};

/** A text that matches `MOMENT`, in ISO form. NULL if it has digits below a microsecond, or an hour such as 13 PM. */
function isoText(text: string, style: Style): string {
  const names = Object.keys(PARTS).map(quoteText).join(", ");
  const parts = `regexp_extract(${trimmed(text)}, ${quoteText(`^${Object.values(PARTS).join("")}$`)}, [${names}])`;
  const months = `[${MONTHS.map(quoteText).join(", ")}]`;
  const named = `(list_position(${months}, replace(lower(left(p.second, 3)), 'май', 'мая')) - 1) % 12 + 1`;
  const date = `CASE WHEN length(p.first) > 2 THEN p.first || '-' || p.second || '-' || p.third
    WHEN length(p.second) > 2 THEN p.third || '-' || CAST(${named} AS VARCHAR) || '-' || p.first
    WHEN if(p.mark = '.', '${style.dottedOrder}', '${style.order}') = 'dmy' THEN p.third || '-' || p.second || '-' || p.first
    ELSE p.third || '-' || p.first || '-' || p.second END`;
  const hour = `CASE WHEN p.half = '' THEN '0' || p.hour WHEN TRY_CAST(p.hour AS INTEGER) <= 12
    THEN CAST(TRY_CAST(p.hour AS INTEGER) % 12 + if(lower(p.half) = 'pm', 12, 0) AS VARCHAR) END`;
  const fraction = "CASE WHEN length(rtrim(p.fraction, '0')) <= 6 THEN rpad(p.fraction, 6, '0') END";
  const zone = "if(p.zone IN ('UTC', 'GMT'), 'Z', p.zone)";
  const clock = `right(${hour}, 2) || ':' || lpad(p.minute, 2, '0') || ':' || lpad(p.seconds, 2, '0') || '.' || ${fraction}`;
  return bind("p", parts, `${date} || ' ' || ${clock} || ${zone}`);
}

/** `value`, a `from`, as a `to`; or NULL if that would drop a time of day, or names a time that the zone skipped. */
function exactly(value: string, from: PrimitiveType, to: PrimitiveType, { timeZone }: Style): string {
  if (from === to) return value;
  const cast = required(
    castLeaf("moment", { kind: "leaf", name: "", type: sqlType(from) }, to, timeZone),
    "a conversion",
  );
  return bind("moment", value, `CASE WHEN (${cast.misfit ?? "false"}) IS NOT TRUE THEN ${cast.value} END`);
}

/** SQL: a text as a date or a timestamp, or NULL if it is not exactly one. */
function parseMoment(text: string, type: PrimitiveType, style: Style): string {
  const cast = (iso: string, as: PrimitiveType): string =>
    exactly(`TRY_CAST(${iso} AS ${sqlType(as)})`, as, type, style);
  if (speltOnly(style, "isoDate")) return cast(text, "date");
  if (speltOnly(style, "isoDate", "isoClock")) return cast(text, "timestamp");
  if (speltOnly(style, "isoInstant")) return cast(text, "timestamptz");
  if (speltOnly(style, "plainDotted") && style.dottedOrder === "dmy") {
    if (!style.tallies?.some(({ timed }) => timed)) return cast(`try_strptime(${text}, '%d.%m.%Y')`, "date");
    return cast(`try_strptime(${text}, ['%d.%m.%Y %H:%M:%S', '%d.%m.%Y %H:%M', '%d.%m.%Y'])`, "timestamp");
  }
  const spelt = `if(${hasOffset("iso")}, ${cast("iso", "timestamptz")}, ${cast("iso", "timestamp")})`;
  const compact = `regexp_replace(${trimmed(text)}, '(....)(..)(..)', '\\1-\\2-\\3')`;
  const iso = `CASE WHEN ${matches(text, padded(MOMENT))} THEN ${isoText(text, style)}
    WHEN ${matches(text, padded(String.raw`[1-9]\d{7}`))} THEN ${compact}
    WHEN ${text} IN ('infinity', '-infinity') THEN ${text} END`;
  return bind("iso", iso, spelt);
}

const TRUE = "(?i:true|истина|t|yes|y|да|1)";
const FALSE = "(?i:false|ложь|f|no|n|нет|0)";
const TIME = String.raw`([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6}0*)?)?`;
const UUID = "(?i:[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12})";

/** NULL if the text is not exactly a value of the type. */
function parsePrimitive(text: string, type: PrimitiveType, style: Style): string {
  const when = (pattern: string, value: string): string => `WHEN ${matches(text, padded(pattern))} THEN ${value}`;
  if (isNumber(type)) return parseNumber(text, type, style);
  if (isTimeType(type)) return parseMoment(text, type, style);
  if (type === "boolean") return `CASE ${when(TRUE, "true")} ${when(FALSE, "false")} END`;
  if (type === "time") return `CASE ${when(TIME, `TRY_CAST(${trimmed(text)} AS TIME)`)} END`;
  if (type === "uuid") return `CASE ${when(UUID, `TRY_CAST(${trimmed(text)} AS UUID)`)} END`;
  // Bytes are hexadecimal, as `show` and Postgres print them. No digits are no bytes.
  return `CASE ${when(String.raw`(\\x)?([0-9a-fA-F]{2})*`, `unhex(replace(${trimmed(text)}, '\\x', ''))`)} END`;
}

function parseLeaf(text: string, type: PrimitiveType, style: Style): Conversion {
  if (type === "string") return { value: text };
  const value = `(${parsePrimitive(text, type, style)})`;
  if (style.codesMisfit) return { value, misfit: isNumber(type) ? matches(text, padded(CODE)) : undefined };
  const sure = isNumber(type) ? castsExactly(type, style) : type === "boolean" && speltOnly(style, "boolean");
  return { value, misfit: sure ? undefined : `CASE WHEN ${value} IS NULL THEN NOT ${isBlank(text)} END` };
}

/** `json` is of the engine's JSON type, with every number in quotes. */
function parseJson(json: string, type: IcebergType, style: Style, depth: number): Conversion {
  const isKind = (kind: string): string => `json_type(${json}) = '${kind}'`;
  const item = `item${depth}`;
  const inner = (part: string, partType: IcebergType): Conversion => parseJson(part, partType, style, depth + 1);
  const anyItem = (list: string, misfit: string | undefined): string | undefined =>
    misfit && DUCKDB.exists(list, item, misfit);
  const container = (kind: string, value: string, ...misfits: (string | undefined)[]): Conversion => ({
    value: `(CASE WHEN ${isKind(kind)} THEN ${value} END)`,
    misfit: `(CASE WHEN ${isKind(kind)} THEN ${anyOf(misfits) ?? "false"} ELSE NOT ${isKind("NULL")} END)`,
  });

  if (typeof type === "string") {
    const leaf = parseLeaf(`json_extract_string(${json}, '$')`, type, style);
    return { value: leaf.value, misfit: anyOf([leaf.misfit, isKind("OBJECT"), isKind("ARRAY")]) };
  }
  if (type.type === "list") {
    const items = `json_extract(${json}, '$[*]')`;
    const element = inner(item, type.element);
    const value = DUCKDB.transform(items, item, element.value);
    return container("ARRAY", value, anyItem(items, element.misfit));
  }
  const names = `json_keys(${json})`;
  if (type.type === "map") {
    const members = `json_extract(${json}, '$.*')`;
    const [key, member] = [inner(`to_json(${item})`, type.key), inner(item, type.value)];
    const keys = DUCKDB.transform(names, item, key.value);
    const value = `map(${keys}, list_transform(${members}, lambda ${item}: ${member.value}))`;
    return container("OBJECT", value, DUCKDB.hasRepeats(keys), anyItem(members, member.misfit));
  }
  const fields = type.fields.map(({ name, type: fieldType }) => {
    const pointer = `/${name.replaceAll("~", "~0").replaceAll("/", "~1")}`;
    return { name, ...inner(`json_extract(${json}, ${quoteText(pointer)})`, fieldType) };
  });
  const value = DUCKDB.struct(fields.map((field) => [field.name, field.value]));
  const unknown = `NOT list_has_all([${fields.map(({ name }) => quoteText(name)).join(", ")}], ${names})`;
  return container("OBJECT", value, unknown, DUCKDB.hasRepeats(names), ...fields.map((field) => field.misfit));
}

/** The engine would read a number as a double. The added 0 ends the last match, so that none starts inside a string. */
function withQuotedNumbers(text: string): string {
  const upToNumber = String.raw`((?:"(?:[^"\\]|\\.)*"|[^"\d-])*)(-?\d[\d.eE+-]*|-Infinity)`;
  const quoted = `regexp_replace('[' || ${text} || ',0]', ${quoteText(upToNumber)}, '\\1"\\2"', 'g')`;
  return `CASE WHEN json_valid(${text}) THEN json_extract(${quoted}, '$[0]') END`;
}

/** A blank text is NULL in every type but string. Lists, structs and maps are JSON text. */
export function parseCell(text: string, type: IcebergType, style: Style): Conversion {
  if (typeof type === "string") return parseLeaf(text, type, style);
  const { order, dottedOrder, timeZone, codesMisfit } = style;
  const inJson: Style = { mark: "point", order, dottedOrder, timeZone, codesMisfit, fromJson: true };
  const nested = parseJson("tree", type, inJson, 0);
  const tree = withQuotedNumbers(text);
  return {
    value: `CAST(${bind("tree", tree, nested.value)} AS ${sqlType(type)})`,
    misfit: bind("tree", tree, `CASE WHEN tree IS NULL THEN NOT ${isBlank(text)} ELSE ${nested.misfit} END`),
  };
}
