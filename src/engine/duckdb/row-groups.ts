// Takes out of a Parquet footer the row groups that cannot hold a wanted row. No reader of it can then reach them.
import { type FileMetaData, parquetSchema, type SchemaElement } from "hyparquet";
import { deserializeTCompactProtocol, readVarInt, readZigZagBigInt } from "hyparquet/src/thrift.js";
import { required } from "../../errors.ts";
import { fieldType } from "../../iceberg/schema.ts";
import type { IcebergType, RangeFilter, TableMetadata, Value } from "../../iceberg/types.ts";
import { asBuffer, decodeValue, encodeValue, typeName } from "../../iceberg/values.ts";
import { decimalOf } from "../types.ts";
import { varint } from "./varint.ts";

/** Rows that do not pass every filter are not needed. */
export interface WantedRows {
  readonly metadata: TableMetadata;
  readonly filters: readonly RangeFilter[];
  /** Where they lie, by the location of each file for which that is known. */
  readonly spans?: ReadonlyMap<string, readonly Span[]>;
}

/** Positions in a file. */
export interface Span {
  readonly first: bigint;
  readonly last: bigint;
}

/** The rows of a copy that come before `end` lie `skipped` rows later in the whole file. */
export interface Stretch {
  readonly end: number;
  readonly skipped: number;
}

interface Chosen {
  readonly groups: FileMetaData["row_groups"];
  readonly footer: Buffer;
  readonly stretches: readonly Stretch[];
}

/** By the field numbers of parquet.thrift. The library's own reading of bounds rounds decimals and times. */
interface RawGroup {
  readonly /** columns: meta_data: statistics */ field_1?: readonly { field_3?: { field_12?: RawBounds } }[];
}

interface RawBounds {
  readonly /** max_value */ field_5?: Uint8Array;
  readonly /** min_value */ field_6?: Uint8Array;
}

/** A value in a form that is ordered as Parquet's bounds are. */
type Comparable = bigint | Uint8Array;

function isAfter(a: Comparable | undefined, b: Comparable | undefined): boolean {
  if (a === undefined || b === undefined) return false;
  return typeof a === "bigint" || typeof b === "bigint" ? a > b : Buffer.compare(a, b) > 0;
}

function comparable(type: IcebergType, value: Value | undefined): Comparable | undefined {
  if (value === undefined || typeof value === "bigint") return value;
  return typeof value === "number" ? BigInt(value) : encodeValue(type, value);
}

function integerOf(bytes: Uint8Array): bigint | undefined {
  if (bytes.length === 4) return BigInt(asBuffer(bytes).readInt32LE());
  return bytes.length === 8 ? asBuffer(bytes).readBigInt64LE() : undefined;
}

/** Undefined unless the column holds the type's values in their usual form. */
function boundReader(
  type: IcebergType,
  column: SchemaElement,
): ((bound: Uint8Array) => Comparable | undefined) | undefined {
  const { logical_type: logical, converted_type: converted } = column;
  const isInteger = column.type === "INT32" || column.type === "INT64";
  const asBytes = (bound: Uint8Array): Uint8Array => bound;
  switch (typeName(type)) {
    case "int":
    case "long":
      return isInteger && (converted ? converted.startsWith("INT_") : !logical) ? integerOf : undefined;
    case "date":
      return converted === "DATE" ? integerOf : undefined;
    case "timestamp":
    case "timestamptz":
      return logical?.type === "TIMESTAMP" && logical.unit === "MICROS" ? integerOf : undefined;
    case "decimal":
      if (converted !== "DECIMAL" || (column.scale ?? 0) !== decimalOf(String(type))?.scale) return undefined;
      return isInteger ? integerOf : (bound) => decodeValue(type, bound) as bigint;
    case "string":
      return converted === "UTF8" ? asBytes : undefined;
    case "uuid":
      return logical?.type === "UUID" ? asBytes : undefined;
    case "binary":
    case "fixed":
      return column.type?.endsWith("BYTE_ARRAY") && !converted && !logical ? asBytes : undefined;
    default:
      return undefined;
  }
}

