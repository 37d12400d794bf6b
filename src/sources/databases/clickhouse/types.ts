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

function travelOf(type: string, depth: number): Travel | undefined {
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
