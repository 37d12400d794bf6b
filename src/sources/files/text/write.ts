// Cells as typed Parquet files in the scratch folder.

import { stat } from "node:fs/promises";
import { groupBy, mapInPool, sumOf } from "../../../collections.ts";
import { BATCH_ROWS } from "../../../engine/duckdb/copy.ts";
import { copyParquet, holdsFloats } from "../../../engine/duckdb/copy-parquet.ts";
import { quoteName, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { sqlType } from "../../../engine/types.ts";
import { required } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { FILES_AT_ONCE } from "../../../storage/storage.ts";
import { KEPT } from "../../feeds/changes.ts";
import { keptList } from "../../kept.ts";
import { writerOptions } from "./piece.ts";
import type { ColumnPlan } from "./plan.ts";
import type { Stored } from "./profile.ts";
import type { TextColumn, TextFile } from "./text-file.ts";

export interface Planned extends Stored {
  readonly run: Pick<Run, "scratchPath" | "duckdb">;
  readonly plans: ReadonlyMap<TextColumn, ColumnPlan>;
}

/** Parquet whose last column is each row's line in the original. */
export interface Converted {
  readonly path: string;
  /** The files that hold the rest of its rows. */
  readonly morePaths: readonly string[];
  readonly lastLine: number;
  readonly textFormat?: string;
  /** Memory is planned by it, and the original's says little. */
  readonly size: number;
}

export const LINE = `${RESERVED_PREFIX}line`;
const NUMBER = `${RESERVED_PREFIX}number`;

/** Keeps a row group of long texts within memory, and lets the readers of a large file share it. */
const ROW_GROUP_BYTES = 32e6;
const BYTES_A_CELL = 16;
const MAX_ROW_GROUP = 122_880;
/** Each file of a COPY has a writer of its own, with buffers for each column. */
const SHARED_COLUMNS = 2000;
/** A set is sorted and held whole, in a worker's share of the memory. */
const SHARED_CHARACTERS = 2e6;

export function typedValue({ type, value }: ColumnPlan): string {
  return `CAST(${value} AS ${sqlType(type)})`;
}

function selectList({ session, cells, plans }: Planned, file: TextFile): string {
  const values = file.columns.map(
    (column) => `${typedValue(required(plans.get(column), "a column's plan"))} AS ${quoteName(column.name)}`,
  );
  const keeping = file.columns.flatMap((column) => {
    const condition = cells.isKept(file, column);
    return condition === undefined ? [] : [[column.name, condition] as const];
  });
  if (keeping.length > 0) values.push(`${keptList(session, keeping)} AS ${KEPT}`);
  return `${values.join(", ")}, place AS ${LINE}`;
}

/** Writes a SELECT of a file's typed columns. */
export async function writeRows(planned: Planned, file: TextFile, select: string, path: string): Promise<void> {
  const { session, cells, plans } = planned;
  const rowBytes = BYTES_A_CELL * (file.columns.length + 1) + cells.characters / (cells.rows || 1);
  const rowGroup = Math.min(MAX_ROW_GROUP, Math.ceil(ROW_GROUP_BYTES / rowBytes));
  await copyParquet(session, {
    select,
    path,
    options: `${writerOptions(file.columns.length + 1)}, ROW_GROUP_SIZE ${rowGroup}`,
    mayHoldFloats: [...plans.values()].some(({ type }) => holdsFloats(sqlType(type))),
  });
}

/** The places of the file's rejected records that are not passed on. */
function leftOut({ hints: { rejects } }: Stored, file: TextFile): number[] {
  const records = rejects && !rejects.key ? rejects.records : [];
  return records.filter(({ location }) => location === file.location).map(({ place }) => place);
}

function writeFile(planned: Planned, file: TextFile): Promise<string[]> {
  const places = leftOut(planned, file);
  // A join in place of the list would not keep the rows in order.
  const kept = places.length > 0 ? `WHERE NOT list_contains([${places}], place)` : "";
  return mapInPool(planned.cells.partsOf(file), 1, async (part) => {
    if ("path" in part) return part.path;
    const path = planned.run.scratchPath(".parquet");
    await writeRows(planned, file, `SELECT ${selectList(planned, file)} FROM (${part.select}) ${kept}`, path);
    return path;
  });
}

/** Small files of the same columns, in sets that one statement can write. */
function smallSets(planned: Planned): TextFile[][] {
  const isSmall = (file: TextFile): boolean =>
    file.rows > 0 && file.rows < BATCH_ROWS && !planned.cells.hasTyped(file) && leftOut(planned, file).length === 0;
  const sets: TextFile[][] = [];
  const alike = groupBy(planned.files.filter(isSmall), (file) => `${file.isSparse} ${file.columns.map((c) => c.sql)}`);
  for (const files of alike.values()) {
    let [rows, columns, characters] = [BATCH_ROWS, 0, 0];
    for (const file of files) {
      [rows, columns, characters] = [rows + file.rows, columns + file.columns.length, characters + file.characters];
      if (rows > BATCH_ROWS || columns > SHARED_COLUMNS || characters > SHARED_CHARACTERS) {
        [rows, columns, characters] = [file.rows, file.columns.length, file.characters];
        sets.push([]);
      }
      sets.at(-1)?.push(file);
    }
  }
  return sets.filter((set) => set.length > 1);
}

/** Returns each file's number and path. A file with no rows gets none. */
async function writeSet(planned: Planned, files: readonly TextFile[]): Promise<[number, string][]> {
  const first = required(files[0], "a file");
  const written = await copyParquet(planned.session, {
    select: `SELECT ${selectList(planned, first)}, file AS ${NUMBER}
      FROM (${planned.cells.ofFiles(files, first.columns)}) AS cells ORDER BY cells.file, cells.place`,
    path: planned.run.scratchPath(".files"),
    options: `${writerOptions(Number.POSITIVE_INFINITY)}, PARTITION_BY (${NUMBER}), RETURN_STATS`,
    mayHoldFloats: false,
  });
  return written.map(({ filename, partition_keys }) => [Number(partition_keys?.[0]?.value), filename]);
}

/** By file. One that has no columns gives undefined. */
export async function writeTyped(planned: Planned): Promise<(Converted | undefined)[]> {
  const sets = await planned.run.duckdb.sideBySide(smallSets(planned), (set, session) =>
    writeSet({ ...planned, session }, set),
  );
  const shared = new Map(sets.flat());
  const written = await mapInPool(planned.files, 1, async (file) => {
    const path = shared.get(file.number);
    return { file, paths: path ? [path] : file.columns.length > 0 ? await writeFile(planned, file) : [] };
  });
  return mapInPool(written, FILES_AT_ONCE, async ({ file, paths }) => {
    const [path, ...morePaths] = paths;
    if (path === undefined) return undefined;
    const size = sumOf(await Promise.all(paths.map((each) => stat(each))), (each) => each.size);
    return { path, morePaths, lastLine: file.lastPlace, textFormat: file.format, size };
  });
}
