// An ORC file's columns, and what its writer meant by their times.
import { mapInPool } from "../../../collections.ts";
import type { Shape } from "../../../engine/footers.ts";
import { isValidDecimal } from "../../../engine/types.ts";
import { Scd2Error } from "../../../errors.ts";
import type { IcebergType } from "../../../iceberg/types.ts";
import { FILES_AT_ONCE } from "../../../storage/storage.ts";
import { hiveAcidTable } from "../../list.ts";
import { damagedOrc, type OrcFile } from "./file.ts";
import { CALENDAR, KIND, type OrcType, SPARK_TYPE } from "./messages.ts";

export interface OrcColumn {
  readonly id: number;
  readonly name: string;
  readonly type: OrcType;
  readonly children: readonly OrcColumn[];
}

export const INSTANT = "TIMESTAMP WITH TIME ZONE";

/** The SQL types that ORC has as they are. */
export const PLAIN_KINDS: Readonly<Record<string, number>> = {
  BOOLEAN: KIND.boolean,
  TINYINT: KIND.byte,
  SMALLINT: KIND.short,
  INTEGER: KIND.int,
  BIGINT: KIND.long,
  FLOAT: KIND.float,
  DOUBLE: KIND.double,
  VARCHAR: KIND.string,
  BLOB: KIND.binary,
  DATE: KIND.date,
};

const CLICKHOUSE_TYPES = ["Bool", "Int8", "Int16", "Int32", "Int64", "Float32", "Float64", "String", "String"];

/** For a kind up to `binary`, or a decimal. */
export function clickHouseType({ kind, precision, scale = 0 }: OrcType): string {
  return `Nullable(${CLICKHOUSE_TYPES[kind] ?? `Decimal(${precision}, ${scale})`})`;
}

const ACID_COLUMNS = "operation,originaltransaction,bucket,rowid,currenttransaction,row";

/** The columns under the names that the file gives them. */
export function storedColumns({ footer, location }: OrcFile): readonly OrcColumn[] {
  let next = 0;
  function columnAt(id: number, name: string): OrcColumn {
    const type = footer.types[id];
    if (!type || id !== next++) throw damagedOrc(location, "its types form no tree");
    const children = (type.subtypes ?? []).map((child, index) => columnAt(child, type.fieldNames?.[index] ?? ""));
    return { id, name, type: { ...type, kind: type.kind ?? KIND.boolean }, children };
  }
  const { type, children } = columnAt(0, "");
  if (type.kind !== KIND.struct || children.length === 0) {
    throw new Scd2Error("refused", `The file ${location} has no columns. Leave it out of the source.`);
  }
  if (children.map(({ name }) => name.toLowerCase()).join() === ACID_COLUMNS) throw hiveAcidTable(location);
  return children;
}

/** Hive before 2.0 kept the names in its metastore alone. */
export function isUnnamed(file: OrcFile): boolean {
  return storedColumns(file).every(({ name }, index) => name === `_col${index}`);
}

/** DuckDB would rename the second of two. */
function withDistinctNames(columns: readonly OrcColumn[], { location }: OrcFile): readonly OrcColumn[] {
  const names = columns.map(({ name }) => name.toLowerCase());
  const bad = columns.find(({ name }, index) => name === "" || names.indexOf(name.toLowerCase()) < index);
  if (!bad) return columns;
  const what = bad.name
    ? `two columns named "${bad.name}", and names match in any letter case`
    : "a column with no name";
  throw new Scd2Error("refused", `The file ${location} has ${what}. Rename it.`);
}

/** The columns, with `names` for those that have none. */
export function namedColumns(file: OrcFile, names: readonly string[] | undefined): readonly OrcColumn[] {
  const columns = storedColumns(file);
  if (!isUnnamed(file)) return withDistinctNames(columns, file);
  // A file from before a table gained columns has only the first ones.
  if (names && names.length >= columns.length) {
    return withDistinctNames(
      columns.map((column, index) => ({ ...column, name: names[index] ?? column.name })),
      file,
    );
  }
  throw new Scd2Error(
    "usage",
    `The file ${file.location} has no names for its columns, only _col0 to _col${columns.length - 1}, as an old Hive ` +
      `writes them. Give --columns all ${columns.length} in the table's order, without the partition columns.`,
  );
}

