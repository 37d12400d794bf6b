import { createRequire } from "node:module";
import type { Field as ArrowField, Data } from "apache-arrow";
import type { MappedField } from "../../iceberg/name-mapping.ts";

const arrow: typeof import("apache-arrow") = createRequire(import.meta.url)("apache-arrow");
const { DataType, TimeUnit } = arrow;

/** Text, binary and uuid values are bytes, decimals are unscaled, and times are microseconds. */
export type Extreme = number | bigint | Buffer;

/** What one leaf column of a file holds. */
export interface ColumnSummary {
  /** Inside a list or map, where writers disagree on what to count. */
  readonly repeated: boolean;
  values: number;
  nulls: number;
  nans: number;
  min?: Extreme;
  max?: Extreme;
}

interface Place {
  readonly mapping: readonly MappedField[] | undefined;
  readonly repeated: boolean;
  /** The structs around a column. Where one is NULL, so is the column. */
  readonly parents: readonly Data[];
}

type Present = (index: number) => boolean;

/** Adds up the decoded pieces of one file. */
export class FileSummary {
  rows = 0;
  /** By field id. */
  readonly columns = new Map<number, ColumnSummary>();
  readonly #mapping: readonly MappedField[] | undefined;

  constructor(mapping: readonly MappedField[] | undefined) {
    this.#mapping = mapping;
  }

  add(ipcStream: Uint8Array): void {
    for (const batch of arrow.RecordBatchReader.from(ipcStream)) {
      this.rows += batch.numRows;
      this.#addChildren(batch.data, { mapping: this.#mapping, repeated: false, parents: [] });
    }
  }

  /** `names` are those of the name mapping, where they are not the file's own. */
  #addChildren(data: Data, place: Place, names: readonly string[] = []): void {
    for (const [index, field] of (data.type.children as ArrowField[]).entries()) {
      const child = data.children[index];
      const mapped = place.mapping?.find((each) => each.names.includes(names[index] ?? field.name));
      const id = field.metadata.get("PARQUET:field_id") ?? mapped?.["field-id"];
      if (child && id !== undefined) this.#addColumn(Number(id), child, { ...place, mapping: mapped?.fields });
    }
  }

  #addColumn(id: number, data: Data, place: Place): void {
    const inside: Place = { ...place, repeated: true, parents: [] };
    const [entries] = data.children;
    if (!entries) this.#addLeaf(id, data, place);
    else if (DataType.isStruct(data.type)) this.#addChildren(data, { ...place, parents: [...place.parents, data] });
    else if (DataType.isMap(data.type)) this.#addChildren(entries, inside, ["key", "value"]);
    else this.#addChildren(data, inside, ["element"]);
  }

  #addLeaf(id: number, data: Data, place: Place): void {
    const summary = this.columns.get(id) ?? { repeated: place.repeated, values: 0, nulls: 0, nans: 0 };
    this.columns.set(id, summary);
    summary.values += data.length;
    const nullable = [...place.parents, data].filter((each) => each.nullCount > 0);
    const present: Present = (index) => nullable.every((each) => each.getValid(index));
    const scan = nullable.length === 0 ? () => true : present;
    if (DataType.isNull(data.type)) summary.nulls += data.length;
    else if (DataType.isUtf8(data.type) || DataType.isBinary(data.type)) addPackedBytes(summary, data, scan);
    else addValues(summary, data.length, scan, readerOf(data));
  }
}

export function precedes(a: Extreme, b: Extreme): boolean {
  if (typeof a === "object" && typeof b === "object") return a.compare(b) < 0;
  return a < b || (a === 0 && Object.is(a, -0) && Object.is(b, 0));
}

function widen(summary: ColumnSummary, value: Extreme): void {
  if (summary.min === undefined || precedes(value, summary.min)) summary.min = value;
  if (summary.max === undefined || precedes(summary.max, value)) summary.max = value;
}

function addValues(summary: ColumnSummary, length: number, present: Present, read: (index: number) => Extreme): void {
  for (let index = 0; index < length; index++) {
    if (!present(index)) {
      summary.nulls++;
      continue;
    }
    const value = read(index);
    if (Number.isNaN(value)) summary.nans++;
    else widen(summary, value);
  }
}

/** Compares the values where they lie: a Buffer for each would take ten times as long. */
function addPackedBytes(summary: ColumnSummary, data: Data, present: Present): void {
  const bytes: Uint8Array = data.values;
  const offsets: Int32Array = data.valueOffsets;
  const before = (a: number, b: number): boolean => {
    const [endA = 0, endB = 0] = [offsets[a + 1], offsets[b + 1]];
    let atA = offsets[a] ?? 0;
    let atB = offsets[b] ?? 0;
    for (; atA < endA && atB < endB; atA++, atB++) {
      if (bytes[atA] !== bytes[atB]) return (bytes[atA] ?? 0) < (bytes[atB] ?? 0);
    }
    return atB < endB;
  };
  let least = -1;
  let greatest = -1;
  for (let index = 0; index < data.length; index++) {
    if (!present(index)) summary.nulls++;
    else if (least < 0) least = greatest = index;
    else if (before(index, least)) least = index;
    else if (before(greatest, index)) greatest = index;
  }
  if (least < 0) return;
  for (const index of [least, greatest])
    widen(summary, Buffer.from(bytes.subarray(offsets[index], offsets[index + 1])));
}

function readerOf(data: Data): (index: number) => Extreme {
  const { type, values } = data;
  if (DataType.isDictionary(type)) {
    const words = (data.dictionary?.data ?? []).flatMap((part) => {
      const read = readerOf(part);
      return Array.from({ length: part.length }, (_, index) => (part.getValid(index) ? read(index) : 0));
    });
    return (index) => words[Number(values[index])] ?? 0;
  }
  if (DataType.isDecimal(type)) return decimalReader(values, type.bitWidth);
  if (DataType.isTimestamp(type) || DataType.isTime(type)) {
    if (type.unit === TimeUnit.MILLISECOND) return (index) => BigInt(values[index]) * 1000n;
    if (type.unit === TimeUnit.NANOSECOND) return (index) => values[index] / 1000n;
    return (index) => values[index];
  }
  if (DataType.isInt(type) || DataType.isFloat(type) || DataType.isDate(type)) return (index) => values[index];
  const vector = arrow.makeVector(data);
  return DataType.isBool(type) ? (index) => Number(vector.get(index)) : (index) => Buffer.from(vector.get(index));
}

function decimalReader(words: Uint32Array, bitWidth: number): (index: number) => Extreme {
  const view = new DataView(words.buffer, words.byteOffset, words.byteLength);
  if (bitWidth === 32) return (index) => view.getInt32(index * 4, true);
  if (bitWidth === 64) return (index) => view.getBigInt64(index * 8, true);
  return (index) => {
    const at = (index * bitWidth) / 8;
    return (view.getBigInt64(at + 8, true) << 64n) | view.getBigUint64(at, true);
  };
}
