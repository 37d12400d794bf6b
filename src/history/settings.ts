import { RESERVED_PREFIX } from "../engine/sql.ts";
import { Scd2Error } from "../errors.ts";
import type { Field, Schema } from "../iceberg/types.ts";
import { ENTRIES, type GroupOptions } from "../options/derived.ts";
import { OPTIONS } from "../options/table.ts";
import { checkTimeZone, formatTime, parseTime, type Time, type TimeType } from "./time.ts";

/** How a table's rows form a history. `copyInit` stores them; other commands need them for other engines' tables. */
export interface TableSettings extends GroupOptions<"table"> {}

/** How a table's rows form a history. */
export interface History {
  readonly key: readonly Field[];
  readonly validFrom: Field;
  readonly validTo: Field;
  readonly timeType: TimeType;
  readonly openEnd: Time | null;
  readonly endBound: "inclusive" | "exclusive";
  readonly timeZone: string;
  readonly surrogateKey?: Field;
  readonly currentFlag?: Field;
}

export const DEFAULT_COLUMNS = {
  key: [OPTIONS.key.default],
  validFrom: OPTIONS.validFrom.default,
  validTo: OPTIONS.validTo.default,
} as const;

/** The ids of the key and validity columns, which outlast a rename by another engine. */
export const FIELD_IDS = "scd2.field-ids";

/** The columns that loads fill themselves. One property holds the name of each, and another its field id, which wins. */
export const COMPUTED = [
  { option: "surrogateKey", flag: "--surrogate-key", type: "string", idProperty: "scd2.surrogate-key-id" },
  { option: "currentFlag", flag: "--current-flag", type: "boolean", idProperty: "scd2.current-flag-id" },
] as const;

export const COMPUTED_PROPERTIES: readonly string[] = COMPUTED.flatMap(({ option, idProperty }) => [
  OPTIONS[option].stored,
  idProperty,
]);

type ComputedOption = (typeof COMPUTED)[number]["option"];

const TABLE_ENTRIES = ENTRIES.filter(({ group }) => group === "table");

type Properties = Readonly<Record<string, string>>;

export function findColumn<T extends { readonly name: string }>(columns: readonly T[], name: string): T | undefined {
  return columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
}

/** The column that a flag names. */
export function columnNamed<T extends { readonly name: string }>(columns: readonly T[], name: string, flag: string): T {
  const column = findColumn(columns, name);
  if (column) return column;
  const names = columns.flatMap((each) => (each.name.startsWith(RESERVED_PREFIX) ? [] : each.name)).join(", ");
  throw new Scd2Error("usage", `There is no column "${name}". Name the right one with ${flag}. The columns: ${names}.`);
}

export function isTimeType(type: unknown): type is TimeType {
  return type === "date" || type === "timestamp" || type === "timestamptz";
}

function keyColumn(schema: Schema, name: string): Field {
  const field = columnNamed(schema.fields, name, "--key");
  if (typeof field.type === "string" && field.type !== "float" && field.type !== "double") return field;
  const type = typeof field.type === "string" ? field.type : field.type.type;
  throw new Scd2Error(
    "refused",
    `The key column "${field.name}" is a ${type}, which cannot identify a row exactly. ` +
      "Use integer, decimal or text columns as --key.",
  );
}

export function computedFields(history: History): Field[] {
  return COMPUTED.flatMap(({ option }) => history[option] ?? []);
}

/** The fields that sources fill, and the validity columns. */
export function withoutComputed(fields: readonly Field[], history: History): Field[] {
  const computed = computedFields(history);
  return fields.filter((field) => computed.every(({ id }) => id !== field.id));
}

