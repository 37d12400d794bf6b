// Chooses each column's encoding: by the schema, else by the wanted type, and as far as is safe by the values.

import type { Session } from "../../../engine/session.ts";
import { decimalOf, isValidDecimal, MAX_PRECISION } from "../../../engine/types.ts";
import { Scd2Error } from "../../../errors.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import type { Run } from "../../../run/run.ts";
import { shellWord } from "../../../text.ts";
import { declaredTypes, declaredUnit, isNeeded, type SourceHints, sameName } from "../../hints.ts";
import { DOUBLE, type Encoding, FLOAT, INT, LONG, leafOf, TEXT, type TimeUnit, withLeaf } from "./encoding.ts";
import { type Form, formsIn, INTEGERS, TEXTS } from "./forms.ts";
import { placeholders } from "./placeholder.ts";
import type { Layout } from "./survey.ts";
import { decodeValue, type Target } from "./values.ts";

export interface Column extends Target {
  readonly name: string;
  readonly encoding: Encoding;
  readonly isKey: boolean;
  /** Nothing reads it, so none of its values can be a fault. */
  readonly isUnused: boolean;
  /** Some of its decimals are JSON numbers with a fraction, which the engine reads as doubles. */
  readonly hasReals: boolean;
  /** For the state's `encodings`. */
  readonly written: string | undefined;
}

/** As in SQL. */
export function typeOf(column: Column): string {
  return decodeValue("NULL", column.encoding, column).type;
}

type Forms = ReadonlySet<Form>;

const hasAny = (forms: Forms, among: readonly Form[]): boolean => among.some((form) => forms.has(form));
const hasOnly = (forms: Forms, among: readonly Form[]): boolean => [...forms].every((form) => among.includes(form));

const BY_TYPE: Readonly<Record<string, Encoding>> = {
  string: TEXT,
  int: INT,
  long: LONG,
  float: FLOAT,
  double: DOUBLE,
  boolean: { kind: "boolean" },
  uuid: { kind: "uuid" },
  date: { kind: "date" },
  time: { kind: "time" },
  timestamp: { kind: "timestamp" },
  timestamptz: { kind: "instant" },
};

const TIME_NAME = /(^|_)(date|dt|dob|born|birth|birthday|birthdate|at|on|time|timestamp|ts)$|^date_|[a-z](Date|At)$/;

function encodingFor(type: IcebergType): Encoding {
  if (typeof type !== "string")
    return type.type === "list" ? { kind: "list", element: encodingFor(type.element) } : TEXT;
  const decimal = decimalOf(type);
  return decimal ? { kind: "decimal", ...decimal } : (BY_TYPE[type] ?? { kind: "bytes" });
}

/**
 * Debezium counts in milliseconds or microseconds, by the column's precision. Read in the wrong one, a time of our era
 * falls beyond the year 9999 or in the first weeks of 1970. Anything else leaves the unit open.
 */
function unitOf(kind: "time" | "timestamp", forms: Forms): TimeUnit | undefined {
  if (kind === "time") return forms.has("small") && !forms.has("millis") ? 6 : undefined;
  const isMicros = hasAny(forms, ["micros", "recentMicros"]);
  if (forms.has("nanos")) return forms.has("recentMicros") || forms.has("millis") ? undefined : 9;
  if (isMicros === forms.has("millis")) return undefined;
  return isMicros ? 6 : 3;
}

/** Completes an encoding with what the values show. */
function settled(encoding: Encoding, forms: Forms, hasSchema: boolean, unit: TimeUnit | undefined): Encoding {
  const leaf = leafOf(encoding);
  if (leaf.kind === "decimal") {
    const isText = hasAny(forms, ["numeral", "real", ...INTEGERS]);
    const isBase64 = hasAny(forms, ["base64", "padded"]) || (hasSchema && hasAny(forms, TEXTS));
    return withLeaf(encoding, { ...leaf, digitsAre: isText === isBase64 ? undefined : isText ? "text" : "base64" });
  }
  if (hasSchema) return encoding;
  const isCounted = leaf.kind === "timestamp" || (leaf.kind === "instant" && hasAny(forms, INTEGERS));
  const kind = isCounted ? "timestamp" : leaf.kind;
  if (kind === "time" || kind === "timestamp") return withLeaf(encoding, { kind, unit: unit ?? unitOf(kind, forms) });
  return leaf.kind === "text" && forms.has("scaled") ? withLeaf(encoding, { kind: "decimal", scale: 0 }) : encoding;
}

