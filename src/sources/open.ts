import { rm } from "node:fs/promises";
import { groupBy, mapInPool } from "../collections.ts";
import { blamingFiles } from "../engine/damage.ts";
import { readRowCounts, readShapes, type Shape, type StructShape } from "../engine/footers.ts";
import { parseValue } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Run } from "../run/run.ts";
import { localPathOf } from "../storage/location.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { formatOfFile } from "./files/format.ts";
import type { SourceFile, SourceListing } from "./list.ts";
import type { SourceHints } from "./options.ts";
import { inspectParquet, namesWithCutNanos, type ParquetTraits } from "./parquet.ts";

export type TextFormat = "CSV" | "JSON" | "xlsx";

export interface LocalSourceFile extends SourceFile, ParquetTraits {
  readonly path: string;
  readonly rows: number;
  readonly shape: StructShape;
  /** Set for a converted file: after the columns of `shape`, it stores each row's line in the user's file, up to this. */
  readonly lastLine?: number;
  /** What a converted file was. */
  readonly textFormat?: TextFormat;
}

/** What became known about a column of CSV, JSON and xlsx files, and is lost in their Parquet copies. */
export interface TextColumnFacts {
  /** Whether its type is our choice. */
  readonly inferred: boolean;
  /** The first text such as 007 that was read as a number, and where it is. */
  readonly code?: string;
  /** Set if JSON or a workbook stores some of its values as numbers. Only JSON's fractions may be whole, as 7.0. */
  readonly storedNumbers?: "whole" | "fractions";
}

export interface Source {
  readonly location: string;
  readonly files: readonly LocalSourceFile[];
  /** The type of each column that comes from folder names, by lower-case name. */
  readonly folderTypes: ReadonlyMap<string, string>;
  /** By lower-case name. */
  readonly textColumns: ReadonlyMap<string, TextColumnFacts>;
  /** For a table, the lower-case names of the columns whose types it once inferred from text. */
  readonly inferredInTable?: ReadonlySet<string>;
  /** Removes the downloaded and converted copies. */
  release(): Promise<void>;
}

/** Text, unless every value is a plain number or date: `007` keeps its zeros. */
function folderType(values: readonly (string | null)[]): string {
  const present = values.filter((value) => value !== null);
  const all = (pattern: RegExp): boolean => present.length > 0 && present.every((value) => pattern.test(value));
  if (all(/^(0|-?[1-9]\d{0,8})$/)) return "INTEGER";
  if (all(/^(0|-?[1-9]\d{0,17})$/)) return "BIGINT";
  return present.length > 0 && present.every((value) => parseValue("date", value) !== undefined) ? "DATE" : "VARCHAR";
}

function refuseTwinColumns(columns: readonly Shape[], location: string): void {
  for (const [first, twin] of groupBy(columns, (column) => column.name.toLowerCase()).values()) {
    if (!first || !twin) continue;
    throw new Scd2Error(
      "refused",
      `The file ${location} has the columns "${first.name}" and "${twin.name}", ` +
        "and names match in any letter case. Rename one.",
    );
  }
  for (let column of columns) {
    while (column.kind === "list" || column.kind === "map")
      column = column.kind === "list" ? column.element : column.value;
    if (column.kind === "struct") refuseTwinColumns(column.fields, location);
  }
}

type PlacedFile = Omit<LocalSourceFile, "rows" | "shape"> & { readonly isCopy: boolean };

async function removeCopies(files: readonly PlacedFile[]): Promise<void> {
  await Promise.all(files.filter((file) => file.isCopy).map((file) => rm(file.path, { force: true })));
}

async function fetchFile(run: Run, file: SourceFile): Promise<PlacedFile> {
  const local = file.localPath ?? localPathOf(file.location);
  const path = local ?? run.scratchPath(".parquet");
  if (local === undefined) await run.storage.download(file.location, path);
  return { ...file, path, isCopy: local === undefined };
}

/** Puts a Parquet file in the place of each CSV, JSON or xlsx file. */
async function asParquet(
  run: Run,
  files: readonly PlacedFile[],
  hints: SourceHints,
): Promise<Pick<Source, "textColumns"> & { placed: readonly PlacedFile[] }> {
  const known = await mapInPool(files, FILES_AT_ONCE, async (file) => ({
    ...file,
    format:
      file.localPath === undefined ? await formatOfFile(file.path, file.location, hints.options?.delimiter) : "parquet",
  }));
  const originals = known.filter((file) => file.format !== "parquet");
  if (originals.length === 0) return { placed: files, textColumns: new Map() };
  const { convertFiles } = await import("./files/convert.ts");
  const { converted, textColumns } = await convertFiles(run, originals, hints);
  await removeCopies(originals);
  const copies = new Map(originals.map((file, index) => [file, converted[index]]));
  const placed = known.flatMap((file) => {
    const copy = copies.get(file);
    return file.format === "parquet" ? [file] : copy ? [{ ...file, ...copy, isCopy: true }] : [];
  });
  return { placed, textColumns };
}

/** The columns that the user's file has. */
function withoutLines(shape: StructShape): StructShape {
  return { ...shape, fields: shape.fields.slice(0, -1) };
}

/** Brings a source to the local disk as Parquet, and reads its footers. */
export async function openSource(run: Run, listing: SourceListing, hints: SourceHints = {}): Promise<Source> {
  const { placed, textColumns } = await asParquet(
    run,
    await mapInPool(listing.files, FILES_AT_ONCE, (file) => fetchFile(run, file)),
    hints,
  );
  const traits = await mapInPool(placed, FILES_AT_ONCE, async (file) =>
    file.lastLine === undefined ? inspectParquet(run, file, hints) : {},
  );
  const session = await run.duckdb.session();
  const paths = placed.map((file) => file.path);
  const shapes = await blamingFiles(session, placed, () => readShapes(session, paths));
  const rows = await readRowCounts(session, paths);
  // Files with equal columns keep sharing one shape.
  const ownShapes = new Map([...new Set(shapes.values())].map((shape) => [shape, withoutLines(shape)]));
  const files = placed.map((file, index) => {
    const shape = required(shapes.get(file.path), "a footer");
    return {
      ...file,
      ...traits[index],
      rows: required(rows.get(file.path), "a row count"),
      shape: file.lastLine === undefined ? shape : required(ownShapes.get(shape), "a shape"),
    };
  });
  const cut = new Set<string>();
  for (const [shape, alike] of groupBy(files, (each) => each.shape)) {
    refuseTwinColumns(shape.fields, required(alike[0], "a file").location);
    const isFromSpark = alike.every((file) => file.isFromSpark);
    for (const name of namesWithCutNanos(shape, isFromSpark)) cut.add(name);
  }
  for (const name of cut) {
    run.notice(
      `The column "${name}" holds instants in nanoseconds. Digits below a microsecond, if it has any, are lost.`,
    );
  }
  const folders = groupBy(
    files.flatMap((file) => file.folderValues),
    ([name]) => name.toLowerCase(),
  );
  return {
    location: listing.location,
    files,
    folderTypes: new Map([...folders].map(([name, values]) => [name, folderType(values.map(([, value]) => value))])),
    textColumns,
    release: () => removeCopies(placed),
  };
}