function computedIn(schema: Schema, settings: TableSettings, taken: readonly Field[]): Pick<History, ComputedOption> {
  const found: { [O in ComputedOption]?: Field } = {};
  for (const { option, flag, type } of COMPUTED) {
    const name = settings[option];
    if (name === undefined) continue;
    const field = columnNamed(schema.fields, name, flag);
    if ([...taken, ...Object.values(found)].includes(field)) {
      throw new Scd2Error("usage", `${flag} names "${field.name}", which has another role. Give it a name of its own.`);
    }
    if (field.type !== type) throw new Scd2Error("usage", `${flag} names "${field.name}". Name a ${type} column.`);
    found[option] = field;
  }
  return found;
}

/** Today's names of a table's computed columns. Dropping one ends its setting. */
export function storedComputed(schema: Schema, properties: Properties): Pick<TableSettings, ComputedOption> {
  return Object.fromEntries(
    COMPUTED.flatMap(({ option, idProperty }) =>
      schema.fields.filter(({ id }) => String(id) === properties[idProperty]).map(({ name }) => [option, name]),
    ),
  );
}

/** `properties` with the settings of this history in place of any other's. */
export function withHistoryProperties(properties: Properties, history: History): Record<string, string> {
  const others = Object.entries(properties).filter(([key]) => !COMPUTED_PROPERTIES.includes(key));
  return { ...Object.fromEntries(others), ...historyProperties(history) };
}

export function formatOpenEnd(history: History): string {
  return history.openEnd === null ? "null" : formatTime(history.openEnd, history.timeType);
}

/** The instant at which the zone's clocks show what the open end shows in UTC, if that is another one. */
export function openEndInZone({ openEnd, timeType, timeZone }: History): Time | undefined {
  if (openEnd === null || timeType !== "timestamptz") return undefined;
  const instant = parseTime(formatTime(openEnd, "timestamp"), timeType, timeZone, "The open end");
  return instant === openEnd ? undefined : instant;
}

/**
 * Fills in the defaults, and checks the settings against the columns. An open end is a marker that readers compare
 * with, so among instants it does not move with the table's zone: without an offset, it is in UTC.
 */
export function defineHistory(
  schema: Schema,
  settings: TableSettings,
  defaultOpenEnd: string,
  marker: "utc" | "local" = "utc",
): History {
  const key = (settings.key ?? DEFAULT_COLUMNS.key).map((name) => keyColumn(schema, name));
  const validFrom = columnNamed(schema.fields, settings.validFrom ?? DEFAULT_COLUMNS.validFrom, "--valid-from");
  const validTo = columnNamed(schema.fields, settings.validTo ?? DEFAULT_COLUMNS.validTo, "--valid-to");
  if (key.length === 0 || new Set([...key, validFrom, validTo]).size !== key.length + 2) {
    throw new Scd2Error("usage", "--key, --valid-from and --valid-to must each name columns of their own.");
  }
  const timeType = validFrom.type;
  if (!isTimeType(timeType) || validTo.type !== timeType) {
    throw new Scd2Error(
      "refused",
      `The validity columns "${validFrom.name}" and "${validTo.name}" must both be dates, or timestamps of one type. ` +
        "Name other columns with --valid-from and --valid-to.",
    );
  }
  const endBound = settings.endBound ?? (timeType === "date" ? "inclusive" : "exclusive");
  if (endBound !== "inclusive" && endBound !== "exclusive") {
    throw new Scd2Error("usage", `The end bound "${endBound}" is unknown. Give inclusive or exclusive.`);
  }
  const timeZone = checkTimeZone(settings.timeZone ?? OPTIONS.timeZone.default);
  const markerZone = marker === "utc" && timeType === "timestamptz" ? "UTC" : timeZone;
  const end = settings.openEnd ?? defaultOpenEnd;
  const openEnd = end.trim().toLowerCase() === "null" ? null : parseTime(end, timeType, markerZone, "The open end");
  const computed = computedIn(schema, settings, [...key, validFrom, validTo]);
  return { key, validFrom, validTo, timeType, openEnd, endBound, timeZone, ...computed };
}