export function sparkTypeOf({ type }: OrcColumn): string | undefined {
  return type.attributes?.find(({ key }) => key === SPARK_TYPE)?.value;
}

/** ORC's timestamp is a clock time, which Spark uses for its instants. */
export function isMarkedInstant(column: OrcColumn): boolean {
  return column.type.kind === KIND.timestamp && sparkTypeOf(column) === "timestamp";
}

/** For a column that is to hold clock times, a marked instant is what its writer's clock showed, as Hive reads it. */
export function isReadAsInstant(column: OrcColumn, wanted: IcebergType | undefined): boolean {
  return column.type.kind === KIND.instant || (isMarkedInstant(column) && wanted !== "timestamp" && wanted !== "date");
}

function leafType(column: OrcColumn): string | undefined {
  const { kind, precision, scale = 0 } = column.type;
  if (kind === KIND.instant || isMarkedInstant(column)) return INSTANT;
  if (kind === KIND.timestamp || (kind === KIND.long && sparkTypeOf(column) === "timestamp_ntz")) return "TIMESTAMP";
  if (kind === KIND.varchar || kind === KIND.char) return "VARCHAR";
  if (kind !== KIND.decimal) return Object.keys(PLAIN_KINDS).find((name) => PLAIN_KINDS[name] === kind);
  return isValidDecimal(`decimal(${precision},${scale})`) ? `DECIMAL(${precision},${scale})` : undefined;
}

/** A type that no table can hold is a leaf with words for a type. */
export function shapeOf(column: OrcColumn): Shape {
  const { name, type } = column;
  const fields = column.children.map(shapeOf);
  const [first, second] = fields;
  if (type.kind === KIND.struct && first) return { kind: "struct", name, fields };
  if (type.kind === KIND.list && first) return { kind: "list", name, element: first };
  if (type.kind === KIND.map && first && second) return { kind: "map", name, key: first, value: second };
  return { kind: "leaf", name, type: leafType(column) ?? unsupported(column) ?? "" };
}

/** Words for a column's own type, if no table can hold it. */
export function unsupported(column: OrcColumn): string | undefined {
  const { type, children } = column;
  if (type.kind === KIND.union) return "a union";
  if (children.length > 0 || leafType(column)) return undefined;
  if (type.kind === KIND.struct) return "a struct without fields";
  return type.kind === KIND.decimal ? "a decimal without a precision" : `a type of ORC's number ${type.kind}`;
}

export const withinColumn = (column: OrcColumn): OrcColumn[] => [column, ...column.children.flatMap(withinColumn)];

/** The first version of the Java library that Hive 3.1 had. */
const ORC_135 = 6;

export const isFromJava = ({ footer }: OrcFile): boolean => !footer.writer;
export const isFromSpark = ({ footer }: OrcFile): boolean =>
  footer.metadata.some(({ key }) => key === "org.apache.spark.version");

/** Java counts days before 1582-10-15 by the Julian calendar. Hive 3.1 does not, and its files do not say so. */
export function calendarOf(file: OrcFile): "hybrid" | "proleptic" | "unknown" {
  const { calendar } = file.footer;
  if (calendar) return calendar === CALENDAR.hybrid ? "hybrid" : "proleptic";
  if (!isFromJava(file)) return "proleptic";
  return isFromSpark(file) || (file.postScript.writerVersion ?? 0) < ORC_135 ? "hybrid" : "unknown";
}

const isUtc = (zone: string): boolean => /^((Etc\/)?(UTC|UCT|GMT|Universal|Zulu)([+-]00?(:00)?)?|Z)$/.test(zone);

/** The zone in which its timestamps were written. Hive before 1.2 names none. */
export async function writerZone(file: OrcFile): Promise<string | undefined> {
  const footers = await mapInPool(file.footer.stripes, FILES_AT_ONCE, file.stripeFooter);
  const [zone, another] = new Set(
    footers.flatMap(({ timeZone }) => (!timeZone ? [] : isUtc(timeZone) ? "UTC" : timeZone)),
  );
  if (another === undefined) return zone;
  throw new Scd2Error(
    "refused",
    `The file ${file.location} has parts that were written in ${zone} and in ${another}. Write it again in one zone.`,
  );
}
