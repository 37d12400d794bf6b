import { quoteName } from "../../../engine/sql.ts";
import { decimalOf, MAX_PRECISION } from "../../../engine/types.ts";
import type { ColumnType } from "../database.ts";
import { decimalFromText } from "../database.ts";

// What ClickHouse writes to Parquet for dates, times, UUIDs and enums depends on its version and settings. So these
// are sent as plain numbers and text.

export interface ClickHouseType extends ColumnType {
  /** ClickHouse's SQL that is true for a value which cannot be stored. */
  misfit?(value: string): string;
}

type Travel = Omit<ClickHouseType, "name">;

const asIs = (value: string): string => value;
const toText = (value: string): string => `toString(${value})`;
const cast = (type: string): Travel => ({ send: asIs, receive: (sent) => `CAST(${sent} AS ${type})` });
const exact = (type: string, scale = 0): Travel => ({ ...cast(type), axis: { type: "number", scale } });

const TEXT: Travel = {
  ...cast("VARCHAR"),
  send: toText,
  misfit: (value) => `NOT isValidUTF8(${value})`,
  limits: "Text must be UTF-8. In columns, use hex(x) AS x or toValidUTF8(x) AS x",
};

function instant(send: Travel["send"]): Travel {
  return { axis: { type: "timestamptz" }, send, receive: (sent) => `make_timestamptz(${sent})` };
}

const toMicros = (value: string): string => `toUnixTimestamp64Micro(${value})`;

const LEAVES: readonly (readonly [RegExp, Travel])[] = [
  [/^Bool$/, cast("BOOLEAN")],
  [/^(Int(8|16|32)|UInt(8|16))$/, exact("INTEGER")],
  [/^(Int64|UInt32)$/, exact("BIGINT")],
  [/^UInt64$/, exact("DECIMAL(20,0)")],
  [/^U?Int(128|256)$/, { ...decimalFromText(Infinity, 0), send: toText }],
  [/^(Float32|BFloat16)$/, { ...cast("FLOAT"), send: (value) => `toFloat32(${value})` }],
  [/^Float64$/, cast("DOUBLE")],
  [/^(String$|FixedString\()/, TEXT],
  [/^(Enum(8|16)\(|IPv[46]$)/, { ...cast("VARCHAR"), send: toText }],
  [/^UUID$/, { ...cast("UUID"), send: toText }],
  [
    /^Date(32)?$/,
    {
      axis: { type: "date" },
      send: (value) => `toInt32(${value})`,
      receive: (sent) => `(DATE '1970-01-01' + ${sent})`,
    },
  ],
  [/^DateTime($|\()/, instant((value) => `(toInt64(${value}) * 1000000)`)],
  [/^DateTime64\([0-6]\b/, instant(toMicros)],
  [
    /^DateTime64\(/,
    {
      ...instant(toMicros),
      axis: { type: "timestamptz", cutsDigits: true },
      misfit: (value) => `toUnixTimestamp64Nano(${value}) % 1000 != 0`,
      limits: "A table holds microseconds. In columns, cut it with toDateTime64(x, 6) AS x",
    },
  ],
];

function array({ send, receive, misfit, limits }: Travel, depth: number): Travel {
  const item = `item${depth}`;
  return {
    limits,
    send: (value) => `arrayMap(${item} -> ${send(item)}, ${value})`,
    receive: (sent, refuse) => `list_transform(${sent}, lambda ${item}: ${receive(item, refuse)})`,
    misfit: misfit && ((value): string => `arrayExists(${item} -> ifNull(${misfit(item)}, 0), ${value})`),
  };
}

const elementAt = (value: string, index: number): string => `tupleElement(${value}, ${index + 1})`;

interface Element {
  readonly name: string;
  readonly travel: Travel;
}

/** The names in Parquet depend on a setting, so elements go by position. */
function struct(elements: readonly Element[]): Travel {
  const checks = (value: string): string[] =>
    elements.flatMap(({ travel }, index) =>
      travel.misfit ? `ifNull(${travel.misfit(elementAt(value, index))}, 0)` : [],
    );
  return {
    limits: [...new Set(elements.flatMap(({ travel }) => travel.limits ?? []))].join(". "),
    send: (value) => `tuple(${elements.map(({ travel }, index) => travel.send(elementAt(value, index))).join(", ")})`,
    receive(sent, refuse) {
      const fields = elements.map(
        ({ name, travel }, index) =>
          `${quoteName(name)} := ${travel.receive(`struct_extract_at(${sent}, ${index + 1})`, refuse)}`,
      );
      return `struct_pack(${fields.join(", ")})`;
    },
    misfit: (value) => `(${checks(value).join(" OR ") || "0"})`,
  };
}

/** A map travels as a list of its entries. */
function map(key: Travel, value: Travel, depth: number): Travel {
  const entries = array(
    struct([
      { name: "key", travel: key },
      { name: "value", travel: value },
    ]),
    depth,
  );
  const pairs = (sql: string): string => `arrayZip(mapKeys(${sql}), mapValues(${sql}))`;
  return {
    limits: [entries.limits, "A map holds each key once. In columns, use toJSONString(x) AS x"]
      .filter(Boolean)
      .join(". "),
    send: (sql) => entries.send(pairs(sql)),
    receive: (sent, refuse) => `map_from_entries(${entries.receive(sent, refuse)})`,
    misfit: (sql) => `(length(arrayDistinct(mapKeys(${sql}))) < length(${sql}) OR ${entries.misfit?.(pairs(sql))})`,
  };
}

/** The arguments of a type, which may be types with arguments, names in backticks, or an enum's texts. */
function argumentsOf(text: string): string[] {
  const parts = [""];
  let depth = 0;
  for (const token of text.match(/'(?:\\.|[^'\\])*'|`(?:\\.|[^`\\])*`|./gs) ?? []) {
    depth += Number(token === "(") - Number(token === ")");
    if (token === "," && depth === 0) parts.push("");
    else parts[parts.length - 1] += token;
  }
  return parts.map((part) => part.trim());
}

/** An element with no name is known by its number, as in ClickHouse. */
function elementsOf(text: string, depth: number): Element[] | undefined {
  const elements = argumentsOf(text).map((part, index) => {
    const [, quoted, plain, type = part] = /^(?:`((?:\\.|[^`\\])*)`|(\w+))\s+(.*)$/s.exec(part) ?? [];
    return { name: quoted?.replace(/\\([\\`])/g, "$1") ?? plain ?? String(index + 1), travel: travelOf(type, depth) };
  });
  const names = new Set(elements.map(({ name }) => name.toLowerCase()));
  const isKnown = (element: Partial<Element>): element is Element => element.travel !== undefined;
  return names.size === elements.length && elements.every(isKnown) ? elements : undefined;
}

