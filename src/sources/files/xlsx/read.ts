import { Scd2Error } from "../../../errors.ts";
import type { SourceHints } from "../../hints.ts";
import { asDouble, holdsTimes, isNeeded, tableType, wantedType } from "../../hints.ts";
import type { Reader } from "../text/cells.ts";
import { filledCells, HEAD_ROWS, readGrid } from "../text/grid.ts";
import { faultAt, shown } from "../text/limits.ts";
import type { TextColumn } from "../text/text-file.ts";
import { Archive } from "./archive.ts";
import { hasLostDigits, serialText } from "./sheet-values.ts";
import { readWorkbook, type Sheet, type SheetRow, sheetRows, type Workbook } from "./workbook.ts";

/** The most cells that one of its first rows fills. */
async function widthOf(workbook: Workbook, sheet: Sheet): Promise<number> {
  const widths: number[] = [];
  for await (const rows of sheetRows(workbook, sheet)) {
    widths.push(...rows.slice(0, HEAD_ROWS).map((row) => filledCells(row).length));
    if (widths.length >= HEAD_ROWS) break;
  }
  return Math.max(0, ...widths);
}

/** The sheet that is named, or else the only one with a table. One column of notes is no table beside a wider one. */
async function chooseSheet(workbook: Workbook, { notice, hints, file }: Reader): Promise<Sheet | undefined> {
  const names = (sheets: readonly Sheet[]): string => sheets.map(({ name }) => shown(name)).join(", ");
  const wanted = hints.options?.sheet;
  if (wanted !== undefined) {
    const sheet = workbook.sheets.find(({ name }) => name.trim().toLowerCase() === wanted.trim().toLowerCase());
    if (sheet) return sheet;
    const problem = `has no sheet ${shown(wanted)}. Give --sheet one of ${names(workbook.sheets)}.`;
    throw new Scd2Error("usage", `The workbook ${file.location} ${problem}`);
  }
  const visible = workbook.sheets.filter((sheet) => !sheet.hidden);
  if (visible.length === 1) return visible[0];
  const widths = new Map<Sheet, number>();
  for (const sheet of visible) widths.set(sheet, await widthOf(workbook, sheet));
  const wider = (than: number): Sheet[] => visible.filter((sheet) => (widths.get(sheet) ?? 0) > than);
  const tables = wider(1).length > 0 ? wider(1) : wider(0);
  if (tables.length > 1) {
    const problem = `has tables on the sheets ${names(tables)}. Choose one with --sheet.`;
    throw new Scd2Error("refused", `The workbook ${file.location} ${problem}`);
  }
  if (wider(0).length > 1) notice(`Of the sheets of ${file.location}, only ${names(tables)} is read.`);
  return tables[0];
}

function problemOf(
  kind: SheetRow["kinds"][number],
  text: string,
  { name }: TextColumn,
  hints: SourceHints,
): string | undefined {
  if (kind === "error") return `has the error ${shown(text)} in the column "${name}". Correct that cell.`;
  if (kind === "formula")
    return `has a formula with no result in the column "${name}". Open the workbook in Excel, and save it.`;
  if (!hasLostDigits(text) || ["double", "float"].some((type) => type === wantedType(name, hints))) return undefined;
  return (
    `has ${text} in the column "${name}", and Excel keeps only 15 digits of a number. ` +
    `Export that column again as text${tableType(name, hints) ? "" : `, or give ${asDouble(name)} if it is no code`}.`
  );
}

/** Stores the table of one sheet. */
export async function readXlsx(reader: Reader, path: string): Promise<void> {
  const { hints, file } = reader;
  const archive = await Archive.open(path, file.location);
  try {
    const workbook = await readWorkbook(archive);
    const sheet = await chooseSheet(workbook, reader);
    if (!sheet) return;
    let timeColumns: boolean[] | undefined;

    const inspect = (row: SheetRow, columns: readonly (TextColumn | undefined)[]): void => {
      timeColumns ??= columns.map((column) => column !== undefined && holdsTimes(column.name, hints));
      row.kinds.forEach((kind, position) => {
        const [column, text] = [columns[position], row.cells[position] ?? ""];
        if (!column) return;
        if (kind === "number" && timeColumns?.[position]) {
          row.cells[position] = serialText(Number(text), workbook.is1904, false) ?? text;
          return;
        }
        if (kind === "number") {
          column.storesNumbers = true;
          column.storesFractions ||= text.includes(".");
        }
        const problem = problemOf(kind, text, column, hints);
        if (problem && isNeeded(column.name, hints)) throw faultAt(file.location, "row", row.place, problem);
      });
    };
    file.unit = "row";
    await readGrid(reader, { batches: sheetRows(workbook, sheet), inspect });
  } finally {
    archive.close();
  }
}
