// SQL that reads a cell's text as a column's type. Nothing is rounded or cut: what does not fit is a misfit.
import { anyOf, type Conversion } from "../../../engine/convert.ts";
import { quoteName, quoteText } from "../../../engine/sql.ts";
import { isNumber, sqlType } from "../../../engine/types.ts";
import { isTimeType } from "../../../history/settings.ts";
import type { IcebergType, PrimitiveType } from "../../../iceberg/types.ts";
import { bind, CODE, isBlank, matches, padded, type Style, speltOnly, trimmed } from "./forms.ts";
import { castsExactly, parseNumber } from "./parse-number.ts";
import { parseMoment } from "./parse-time.ts";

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
    misfit && `len(list_filter(${list}, lambda ${item}: ${misfit})) > 0`;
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
    const value = `list_transform(${items}, lambda ${item}: ${element.value})`;
    return container("ARRAY", value, anyItem(items, element.misfit));
  }
  const names = `json_keys(${json})`;
  const repeats = (list: string): string => `list_unique(${list}) < len(${list})`;
  if (type.type === "map") {
    const members = `json_extract(${json}, '$.*')`;
    const [key, member] = [inner(`to_json(${item})`, type.key), inner(item, type.value)];
    const keys = `list_transform(${names}, lambda ${item}: ${key.value})`;
    const value = `map(${keys}, list_transform(${members}, lambda ${item}: ${member.value}))`;
    return container("OBJECT", value, repeats(keys), anyItem(members, member.misfit));
  }
  const fields = type.fields.map(({ name, type: fieldType }) => {
    const pointer = `/${name.replaceAll("~", "~0").replaceAll("/", "~1")}`;
    return { name, ...inner(`json_extract(${json}, ${quoteText(pointer)})`, fieldType) };
  });
  const value = `struct_pack(${fields.map((field) => `${quoteName(field.name)} := ${field.value}`).join(", ")})`;
  const unknown = `NOT list_has_all([${fields.map(({ name }) => quoteText(name)).join(", ")}], ${names})`;
  return container("OBJECT", value, unknown, repeats(names), ...fields.map((field) => field.misfit));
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
  const nested = parseJson(
    "tree",
    type,
    { mark: "point", order, dottedOrder, timeZone, codesMisfit, fromJson: true },
    0,
  );
  const tree = withQuotedNumbers(text);
  return {
    value: `CAST(${bind("tree", tree, nested.value)} AS ${sqlType(type)})`,
    misfit: bind("tree", tree, `CASE WHEN tree IS NULL THEN NOT ${isBlank(text)} ELSE ${nested.misfit} END`),
  };
}