function inferredLeaf(forms: Forms): Encoding {
  if (forms.size === 0) return TEXT;
  if (hasOnly(forms, ["zoned"])) return { kind: "instant" };
  if (hasOnly(forms, ["boolean"])) return { kind: "boolean" };
  if (hasOnly(forms, ["scaled"])) return { kind: "decimal", scale: 0 };
  if (!hasOnly(forms, ["real", ...INTEGERS])) return TEXT;
  if (forms.has("real")) return DOUBLE;
  return forms.has("huge") ? { kind: "decimal", precision: MAX_PRECISION, scale: 0, digitsAre: "text" } : LONG;
}

function inferred(forms: Forms): Encoding {
  const leaf = inferredLeaf(new Set([...forms].filter((form) => form !== "list")));
  return forms.has("list") ? { kind: "list", element: leaf } : leaf;
}

/** The type that a column with none seems to have in the source, and the one that stores it as it is written. */
function disguise({ name, isKey }: Column, forms: Forms): [seeming: string, written: string] | undefined {
  if (forms.has("padded") && hasOnly(forms, ["padded", "base64", "digits"])) return ["decimal(P,S)", "string"];
  if (forms.size === 0 || !hasOnly(forms, INTEGERS)) return undefined;
  if (hasAny(forms, ["millis", "recentMicros"]) && !isKey && !/(^|_)id$/i.test(name)) return ["timestamp", "long"];
  if (!TIME_NAME.test(name) && !TIME_NAME.test(name.toLowerCase())) return undefined;
  return [/time$/i.test(name) ? "time" : hasOnly(forms, ["zero", "withinDay"]) ? "date" : "timestamp", "long"];
}

function refuseDisguises(untyped: readonly Column[], formsOf: (name: string) => Forms, location: string): void {
  const found = untyped.flatMap((column) => {
    const { name } = column;
    const types = disguise(column, formsOf(name));
    return types ? [types.map((type) => `${name}=${type}`)] : [];
  });
  if (found.length === 0) return;
  const flag = (choice: number): string => `--types ${shellWord(found.map((types) => types[choice]).join(","))}`;
  throw new Scd2Error(
    "refused",
    `The records of ${location} have no schema, and some columns look like Debezium's base64 or its counts from 1970. ` +
      `Give the types that they have in the source, such as ${flag(0)}, or store them as they are written with ${flag(1)}.`,
  );
}

/** A column that was all NULL in the first load became text, whatever it is in the source. */
function refuseNumbersAsText({ name }: Column, location: string): never {
  throw new Scd2Error(
    "refused",
    `The column "${name}" is text in the table, and has numbers in ${location}, which may be Debezium's dates or times. ` +
      `Load the table anew with that column's type in --types, or store the digits with --types ${shellWord(`${name}=string`)}.`,
  );
}

/** As in `--types`, for the types whose values do not show them. */
function writtenAs(encoding: Encoding): string | undefined {
  const { kind } = encoding;
  if (kind === "decimal") {
    const type = `decimal(${encoding.precision}, ${encoding.scale})`;
    return decimalOf(type) && isValidDecimal(type) ? type : undefined;
  }
  if (kind === "time" || kind === "timestamp") return encoding.unit ? `${kind}(${encoding.unit})` : kind;
  return kind === "date" ? kind : undefined;
}

