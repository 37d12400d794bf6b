// A table's columns as Hive can hold them, and the casts of --select.
import { anyOf, type Conversion } from "../engine/convert.ts";
import { quoteName, quoteText } from "../engine/sql.ts";
import { isValidDecimal, literal, MAX_PRECISION, sqlType } from "../engine/types.ts";
import { Scd2Error } from "../errors.ts";
import { isOpen } from "../history/conditions.ts";
import type { History } from "../history/settings.ts";
import type { Field, IcebergType, PrimitiveType } from "../iceberg/types.ts";
import { castLeaf } from "../sources/cast.ts";

/** A column of the export. Its SQL is over the table's columns. */
export interface Column extends Conversion {
  readonly name: string;
  readonly source: Field;
  readonly type: IcebergType;
  readonly sqlType: string;
  readonly hiveType: string;
}

const MAX_VARCHAR = 65_535;

const HIVE_TYPES: Readonly<Record<string, string>> = { long: "BIGINT", timestamptz: "TIMESTAMP" };
const SYNONYMS = new Map([
  ["integer", "int"],
  ["bigint", "long"],
  ["varchar", "string"],
  ["text", "string"],
]);
const PLAIN_TYPES = "boolean int long float double string binary date timestamp timestamptz".split(" ");

export function hiveName(name: string): string {
  return `\`${name.replaceAll("`", "``")}\``;
}

/** Hive has no UUID and no time of day. */
export function storable(type: IcebergType): IcebergType {
  if (typeof type === "string") return type === "uuid" || type === "time" ? "string" : type;
  if (type.type === "list") return { ...type, element: storable(type.element) };
  if (type.type === "map") return { ...type, key: storable(type.key), value: storable(type.value) };
  return { ...type, fields: type.fields.map((field) => ({ ...field, type: storable(field.type) })) };
}

function hiveTypeOf(type: IcebergType): string {
  if (typeof type === "string") {
    return type.startsWith("fixed[") ? "BINARY" : (HIVE_TYPES[type] ?? type.toUpperCase().replaceAll(" ", ""));
  }
  if (type.type === "list") return `ARRAY<${hiveTypeOf(type.element)}>`;
  if (type.type === "map") return `MAP<${hiveTypeOf(type.key)}, ${hiveTypeOf(type.value)}>`;
  return `STRUCT<${type.fields.map((field) => `${hiveName(field.name)}: ${hiveTypeOf(field.type)}`).join(", ")}>`;
}

function typed(type: IcebergType): Pick<Column, "type" | "sqlType" | "hiveType"> {
  return { type, sqlType: sqlType(type), hiveType: hiveTypeOf(type) };
}

export function plainColumn(source: Field): Column {
  const types = typed(storable(source.type));
  const stored = quoteName(source.name);
  const value = types.sqlType === sqlType(source.type) ? stored : `CAST(${stored} AS ${types.sqlType})`;
  return { name: source.name, source, value, ...types };
}

/** `typeText` is a type as Hive spells it. */
export function castColumn(source: Field, typeText: string, timeZone: string): Column {
  const text = typeText.toLowerCase().replace(/\s/g, "");
  const castTo = (type: PrimitiveType): Column => {
    const conversion = convert(source, type, timeZone);
    if (conversion) return { name: source.name, source, ...conversion, ...typed(type) };
    throw new Scd2Error(
      "usage",
      `--select cannot turn the column "${source.name}" (${sqlType(source.type)}) into ${typeText} exactly. ` +
        "Leave the cast out, or choose another type.",
    );
  };

  const hiveType = text.toUpperCase();
  if (text === "tinyint" || text === "smallint") {
    const wide = castTo("int");
    const value = `TRY_CAST(${wide.value} AS ${hiveType})`;
    const misfit = anyOf([wide.misfit, `${value} IS DISTINCT FROM ${wide.value}`]);
    return { ...wide, value, misfit, sqlType: hiveType, hiveType };
  }
  const length = Number(/^varchar\((\d+)\)$/.exec(text)?.[1]);
  if (length >= 1 && length <= MAX_VARCHAR) {
    // Hive would cut a longer value as it reads.
    const whole = castTo("string");
    return { ...whole, misfit: anyOf([whole.misfit, `length(${whole.value}) > ${length}`]), hiveType };
  }
  return castTo(primitiveNamed(text));
}

function primitiveNamed(text: string): PrimitiveType {
  const type = SYNONYMS.get(text) ?? text.replace(/^(?:decimal|numeric)\((\d+)(,\d+)?\)$/, withScale);
  if (isValidDecimal(type) || PLAIN_TYPES.includes(type)) return type;
  throw new Scd2Error(
    "usage",
    `--select has no type ${text}. The types: boolean, tinyint, smallint, int, bigint, float, double, ` +
      `decimal(p,s) of up to ${MAX_PRECISION} digits, string, varchar(n), binary, date, timestamp, timestamptz.`,
  );
}

function withScale(_text: string, precision: string, scale = ",0"): string {
  return `decimal(${precision}${scale})`;
}

function convert({ name, type: from }: Field, to: PrimitiveType, timeZone: string): Conversion | undefined {
  if (typeof from !== "string") return undefined;
  const value = quoteName(name);
  const cast = `CAST(${value} AS ${sqlType(to)})`;
  const isWhole = (type: PrimitiveType): boolean => type === "int" || type === "long";
  // The engine spells these in full.
  if (to === "string" && sqlType(from) !== "BLOB") return { value: cast };
  if (from === "string" && to === "binary") return { value: `encode(${value})` };
  if (from === "boolean" && isWhole(to)) return { value: cast };
  if (isWhole(from) && to === "boolean") return { value: cast, misfit: `${value} NOT IN (0, 1)` };
  return castLeaf(value, { kind: "leaf", name, type: sqlType(from) }, to, timeZone);
}

const USUAL_OPEN_END = "5999-12-31";

/** The partition columns of a Hive replica: the last days of the months in which a version ends and starts. */
export function monthColumns(history: History, openDt: string): Column[] {
  const { validFrom, validTo, timeZone } = history;
  const column = (name: string, source: Field, value: string): Column => ({ name, source, value, ...typed("date") });
  const end = monthOf(history, quoteName(validTo.name), timeZone);
  return [
    column(
      "eff_to_month",
      validTo,
      `(CASE WHEN ${isOpen(history)} THEN ${openMonth(history, openDt)} ELSE ${end} END)`,
    ),
    column("eff_from_month", validFrom, monthOf(history, quoteName(validFrom.name), timeZone)),
  ];
}

/** Readers find the current rows by this folder, so it is never the folder of NULLs. */
function openMonth(history: History, openDt: string): string {
  if (history.openEnd === null) {
    return `last_day(DATE ${quoteText(/^\d{4}-\d\d-\d\d/.exec(openDt)?.[0] ?? USUAL_OPEN_END)})`;
  }
  // The last moment of 9999 in one zone is in the year 10000 in another.
  const mark = literal(history.timeType, history.openEnd);
  return `least(${monthOf(history, mark, "UTC")}, ${monthOf(history, mark, history.timeZone)})`;
}

function monthOf({ timeType }: History, time: string, timeZone: string): string {
  if (timeType !== "timestamptz") return `last_day(${time})`;
  const clock = timeZone === "UTC" ? `make_timestamp(epoch_us(${time}))` : `timezone(${quoteText(timeZone)}, ${time})`;
  return `last_day(${clock})`;
}
