import { groupBy } from "../collections.ts";
import { type Dialect, DUCKDB } from "../engine/dialect.ts";
import { RESERVED_PREFIX } from "../engine/duckdb/address.ts";
import type { LeafShape, Shape } from "../engine/footers.ts";
import { perFile, quoteName, quoteText, readParquetByPosition } from "../engine/sql.ts";
import { required } from "../errors.ts";
import type { LocalSourceFile, Source } from "./open.ts";

/** The file that a source row came from, and its number there, from 1: in a text file, its line. */
export const SOURCE_FILE = `${RESERVED_PREFIX}file`;
export const SOURCE_ROW = `${RESERVED_PREFIX}row`;

/** Files with the same columns, read as they are. */
export interface RawRelation {
  /** The first file, for messages. */
  readonly location: string;
  readonly columns: readonly Shape[];
  /** Has `SOURCE_FILE` and `SOURCE_ROW` too. */
  readonly select: string;
  readonly dialect: Dialect;
}

/** A source that a cluster reads. Of its files, the local disk has the footers at most. */
export interface RemoteSource extends Source {
  readonly relations: readonly RawRelation[];
  /** How many rows the relations must have, where that is known. */
  readonly rows: number | undefined;
}

export function isRemote(source: Source): source is RemoteSource {
  return "relations" in source;
}

/** A column inside the file wins over a folder of the same name. */
function folderNames(file: LocalSourceFile): string[] {
  const inFile = new Set(file.shape.fields.map((column) => column.name.toLowerCase()));
  return [...new Set(file.folderValues.map(([name]) => name))].filter((name) => !inFile.has(name.toLowerCase()));
}

/** The columns that alike files get from their folders, each with its SQL constant for each file. */
export function folderColumns(
  source: Source,
  files: readonly LocalSourceFile[],
): { shape: LeafShape; constants: string[] }[] {
  return folderNames(required(files[0], "a file")).map((name) => {
    const type = required(source.folderTypes.get(name.toLowerCase()), "a folder's type");
    const values = files.map((file) => file.folderValues.findLast(([each]) => each === name)?.[1] ?? null);
    const constants = values.map((each) => `CAST(${each === null ? "NULL" : quoteText(each)} AS ${type})`);
    return { shape: { kind: "leaf", name, type }, constants };
  });
}

/** Writers have long agreed on how these are ordered. They have erred with decimals, NaN and INT96. */
const SOUNDLY_BOUNDED = /^(BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|DATE|TIME.*|VARCHAR|BLOB)$/;

/** The engine answers conditions from a file's bounds, without a look at the rows. It knows no bounds of a TRY. */
function storedValue(column: Shape, index: number, hasOldBounds: boolean): string {
  const isSound = !hasOldBounds && column.kind === "leaf" && !column.int96 && SOUNDLY_BOUNDED.test(column.type);
  return isSound ? `c${index}` : `TRY(c${index})`;
}

function relationOf(source: Source, files: readonly LocalSourceFile[]): RawRelation {
  const first = required(files[0], "a file");
  const stored = first.shape.fields;
  const hasLines = first.lastLine !== undefined;
  const folders = folderColumns(source, files);
  const hasOldBounds = files.some((file) => file.hasOldBounds);
  const columns = [
    ...stored.map((column, index) => `${storedValue(column, index, hasOldBounds)} AS ${quoteName(column.name)}`),
    ...folders.map(({ shape, constants }) => `${perFile(constants)} AS ${quoteName(shape.name)}`),
    `${perFile(files.map((file) => quoteText(file.location)))} AS ${SOURCE_FILE}`,
    `${hasLines ? `c${stored.length}` : "file_row_number + 1"} AS ${SOURCE_ROW}`,
  ];
  const paths = files.map((file) => file.path);
  return {
    location: first.location,
    columns: [...stored, ...folders.map(({ shape }) => shape)],
    select: `SELECT ${columns.join(", ")} FROM ${readParquetByPosition(paths, stored.length + (hasLines ? 1 : 0))}`,
    dialect: DUCKDB,
  };
}

/** Groups the files that have the same columns. */
export function alikeFiles(files: readonly LocalSourceFile[]): LocalSourceFile[][] {
  // Spark leaves a file with no rows, and at times no partition folder, for an empty task.
  const withRows = files.filter((file) => file.rows > 0);
  return [...groupBy(withRows.length > 0 ? withRows : files, (file) => file.shape).values()].flatMap((group) => [
    ...groupBy(group, (file) => folderNames(file).join("/")).values(),
  ]);
}

/** A remote source is always read whole. */
export function rawRelations(source: Source, files: readonly LocalSourceFile[] = source.files): RawRelation[] {
  return isRemote(source) ? [...source.relations] : alikeFiles(files).map((group) => relationOf(source, group));
}