export function historyProperties(history: History): Record<string, string> {
  const computed = COMPUTED.flatMap(({ option, idProperty }) => {
    const field = history[option];
    return field ? Object.entries({ [OPTIONS[option].stored]: field.name, [idProperty]: String(field.id) }) : [];
  });
  return {
    [OPTIONS.key.stored]: history.key.map((field) => field.name).join(","),
    [OPTIONS.validFrom.stored]: history.validFrom.name,
    [OPTIONS.validTo.stored]: history.validTo.name,
    [OPTIONS.openEnd.stored]: formatOpenEnd(history),
    [OPTIONS.endBound.stored]: history.endBound,
    [OPTIONS.timeZone.stored]: history.timeZone,
    [FIELD_IDS]: [...history.key, history.validFrom, history.validTo].map((field) => field.id).join(","),
    ...Object.fromEntries(computed),
  };
}

function storedSettings(schema: Schema, properties: Properties): TableSettings {
  const names = properties[FIELD_IDS]?.split(",").map((id) => {
    const name = schema.fields.find((field) => field.id === Number(id))?.name;
    if (name !== undefined) return name;
    throw new Scd2Error(
      "refused",
      "A key or validity column was dropped from the table. Build it again with copy_init --replace, " +
        "from a source with the whole history: no other version is kept.",
    );
  });
  return {
    key: names?.slice(0, -2) ?? properties[OPTIONS.key.stored]?.split(","),
    validFrom: names?.at(-2) ?? properties[OPTIONS.validFrom.stored],
    validTo: names?.at(-1) ?? properties[OPTIONS.validTo.stored],
    openEnd: properties[OPTIONS.openEnd.stored],
    endBound: properties[OPTIONS.endBound.stored] as TableSettings["endBound"],
    timeZone: properties[OPTIONS.timeZone.stored],
    ...storedComputed(schema, properties),
  };
}

/** `settings`, with what it leaves unset taken from `fallback`. */
export function withFallback<T extends object>(settings: T, fallback: Partial<T> | undefined): T {
  const set = Object.entries(settings).filter(([, value]) => value !== undefined);
  return { ...fallback, ...Object.fromEntries(set) } as T;
}

/** A column that only some loads filled would be wrong in the other versions. */
function refuseOtherComputed(schema: Schema, stored: TableSettings, given: TableSettings): void {
  for (const { option, flag } of COMPUTED) {
    const [asked, actual] = [given[option], stored[option]];
    if (asked === undefined || (actual !== undefined && findColumn(schema.fields, asked)?.name === actual)) continue;
    throw new Scd2Error(
      "usage",
      `${flag} ${asked} contradicts the table, which has ${actual ?? "no such setting"}. Leave it out, also of the ` +
        "settings file. Only copy_init --replace sets it, which keeps every version if it is --from the table itself.",
    );
  }
}

/** The history of an existing table. `given` fills in what the table does not store, and must not contradict it. */
export function storedHistory(
  schema: Schema,
  properties: Properties,
  given: TableSettings,
  defaultOpenEnd: string,
): History {
  const stored = storedSettings(schema, properties);
  if (stored.key) refuseOtherComputed(schema, stored, given);
  // Another engine's table has its marker in the given zone, as may one of format 2. A stored marker has its offset.
  const history = defineHistory(schema, withFallback(stored, given), defaultOpenEnd, "local");
  const actual = historyProperties(history);
  const askedIn = (marker: "utc" | "local"): Properties =>
    historyProperties(defineHistory(schema, withFallback(given, stored), defaultOpenEnd, marker));
  const [asked, askedLocally] = [askedIn("utc"), askedIn("local")];
  for (const { flag, stored: property = "" } of TABLE_ENTRIES) {
    if (asked[property] === actual[property] || askedLocally[property] === actual[property]) continue;
    throw new Scd2Error(
      "usage",
      `${flag} ${asked[property]} contradicts the table, which has ${actual[property]}. ` +
        "Leave the setting out. Only copy_init --replace changes it, and that keeps no version but those of its source.",
    );
  }
  return history;
}
