// Avro's records, arrays, maps, enums and unions, as the engine's types.

import { quoteName } from "../../../engine/sql.ts";
import { MAX_NESTING } from "../text/limits.ts";
import { type Leaf, leafReading, printText, type Reading, Unfit } from "./values.ts";

export type Schema = string | Schema[] | Definition;

interface Definition extends Leaf {
  readonly name?: string;
  readonly namespace?: string;
  readonly fields?: readonly { readonly name: string; readonly type: Schema }[];
  readonly symbols?: readonly string[];
  readonly items?: Schema;
  readonly values?: Schema;
}

interface Scope {
  /** By full name. Undefined while a type's own members are read. */
  readonly named: Map<string, Reading | undefined>;
  readonly namespace: string;
  readonly depth: number;
}

type Member = readonly [name: string, reading: Reading];
type Struct = Reading & { readonly members: readonly Member[] };

const structType = (members: readonly Member[]): string =>
  `STRUCT(${members.map(([name, { sql }]) => `${quoteName(name)} ${sql}`).join(", ")})`;

function recordLayout(readings: readonly Pick<Reading, "layout">[], name?: string): unknown {
  return { type: "record", name, fields: readings.map(({ layout }, index) => ({ name: `f${index}`, type: layout })) };
}

function struct(members: readonly Member[]): Struct {
  if (members.length === 0) throw new Unfit("a record with no fields");
  if (new Set(members.map(([name]) => name.toLowerCase())).size < members.length) {
    throw new Unfit("two fields whose names differ only in letter case");
  }
  const printers = members.map(([name, { print }], index) => {
    const [label, field] = [`${JSON.stringify(name)}:`, `f${index}`];
    return (record: Record<string, never>): string => {
      try {
        return label + print(record[field] as never);
      } catch (error) {
        throw error instanceof Unfit ? new Unfit(`${error.message} in "${name}"`) : error;
      }
    };
  });
  return {
    members,
    layout: recordLayout(members.map(([, reading]) => reading)),
    sql: structType(members),
    print: (record) => `{${printers.map((print) => print(record)).join(",")}}`,
  };
}

/** As a list of entries, since avsc would take a key such as `__proto__` for no key. */
function map(values: Reading): Reading {
  return {
    layout: { type: "array", items: recordLayout([{ layout: "bytes" }, values]) },
    sql: `MAP(VARCHAR, ${values.sql})`,
    print(entries: { f0: Buffer; f1: never }[]) {
      const printed = new Map(entries.map(({ f0, f1 }) => [printText(f0), values.print(f1)]));
      if (printed.size < entries.length) throw new Unfit("a map with one key twice");
      return `{${[...printed].map(([key, value]) => `${key}:${value}`).join(",")}}`;
    },
  };
}

let unions = 0;

/** Several types beside null become a struct of `member0`, `member1` and so on, as in Spark. */
function union(branches: readonly Reading[]): Reading {
  const others = branches.filter(({ layout }) => layout !== "null");
  const [only] = others.length > 0 ? others : branches;
  if (only && others.length < 2) {
    const print = (value: never): string => (value === null ? "null" : only.print(value));
    return { layout: branches.map(({ layout }) => layout), sql: only.sql, print };
  }
  // avsc tells such branches apart by their names, which must differ from all others.
  const prefix = `union${unions++}_`;
  const members = others.map((reading, index): Member => [`member${index}`, reading]);
  const layouts = members.map(([name, reading]) => recordLayout([reading], prefix + name));
  return {
    layout: branches.map(({ layout }) => (layout === "null" ? layout : layouts.shift())),
    sql: structType(members),
    print(value: Record<string, { f0: never } | undefined> | null) {
      const present = members.flatMap(([name, { print }]) => {
        const branch = value?.[prefix + name];
        return branch ? `{"${name}":${print(branch.f0)}}` : [];
      });
      return present[0] ?? "null";
    },
  };
}

function enumeration(symbols: readonly string[]): Reading {
  return {
    layout: "int",
    sql: "VARCHAR",
    print(index: number) {
      if (symbols[index] === undefined) throw new Error("an enum has no such symbol");
      return JSON.stringify(symbols[index]);
    },
  };
}

function defined(schema: Definition, scope: Scope): Reading {
  const { type, fields = [], symbols = [], items = "", values = "" } = schema;
  const inner = (part: Schema): Reading => readingOf(part, { ...scope, depth: scope.depth + 1 });
  if (type === "record") return struct(fields.map((field) => [field.name, inner(field.type)]));
  if (type === "enum") return enumeration(symbols);
  if (type === "map") return map(inner(values));
  if (type !== "array") return leafReading(schema) ?? readingOf(type, scope);
  const { layout, sql, print } = inner(items);
  return {
    layout: { type, items: layout },
    sql: `${sql}[]`,
    print: (list: never[]) => `[${list.map((item) => print(item)).join(",")}]`,
  };
}

function readingOf(schema: Schema, scope: Scope): Reading {
  const { named, namespace, depth } = scope;
  if (depth > MAX_NESTING) throw new Unfit(`types that nest deeper than the limit of ${MAX_NESTING} levels`);
  if (Array.isArray(schema)) return union(schema.map((branch) => readingOf(branch, scope)));
  const fullName = (name: string, space: string): string => (name.includes(".") || !space ? name : `${space}.${name}`);
  if (typeof schema === "string") {
    const name = [fullName(schema, namespace), schema].find((each) => named.has(each));
    const reading = name === undefined ? leafReading({ type: schema }) : named.get(name);
    if (reading) return reading;
    throw name === undefined
      ? new Error(`its type ${schema} is unknown`)
      : new Unfit(`a type that holds itself, ${name}`);
  }
  if (schema.name === undefined || !["record", "enum", "fixed"].includes(schema.type)) return defined(schema, scope);
  const name = fullName(schema.name, schema.namespace ?? namespace);
  named.set(name, undefined);
  const reading = defined(schema, { ...scope, namespace: name.replace(/\.?[^.]*$/, "") });
  named.set(name, reading);
  return reading;
}

/** A file's schema. Its members are the columns. */
export function recordReading(schema: Schema): Struct {
  const reading = readingOf(schema, { named: new Map(), namespace: "", depth: 0 });
  if ("members" in reading) return reading as Struct;
  throw new Unfit("values that are not records");
}
