import { readFile as readWhole } from "node:fs/promises";
import { Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { FILES_AT_ONCE } from "../../../storage/storage.ts";
import { checkFileOptions, type SourceHints } from "../../hints.ts";
import type { Filtered } from "../../source.ts";
import type { CellFormat } from "../format.ts";
import { formatOfText, type Packer } from "../formats.ts";
import { Cells, type Reader } from "./cells.ts";
import { bytesOf, decodeText } from "./decode.ts";
import { type FolderValues, filterCells } from "./filter.ts";
import { Forecast } from "./forecast.ts";
import { CHUNK_BYTES, SAMPLE_CHARACTERS } from "./limits.ts";
import { type ColumnPlan, type TextColumnFacts, typeName } from "./plan.ts";
import type { Stored } from "./profile.ts";
import type { TextColumn, TextFile } from "./text-file.ts";
import { type Converted, writeTyped } from "./write.ts";

interface Original {
  readonly location: string;
  readonly path: string;
  readonly size: number;
  readonly format: CellFormat | "text" | Packer;
  readonly folders: FolderValues;
}

async function headOf(chunks: AsyncIterator<string>): Promise<string> {
  let head = "";
  while (head.length < SAMPLE_CHARACTERS) {
    const next = await chunks.next();
    if (next.done) break;
    head += next.value;
  }
  return head;
}

/** The bytes of a small text. If they cannot be read, the file's turn shows why. */
async function readAhead({ path, format, size }: Original): Promise<Buffer | undefined> {
  return format === "text" && size > 0 && size < CHUNK_BYTES ? readWhole(path).catch(() => undefined) : undefined;
}

/** Stores a file's cells, and returns the name of its format. */
async function readFile(
  reader: Reader,
  { path, location, format }: Original,
  whole: Buffer | undefined,
): Promise<string> {
  if (typeof format !== "string") return format.readCells(reader, path).then(() => format.name);
  const notify = (remark: string): void => reader.notice(`The file ${location} ${remark}`);
  const text = decodeText(
    whole ? [whole] : bytesOf(path, location, format),
    location,
    reader.hints.options ?? {},
    notify,
  );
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
  const stored = { session, cells, files, hints };
  const forecast = new Forecast(run, stored);
  const { where, unchangedMarker, keepPrevious } = hints.options ?? {};
  // These need the text of every row.
  if ([where, unchangedMarker, keepPrevious, hints.rejects].every((each) => each === undefined))
    cells.shortcut = forecast;
  try {
    // One after another, small files would spend most of their time in waiting.
    const ahead = originals.slice(0, FILES_AT_ONCE).map(readAhead);
    for (const [number, original] of originals.entries()) {
      const next = originals[number + FILES_AT_ONCE];
      if (next) ahead.push(readAhead(next));
      const { location } = original;
      const file: TextFile = { number, location, unit: "line", columns: [], rows: 0, characters: 0, lastPlace: 0 };
      files.push(file);
      file.format = await readFile(
        { hints, cells, file, notice: (message) => run.notice(message) },
        original,
        await ahead.shift(),
      );
    }
    await cells.finish();
    completeSparseFiles(stored);
    if (cells.columns.length === 0) {
      throw new Scd2Error("refused", `The file ${files[0]?.location} is empty. Check the export that wrote it.`);
    }
    const folders = originals.map((original) => original.folders);
    const filtered = where === undefined ? undefined : await filterCells(stored, where, folders);
    const plans = await forecast.plans();
    report(run, plans);
    const converted = await writeTyped({ ...stored, run, plans });
    return {
      converted,
      filtered,
      textColumns: new Map([...plans].map(([{ name }, plan]) => [name.toLowerCase(), plan])),
    };
  } finally {
    await cells.remove();
  }
}
