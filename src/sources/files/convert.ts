import { stat } from "node:fs/promises";
import { RESERVED_PREFIX } from "../../engine/duckdb/address.ts";
import { copyParquet, holdsFloats } from "../../engine/duckdb/copy-parquet.ts";
import { quoteName } from "../../engine/sql.ts";
import { sqlType } from "../../engine/types.ts";
import { required, Scd2Error } from "../../errors.ts";
import type { Run } from "../../run/run.ts";
import type { Source, TextFormat } from "../open.ts";
import { checkFileOptions, type SourceHints } from "../options.ts";
import { Cells, type TextColumn, type TextFile, writerOptions } from "./cells.ts";
import { headOf, openCsv } from "./csv.ts";
import type { GridRow } from "./csv-parser.ts";
import { bytesOf, decodeText } from "./decode.ts";
import type { Format } from "./format.ts";
import { type Reader, readGrid } from "./grid.ts";
import { isJson, readJson } from "./json.ts";
import { faultAt } from "./limits.ts";
import { type ColumnPlan, planColumns, typeName } from "./plan.ts";
import type { Stored } from "./survey.ts";

export interface Original {
  readonly location: string;
  readonly path: string;
  readonly format: Format;
}

/** A Parquet file whose last column is each row's line in the original. */
export interface Converted {
  readonly path: string;
  readonly lastLine: number;
  readonly textFormat: TextFormat;
  /** Memory is planned by it, and the original's says little. */
  readonly size: number;
}

/** Keeps a row group of long texts within memory, and lets the readers of a large file share it. */
const ROW_GROUP_BYTES = 32e6;
const BYTES_A_CELL = 16;
const MAX_ROW_GROUP = 122_880;

async function readText(reader: Reader, { path, location, format }: Original): Promise<void> {
  const { run, hints, file } = reader;
  const options = hints.options ?? {};
  const notify = (remark: string): void => run.notice(`The file ${location} ${remark}`);
  const text = decodeText(bytesOf(path, location, format === "gzip"), location, options, notify);
  try {
    const head = await headOf(text);
    if (isJson(head, location)) return await readJson(reader, head, text);
    const { delimiter, batches } = openCsv(head, text, location, options);
    file.usesPoint = delimiter === ",";
    const inspect = ({ place, cells }: GridRow, columns: readonly unknown[]): void => {
      if (cells.length >= columns.length) return;
      const counts = `has ${cells.length} of the header's ${columns.length} cells`;
      throw faultAt(location, "line", place, `${counts}. Complete or delete it, or give --header-row or --delimiter.`);
    };
    await readGrid(reader, { batches, inspect });
  } finally {
    await text.return(undefined);
  }
}

/** A record leaves out what is NULL, so every JSON file has the names of all. One with no records has the table's. */
function completeJsonFiles({ cells, files, hints }: Stored): void {
  const json = files.filter((file) => file.isJson);
  const [first] = json;
  let columns = [...new Set(json.flatMap((file) => file.columns))];
  if (first && cells.columns.length === 0) {
    const names = [...(hints.fields ?? []).map(({ name }) => name), hints.options?.time];
    columns = [...new Set(names.flatMap((name) => (name && hints.fields ? [cells.column(name, first)] : [])))];
  }
  for (const file of json) file.columns = columns;
}

function report(run: Run, plans: ReadonlyMap<TextColumn, ColumnPlan>): void {
  const inferred = [...plans]
    .filter(([, plan]) => plan.inferred)
    .map(([{ name }, { type }]) => `${name}=${typeName(type)}`);
  if (inferred.length > 0) run.notice(`Inferred types, which --types overrides: ${inferred.join(", ")}.`);
  for (const { remark } of plans.values()) if (remark) run.notice(remark);
}

async function writeTyped(
  run: Run,
  { session, cells }: Stored,
  file: TextFile,
  plans: ReadonlyMap<TextColumn, ColumnPlan>,
): Promise<Converted> {
  const path = run.scratchPath(".parquet");
  const values = file.columns.map((column) => {
    const { type, value } = required(plans.get(column), "a column's plan");
    return `CAST(${value} AS ${sqlType(type)}) AS ${quoteName(column.name)}`;
  });
  const rowBytes = BYTES_A_CELL * values.length + cells.characters / (cells.rows || 1);
  const rowGroup = Math.min(MAX_ROW_GROUP, Math.ceil(ROW_GROUP_BYTES / rowBytes));
  await copyParquet(session, {
    select: `SELECT ${values.join(", ")}, place AS ${RESERVED_PREFIX}line FROM (${cells.ofFile(file, file.columns)})`,
    path,
    options: `${writerOptions(values.length)}, ROW_GROUP_SIZE ${rowGroup}`,
    mayHoldFloats: [...plans.values()].some(({ type }) => holdsFloats(sqlType(type))),
  });
  return {
    path,
    lastLine: file.lastPlace,
    textFormat: file.isJson ? "JSON" : file.unit === "row" ? "xlsx" : "CSV",
    size: (await stat(path)).size,
  };
}

/**
 * Turns CSV, JSON and xlsx files into Parquet in the scratch folder, with one type for each column over them all.
 * A file that holds nothing gives undefined, unless all are so.
 */
export async function convertFiles(
  run: Run,
  originals: readonly Original[],
  hints: SourceHints,
): Promise<Pick<Source, "textColumns"> & { converted: (Converted | undefined)[] }> {
  checkFileOptions(hints.options ?? {});
  const session = await run.duckdb.session();
  const cells = new Cells(run, session);
  const files: TextFile[] = [];
  try {
    for (const [number, original] of originals.entries()) {
      const file: TextFile = { number, location: original.location, unit: "line", columns: [], lastPlace: 0 };
      const reader = { run, hints, cells, file };
      files.push(file);
      if (original.format === "workbook") await (await import("./xlsx/read.ts")).readXlsx(reader, original.path);
      else await readText(reader, original);
    }
    await cells.finish();
    const stored = { session, cells, files, hints };
    completeJsonFiles(stored);
    if (cells.columns.length === 0) {
      throw new Scd2Error("refused", `The file ${files[0]?.location} is empty. Check the export that wrote it.`);
    }
    const plans = await planColumns(stored);
    report(run, plans);
    const converted: (Converted | undefined)[] = [];
    for (const file of files) {
      converted.push(file.columns.length > 0 ? await writeTyped(run, stored, file, plans) : undefined);
    }
    return { converted, textColumns: new Map([...plans].map(([{ name }, plan]) => [name.toLowerCase(), plan])) };
  } finally {
    await cells.remove();
  }
}