/** Whether a row group may hold a row that passes the filter. Undefined if the footer cannot tell. */
function groupTest(
  footer: FileMetaData,
  metadata: TableMetadata,
  filter: RangeFilter,
): ((group: RawGroup) => boolean) | undefined {
  const type = fieldType(metadata, filter.fieldId);
  const column = parquetSchema(footer).children.find(({ element }) => element.field_id === filter.fieldId)?.element;
  const read = type && column && !filter.orNull && boundReader(type, column);
  if (!read) return undefined;
  const index = footer.schema.filter((element) => element.type).indexOf(column);
  const ranges = (filter.oneOf?.map((value) => [value, value]) ?? [[filter.min, filter.max]]).map((ends) =>
    ends.map((end) => comparable(type, end)),
  );
  return (group) => {
    const bounds = group.field_1?.[index]?.field_3?.field_12;
    const [lower, upper] = [bounds?.field_6, bounds?.field_5].map((bound) => (bound?.length ? read(bound) : undefined));
    return ranges.some(([min, max]) => !isAfter(lower, max) && !isAfter(min, upper));
  };
}

/** In compact Thrift, the header of a field that follows its predecessor, and of a list of structures. */
const NEXT = { i32: 0x15, i64: 0x16, list: 0x19 };
const STRUCTS = 0x0c;
const LONG_LIST = 15;

function listHeader(size: number): number[] {
  return size < LONG_LIST ? [(size << 4) | STRUCTS] : [(LONG_LIST << 4) | STRUCTS, ...varint(size)];
}

interface Parts {
  /** The version and the schema. */
  readonly head: Buffer;
  readonly groups: readonly { readonly value: RawGroup; readonly bytes: Buffer }[];
  readonly rest: Buffer;
}

/** Undefined unless the footer starts as every known writer's does: version, schema, row count, row groups. */
function split(bytes: Buffer): Parts | undefined {
  const reader = { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
  const comes = (header: number): boolean => bytes[reader.offset++] === header;
  function structs(): Parts["groups"] {
    const size = reader.view.getUint8(reader.offset++) >> 4;
    return Array.from({ length: size === LONG_LIST ? readVarInt(reader) : size }, () => {
      const start = reader.offset;
      return { value: deserializeTCompactProtocol(reader) as RawGroup, bytes: bytes.subarray(start, reader.offset) };
    });
  }
  if (!comes(NEXT.i32)) return undefined;
  readVarInt(reader);
  if (!comes(NEXT.list)) return undefined;
  structs();
  const head = bytes.subarray(0, reader.offset);
  if (!comes(NEXT.i64)) return undefined;
  readZigZagBigInt(reader);
  return comes(NEXT.list) ? { head, groups: structs(), rest: bytes.subarray(reader.offset) } : undefined;
}

/** `footer` is `bytes`, parsed. Undefined if every row group is needed. */
export function chooseRowGroups(
  location: string,
  footer: FileMetaData,
  bytes: Buffer,
  wanted: WantedRows,
): Chosen | undefined {
  const tests = wanted.filters.flatMap((filter) => groupTest(footer, wanted.metadata, filter) ?? []);
  const spans = wanted.spans?.get(location);
  const parts = spans || tests.length > 0 ? split(bytes) : undefined;
  if (!parts) return undefined;
  const groups: Chosen["groups"] = [];
  const kept: Buffer[] = [];
  const stretches: Stretch[] = [];
  let [rows, skipped] = [0, 0];
  for (const [index, group] of footer.row_groups.entries()) {
    const raw = required(parts.groups[index], "a row group");
    const [start, end] = [rows + skipped, rows + skipped + Number(group.num_rows)];
    const isWanted =
      (spans?.some(({ first, last }) => first < end && last >= start) ?? true) &&
      tests.every((mayMatch) => mayMatch(raw.value));
    if (!isWanted) {
      skipped += Number(group.num_rows);
      continue;
    }
    rows += Number(group.num_rows);
    if (stretches.at(-1)?.skipped === skipped) stretches.pop();
    stretches.push({ end: rows, skipped });
    groups.push(group);
    kept.push(raw.bytes);
  }
  if (groups.length === footer.row_groups.length) return undefined;
  const counts = Buffer.from([NEXT.i64, ...varint(2 * rows), NEXT.list, ...listHeader(kept.length)]);
  return { groups, stretches, footer: Buffer.concat([parts.head, counts, ...kept, parts.rest]) };
}