/** The unit of earlier loads, unless a value speaks against it: the source's precision may have changed. */
function earlierUnit(earlier: string | undefined, forms: Forms): TimeUnit | undefined {
  const unit = earlier ? declaredUnit("column", { column: earlier }) : undefined;
  const against: Record<TimeUnit, Form[]> = {
    3: earlier?.startsWith("time(") ? ["small"] : ["micros", "recentMicros", "nanos"],
    6: ["millis", "nanos"],
    9: ["millis", "recentMicros"],
  };
  return unit && !hasAny(forms, against[unit]) ? unit : undefined;
}

const mentions = (sql: string | undefined, name: string): boolean => !!sql?.toLowerCase().includes(name.toLowerCase());

function isUnused(name: string, hints: SourceHints): boolean {
  const { deleteWhen, truncateWhen, time } = hints.options ?? {};
  // The presets' own names are no mention.
  const own = [deleteWhen, truncateWhen, time].map((sql) => sql?.replace(/__scd2_\w+/g, ""));
  return !isNeeded(name, hints) && !own.some((sql) => mentions(sql, name));
}

export async function planColumns(
  run: Pick<Run, "notice">,
  session: Session,
  layout: Layout,
  hints: SourceHints,
): Promise<Column[]> {
  const { types, select = [], unchangedMarker } = hints.options ?? {};
  const declared = declaredTypes(types);
  const drafts = [...layout.columns].map(([name, stated]) => {
    const given = declared.get(name.toLowerCase());
    const field = hints.fields?.find((each) => sameName(name, each.name));
    const earlier = field && hints.encodingOf?.(field);
    const isText = !stated && field?.type === "string";
    const type = given ?? (isText && earlier ? declaredTypes({ column: earlier }).get("column") : field?.type);
    const isUntyped = !stated && !given && (!field || (isText && earlier === ""));
    const wanted = isText ? field.type : type;
    return { name, stated, wanted, earlier, isUntyped, known: stated ?? (type && encodingFor(type)) };
  });
  const questions = drafts.flatMap(({ name, stated, known, isUntyped }) => {
    const kind = known && leafOf(known).kind;
    const readsText = isUntyped || (kind === "decimal" && !stated);
    const isOpen = stated ? kind === "decimal" : readsText || /^(text|time|timestamp|instant)$/.test(kind ?? "");
    return isOpen ? [{ name, readsText }] : [];
  });
  const found = await formsIn(session, layout.select, questions, placeholders(unchangedMarker));
  const formsOf = (name: string): Forms => found.get(name) ?? new Set();
  const encoded = drafts.map((draft) => {
    const { name, stated, known, earlier } = draft;
    const unit = declaredUnit(name, types) ?? earlierUnit(earlier, formsOf(name));
    return { ...draft, encoding: known ? settled(known, formsOf(name), !!stated, unit) : inferred(formsOf(name)) };
  });
  const columns = encoded.map(({ name, wanted, known, encoding, isUntyped }) => ({
    name,
    wanted,
    encoding,
    isUntyped,
    written: isUntyped ? (formsOf(name).size === 0 ? "" : undefined) : writtenAs(encoding),
    takesInfinity: select.some((item) => mentions(item, name) && mentions(item, "infinity")),
    isKey: (hints.key ?? hints.options?.key ?? []).some((each) => sameName(name, each)),
    isUnused: isUnused(name, hints),
    hasReals: wanted !== "double" && !!known && leafOf(known).kind === "decimal" && formsOf(name).has("real"),
  }));

  const open = columns.filter(
    ({ name, isUnused }) => !isUnused && !layout.columns.get(name) && !declared.has(name.toLowerCase()),
  );
  const numeric = open.find(
    ({ name, wanted, written }) =>
      wanted === "string" && !written && !formsOf(name).has("list") && hasAny(formsOf(name), INTEGERS),
  );
  if (numeric) refuseNumbersAsText(numeric, layout.location);
  const untyped = open.filter(({ isUntyped }) => isUntyped);
  refuseDisguises(untyped, formsOf, layout.location);
  if (untyped.length > 0) {
    run.notice(
      `The records have no schema, so these columns are taken as they are written: ${untyped.map(({ name }) => name).join(", ")}. ` +
        "If one is a date, a time, a decimal or binary in the source, give its type with --types.",
    );
  }
  return columns;
}
