import { groupBy, mapInPool, sumOf } from "../collections.ts";
import { namingDamage } from "../engine/damage.ts";
import type { Engine } from "../engine/engine.ts";
import { type AlikeFiles, type RawRelation, removeAll } from "../engine/files.ts";
import { readRowCounts, readShapes, type Shape } from "../engine/footers.ts";
import { quoteText } from "../engine/sql.ts";
import { parseValue } from "../engine/value-text.ts";
import { required, Scd2Error } from "../errors.ts";
import { localPathOf } from "../location.ts";
import type { Run } from "../run/run.ts";
import { FILES_AT_ONCE } from "../storage/storage.ts";
import { withoutEmptyBuckets } from "./empty-buckets.ts";
import type { LocalFile } from "./files/format.ts";
import { type Content, formatOfFile, isTyped } from "./files/formats.ts";
import { parquet } from "./files/parquet/format.ts";
import { xlsx } from "./files/xlsx/format.ts";
import type { SourceHints } from "./hints.ts";
import type { SourceFile, SourceListing } from "./list.ts";
import type { LocalSourceFile, Source } from "./source.ts";

export type { Source };

type OpenFile = SourceFile & AlikeFiles["files"][number] & Pick<LocalSourceFile, "rows" | "morePaths">;

const pathsOf = ({ path, morePaths = [] }: Pick<OpenFile, "path" | "morePaths">): string[] => [path, ...morePaths];

interface Files {
  readonly location: string;
  readonly files: readonly OpenFile[];
  readonly folderTypes: ReadonlyMap<string, string>;
}

/** A column inside the file wins over a folder of the same name. */
function folderNames(file: OpenFile): string[] {
  const inFile = new Set(file.shape.fields.map((column) => column.name.toLowerCase()));
  return [...new Set(file.folderValues.map(([name]) => name))].filter((name) => !inFile.has(name.toLowerCase()));
}

function folderConstant(types: Files["folderTypes"], name: string, value: string | null): string {
  return `CAST(${value === null ? "NULL" : quoteText(value)} AS ${required(types.get(name.toLowerCase()), "a type")})`;
}

function folderColumns(source: Files, files: readonly OpenFile[]): AlikeFiles["folders"] {
  return folderNames(required(files[0], "a file")).map((name) => {
    const type = required(source.folderTypes.get(name.toLowerCase()), "a folder's type");
    const values = files.map((file) => file.folderValues.findLast(([each]) => each === name)?.[1] ?? null);
    const constants = values.map((each) => folderConstant(source.folderTypes, name, each));
    return { shape: { kind: "leaf", name, type }, constants };
  });
}

/** Groups the files that have the same columns. */
function alikeFiles(files: readonly OpenFile[]): OpenFile[][] {
  // Spark leaves a file with no rows, and at times no partition folder, for an empty task.
  const withRows = files.filter((file) => file.rows > 0);
  return [...groupBy(withRows.length > 0 ? withRows : files, (file) => file.shape).values()].flatMap((group) => [
    ...groupBy(group, (file) => folderNames(file).join("/")).values(),
  ]);
}

export function readRelations(engine: Engine, source: Files): Promise<RawRelation[]> {
  return mapInPool(alikeFiles(source.files), 1, (alike) => {
    const files = alike.flatMap((file) => pathsOf(file).map((path) => ({ ...file, path })));
    return engine.readFiles({ source: source.location, files, folders: folderColumns(source, files) });
  });
}

/** Text, unless every value is a plain number or date: `007` keeps its zeros. */
function folderType(values: readonly (string | null)[]): string {
  const present = values.filter((value) => value !== null);
  const all = (pattern: RegExp): boolean => present.length > 0 && present.every((value) => pattern.test(value));
  if (all(/^(0|-?[1-9]\d{0,8})$/)) return "INTEGER";
  if (all(/^(0|-?[1-9]\d{0,17})$/)) return "BIGINT";
  return present.length > 0 && present.every((value) => parseValue("date", value) !== undefined) ? "DATE" : "VARCHAR";
}

