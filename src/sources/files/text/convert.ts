import { stat } from "node:fs/promises";
import { copyParquet, holdsFloats } from "../../../engine/duckdb/copy-parquet.ts";
import { quoteName, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { sqlType } from "../../../engine/types.ts";
import { required, Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { KEPT } from "../../feeds/changes.ts";
import { checkFileOptions, type SourceHints } from "../../hints.ts";
import { keptList } from "../../kept.ts";
import type { Filtered } from "../../source.ts";
import type { CellFormat } from "../format.ts";
import { formatOfText, type Packer } from "../formats.ts";
import { Cells, type Reader, type TextColumn, type TextFile, writerOptions } from "./cells.ts";
import { bytesOf, decodeText } from "./decode.ts";
import { type FolderValues, filterCells } from "./filter.ts";
import { SAMPLE_CHARACTERS } from "./limits.ts";
import { type ColumnPlan, planColumns, type TextColumnFacts, typeName } from "./plan.ts";
import type { Stored } from "./profile.ts";

interface Original {
  readonly location: string;
  readonly path: string;
  readonly format: CellFormat | "text" | Packer;
  readonly folders: FolderValues;
}

/** A Parquet file whose last column is each row's line in the original. */
interface Converted {
  readonly path: string;
  readonly lastLine: number;
  readonly textFormat?: string;
  /** Memory is planned by it, and the original's says little. */
  readonly size: number;
}

/** Keeps a row group of long texts within memory, and lets the readers of a large file share it. */
const ROW_GROUP_BYTES = 32e6;
const BYTES_A_CELL = 16;
const MAX_ROW_GROUP = 122_880;

async function headOf(chunks: AsyncIterator<string>): Promise<string> {
  let head = "";
  while (head.length < SAMPLE_CHARACTERS) {
    const next = await chunks.next();
    if (next.done) break;
    head += next.value;
  }
  return head;
}

/** Stores a file's cells, and returns the name of its format. */
async function readFile(reader: Reader, { path, location, format }: Original): Promise<string> {
  if (typeof format !== "string") return format.readCells(reader, path).then(() => format.name);
  const notify = (remark: string): void => reader.notice(`The file ${location} ${remark}`);
  const text = decodeText(bytesOf(path, location, format), location, reader.hints.options ?? {}, notify);
  try {
    const head = await headOf(text);
    const found = formatOfText(head, location);
    await found.readText(reader, head, text);
    return found.name;
  } finally {
    await text.return(undefined);
  }
}

/** Every sparse file has the names of all. One with no records has the table's. */
function completeSparseFiles({ cells, files, hints }: Stored): void {
  const sparse = files.filter((file) => file.isSparse);
  const [first] = sparse;
  let columns = [...new Set(sparse.flatMap((file) => file.columns))];
  if (first && cells.columns.length === 0) {
    const names = [...(hints.fields ?? []).map(({ name }) => name), hints.options?.time, hints.options?.atColumn];
    columns = [...new Set(names.flatMap((name) => (name && hints.fields ? [cells.column(name, first)] : [])))];
  }
  for (const file of sparse) file.columns = columns;
}

function report(run: Pick<Run, "notice">, plans: ReadonlyMap<TextColumn, ColumnPlan>): void {
  const inferred = [...plans]
    .filter(([, plan]) => plan.inferred)
    .map(([{ name }, { type }]) => `${name}=${typeName(type)}`);
  if (inferred.length > 0) run.notice(`Inferred types, which --types overrides: ${inferred.join(", ")}.`);
  for (const { remark } of plans.values()) if (remark) run.notice(remark);
}

async function writeTyped(
  run: Pick<Run, "scratchPath">,
  { session, cells, hints: { rejects } }: Stored,
  file: TextFile,
  plans: ReadonlyMap<TextColumn, ColumnPlan>,
): Promise<Converted> {
  const path = run.scratchPath(".parquet");
  const values = file.columns.map((column) => {
    const { type, value } = required(plans.get(column), "a column's plan");
    return `CAST(${value} AS ${sqlType(type)}) AS ${quoteName(column.name)}`;
  });
  const keeping = file.columns.flatMap((column) => {
    const condition = cells.isKept(file, column);
    return condition === undefined ? [] : [[column.name, condition] as const];
  });
  if (keeping.length > 0) values.push(`${keptList(session, keeping)} AS ${KEPT}`);
  const rowBytes = BYTES_A_CELL * values.length + cells.characters / (cells.rows || 1);
  const rowGroup = Math.min(MAX_ROW_GROUP, Math.ceil(ROW_GROUP_BYTES / rowBytes));
  const leftOut = rejects && !rejects.key ? rejects.records.filter(({ location }) => location === file.location) : [];
  // A join in place of the list would not keep the rows in order.
  const kept = leftOut.length > 0 ? `WHERE NOT list_contains([${leftOut.map(({ place }) => place)}], place)` : "";
  await copyParquet(session, {
    select: `SELECT ${values.join(", ")}, place AS ${RESERVED_PREFIX}line
      FROM (${cells.ofFile(file, file.columns)}) ${kept}`,
    path,
    options: `${writerOptions(values.length)}, ROW_GROUP_SIZE ${rowGroup}`,
    mayHoldFloats: [...plans.values()].some(({ type }) => holdsFloats(sqlType(type))),
  });
  return { path, lastLine: file.lastPlace, textFormat: file.format, size: (await stat(path)).size };
}

/**
 * Turns files of cells into Parquet in the scratch folder, with one type for each column over them all.
 * A file that holds nothing gives undefined, unless all are so.
 */
export async function convertFiles(
  run: Run,
  originals: readonly Original[],
  hints: SourceHints,
): Promise<{ textColumns: Map<string, TextColumnFacts>; converted: (Converted | undefined)[]; filtered?: Filtered }> {
  checkFileOptions(hints.options ?? {});
  const session = await run.duckdb.session();
  const cells = new Cells(run, session, hints.options);
  const files: TextFile[] = [];
  try {
    for (const [number, original] of originals.entries()) {
      const file: TextFile = { number, location: original.location, unit: "line", columns: [], lastPlace: 0 };
      files.push(file);
      file.format = await readFile({ hints, cells, file, notice: (message) => run.notice(message) }, original);
    }
    await cells.finish();
    const stored = { session, cells, files, hints };
    completeSparseFiles(stored);
    if (cells.columns.length === 0) {
      throw new Scd2Error("refused", `The file ${files[0]?.location} is empty. Check the export that wrote it.`);
    }
    const where = hints.options?.where;
    const folders = originals.map((original) => original.folders);
    const filtered = where === undefined ? undefined : await filterCells(stored, where, folders);
    const plans = await planColumns(stored);
    report(run, plans);
    const converted: (Converted | undefined)[] = [];
    for (const file of files) {
      converted.push(file.columns.length > 0 ? await writeTyped(run, stored, file, plans) : undefined);
    }
    return {
      converted,
      filtered,
      textColumns: new Map([...plans].map(([{ name }, plan]) => [name.toLowerCase(), plan])),
    };
  } finally {
    await cells.remove();
  }
}