function travelOf(type: string, depth: number): Travel | undefined {
  // Its NULL would arrive as a struct of NULLs.
  if (type.startsWith("Nullable(Tuple(")) return undefined;
  const [, group, parts = ""] = /^(Map|Tuple)\((.*)\)$/s.exec(type) ?? [];
  if (group) {
    const elements = elementsOf(parts, depth + 1);
    const [key, value] = elements ?? [];
    if (group === "Map") return key && value && map(key.travel, value.travel, depth);
    return elements && struct(elements);
  }
  const [, wrapper, inner = ""] = /^(Array|Nullable|LowCardinality|SimpleAggregateFunction)\((.*)\)$/s.exec(type) ?? [];
  if (wrapper === "Array") {
    const element = travelOf(inner, depth + 1);
    return element && array(element, depth);
  }
  if (wrapper) return travelOf(wrapper === "SimpleAggregateFunction" ? inner.replace(/^\w+, /, "") : inner, depth);
  const decimal = decimalOf(type);
  if (!decimal) return LEAVES.find(([pattern]) => pattern.test(type))?.[1];
  const { precision, scale } = decimal;
  if (precision > MAX_PRECISION) return { ...decimalFromText(precision, scale), send: toText };
  return exact(`DECIMAL(${precision},${scale})`, scale);
}

/** A type that has no match is refused only if it is read. */
export function clickHouseType(name: string, refuse: () => never): ClickHouseType {
  return { ...(travelOf(name, 0) ?? { send: refuse, receive: refuse }), name };
}
