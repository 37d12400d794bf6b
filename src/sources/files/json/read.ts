import { sameName } from "../../hints.ts";
import { type Rejects, reject } from "../../rejects.ts";
import type { Reader } from "../text/cells.ts";
import { type JsonShape, MAX_MEMBERS } from "../text/json-shape.ts";
import { faultAt, shown } from "../text/limits.ts";
import { JsonParser, type JsonRecord, type JsonValue, type PlainRecord, printJson } from "./parser.ts";
import { plainRecord } from "./plain.ts";

function observe(shape: JsonShape, value: JsonValue): void {
  if (value === null) return;
  if (typeof value === "string") shape.strings = true;
  else if (typeof value === "boolean") shape.booleans = true;
  else if (Array.isArray(value)) {
    shape.items ??= {};
    for (const item of value) observe(shape.items, item);
  } else if (value instanceof Map) {
    shape.members ??= new Map();
    for (const [name, member] of value) {
      if (shape.members.size > MAX_MEMBERS) return;
      const inner = shape.members.get(name) ?? {};
      shape.members.set(name, inner);
      observe(inner, member);
    }
  } else {
    const { digits } = value;
    const point = digits.indexOf(".");
    const scale = /[eENI]/.test(digits) ? Number.POSITIVE_INFINITY : point < 0 ? 0 : digits.length - point - 1;
    shape.numbers ??= { whole: 0, scale: 0 };
    shape.numbers.whole = Math.max(shape.numbers.whole, point < 0 ? digits.length : point);
    shape.numbers.scale = Math.max(shape.numbers.scale, scale);
  }
}

/** Rejects a bad line. Its key is passed on if the line names it once: it may be two records that have run together. */
function withoutFault(record: JsonRecord, location: string, rejects: Rejects | undefined): JsonRecord | undefined {
  const { place, members, fault } = record;
  if (!fault) return record;
  const { error, line } = fault;
  reject(rejects, { location, place, error, record: line });
  const key = rejects?.key;
  if (!key) return undefined;
  const isSure = (name: string): boolean =>
    key.some((each) => sameName(each, name)) && line.split(JSON.stringify(name)).length === 2;
  return { place, members: new Map([...members].filter(([name]) => isSure(name))) };
}

/** Stores a file's records. A name that a record lacks is NULL. */
export async function readJson(
  { cells, file, hints }: Reader,
  head: string,
  rest: AsyncIterable<string>,
): Promise<void> {
  const parser = new JsonParser(file.location, hints.rejects !== undefined);
  const marker = hints.options?.unchangedMarker;
  const positions = new Map<string, number>();
  let expected: string | undefined;
  Object.assign(file, { isSparse: true, usesPoint: true, unit: head.trimStart().startsWith("[") ? "record" : "line" });

  function positionOf(name: string, place: number): number {
    if (!/^[^\0]+$/.test(name)) {
      throw faultAt(file.location, file.unit, place, `has the name ${shown(name)}, which no column can. Rename it.`);
    }
    const column = cells.column(name, file);
    column.emptyIsText = true;
    if (!file.columns.includes(column)) file.columns.push(column);
    positions.set(name, file.columns.indexOf(column));
    return file.columns.indexOf(column);
  }

  function textsOf({ place, members }: JsonRecord): { place: number; texts: (string | null)[] } {
    const texts: (string | null)[] = [];
    for (const [name, value] of members) {
      const position = positions.get(name) ?? positionOf(name, place);
      const column = file.columns[position];
      if (!column || texts[position] !== undefined) {
        throw faultAt(file.location, file.unit, place, `has ${shown(name)} in two letter cases. Rename one.`);
      }
      column.json ??= {};
      // A list holds the marker as its only element.
      const plain =
        marker !== undefined && Array.isArray(value) && value.length === 1 && value[0] === marker ? marker : value;
      const text = plain === null || typeof plain === "string" ? plain : printJson(plain);
      if (text !== marker) observe(column.json, value);
      texts[position] = text;
    }
    return { place, texts };
  }

  /** Lets the parser pass the records that are like those so far. */
  function expectAlike(): void {
    if (!cells.takesSparseLines || positions.size !== file.columns.length) return;
    const source = plainRecord([...positions].map(([name, position]) => [name, file.columns[position]?.json ?? {}]));
    if (source !== expected) parser.plain = source === undefined ? undefined : new RegExp(source, "y");
    expected = source;
  }

  async function store(records: readonly (JsonRecord | PlainRecord)[]): Promise<void> {
    const width = file.columns.length;
    const sound = records.map((each) => ("groups" in each ? each : withoutFault(each, file.location, hints.rejects)));
    const rows = sound.map((each) => (each && "members" in each ? textsOf(each) : each));
    if (file.columns.length === 0) return;
    if (file.columns.length > width) await cells.begin(file);
    for (const row of rows) {
      if (row && "groups" in row) cells.addSpelt(file, row.place, row.groups);
      else if (row) cells.add(file, row.place, row.texts);
    }
    await cells.flush(file);
    expectAlike();
  }

  await store(parser.push(head, false));
  for await (const more of rest) await store(parser.push(more, false));
  await store(parser.push("", true));
}