function folderTypesOf(files: readonly SourceFile[]): Map<string, string> {
  const folders = groupBy(
    files.flatMap((file) => file.folderValues),
    ([name]) => name.toLowerCase(),
  );
  return new Map([...folders].map(([name, values]) => [name, folderType(values.map(([, value]) => value))]));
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

/** The columns that may have digits below a microsecond which the engine cannot see. Spark writes no such digits. */
function namesWithCutNanos(shape: Shape, isFromSpark: boolean): string[] {
  const within = (inner: Shape): string[] => namesWithCutNanos(inner, isFromSpark);
  if (shape.kind === "struct") return shape.fields.flatMap(within);
  const inner = shape.kind === "list" ? [shape.element] : shape.kind === "map" ? [shape.key, shape.value] : [];
  const cuts =
    shape.kind === "leaf" ? shape.cutsNanos || (shape.int96 && !isFromSpark) : inner.flatMap(within).length > 0;
  return cuts ? [shape.name] : [];
}

type PlacedFile = Omit<LocalSourceFile, "rows" | "shape"> & { readonly isCopy: boolean };

function removeCopies(files: readonly PlacedFile[]): Promise<void> {
  return removeAll(files.filter((file) => file.isCopy).flatMap(pathsOf));
}

async function fetchFile(run: Pick<Run, "storage" | "scratchPath">, file: SourceFile): Promise<PlacedFile> {
  const local = file.localPath ?? file.copyPath ?? localPathOf(file.location);
  const path = local ?? run.scratchPath(".parquet");
  if (local === undefined) await run.storage.download(file.location, path);
  return { ...file, path, isCopy: local === undefined };
}

/** A file with its format, or for a zip the files in it. */
async function recognised(
  run: Run,
  file: PlacedFile,
  hints: SourceHints,
): Promise<(PlacedFile & { format: Content })[]> {
  const formatOf = ({ path, location }: LocalFile): Promise<Content> =>
    formatOfFile(path, location, hints.options?.delimiter);
  const format = file.localPath === undefined ? await formatOf(file) : parquet;
  const inside = format === xlsx && (await (await import("./files/zip.ts")).unpackZip(run, file));
  if (!inside) return [{ ...file, format }];
  await removeCopies([file]);
  return mapInPool(inside, 1, async (each) => ({ ...each, isCopy: true, format: await formatOf(each) }));
}

/** Puts a Parquet file in the place of each file that holds anything. */
async function asParquet(
  run: Run,
  files: readonly PlacedFile[],
  hints: SourceHints,
): Promise<Pick<Source, "textColumns" | "textFiltered"> & { placed: readonly PlacedFile[] }> {
  const all = (await mapInPool(files, FILES_AT_ONCE, (file) => recognised(run, file, hints))).flat();
  const known = all.some(({ format }) => format !== parquet) ? withoutEmptyBuckets(run, all) : all;
  const types = folderTypesOf(known);
  const untyped = known.flatMap(({ format, ...file }) => {
    const folders = [...new Map(file.folderValues)].map(([name, value]) => ({
      name,
      sql: folderConstant(types, name, value),
    }));
    return isTyped(format) ? [] : [{ ...file, format, folders }];
  });
  const text =
    untyped.length > 0 ? await (await import("./files/text/convert.ts")).convertFiles(run, untyped, hints) : undefined;
  await removeCopies(untyped);
  const copies = new Map(untyped.map(({ path }, index) => [path, text?.converted[index]]));
  const placed = await mapInPool(known, FILES_AT_ONCE, async ({ format, ...file }) => {
    const made = isTyped(format) ? await format.toParquet(run, file, hints) : copies.get(file.path);
    return made ? [{ ...file, ...made, isCopy: file.isCopy || made.path !== file.path }] : [];
  });
  return { placed: placed.flat(), textColumns: text?.textColumns ?? new Map(), textFiltered: text?.filtered };
}

/** Brings a source to the local disk as Parquet, and reads its footers. */
export async function openSource(run: Run, listing: SourceListing, hints: SourceHints = {}): Promise<Source> {
  const { placed, ...text } = await asParquet(
    run,
    await mapInPool(listing.files, FILES_AT_ONCE, (file) => fetchFile(run, file)),
    hints,
  );
  const session = await run.duckdb.session();
  const paths = placed.map((file) => file.path);
  const shapes = await namingDamage(session, placed, () => readShapes(session, paths));
  const rows = await readRowCounts(session, placed.flatMap(pathsOf));
  // The user's columns, without the lines. Files with equal columns keep sharing one shape.
  const ownShapes = new Map(
    [...new Set(shapes.values())].map((shape) => [shape, { ...shape, fields: shape.fields.slice(0, -1) }]),
  );
  const files = placed.map((file) => {
    const shape = required(shapes.get(file.path), "a footer");
    return {
      ...file,
      rows: file.orc?.rows ?? sumOf(pathsOf(file), (path) => required(rows.get(path), "a row count")),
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
  const { location } = listing;
  const folderTypes = folderTypesOf(files);
  return {
    location,
    files,
    relations: await readRelations(run.engine, { location, files, folderTypes }),
    rows: sumOf(files, (file) => file.rows),
    folderTypes,
    ...text,
    release: () => removeCopies(placed),
  };
}
