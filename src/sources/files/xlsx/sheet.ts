import type { GridRow } from "../text/header.ts";
import { faultAt, MAX_RECORD_CHARACTERS, TOO_LONG } from "../text/limits.ts";
import type { XmlVisitor } from "./archive.ts";
import { PLAIN_NUMBER, styledText, unescapeText } from "./sheet-values.ts";
import type { Sheet, Workbook } from "./workbook.ts";

const MAX_SHEET_BYTES = 2e9;

export interface SheetRow extends GridRow {
  /** By position, for the cells that are a bare number, an error, or a formula with no stored result. */
  readonly kinds: ("number" | "error" | "formula" | undefined)[];
}

/** Excel's last column, XFD. */
const SHEET_COLUMNS = 16_384;

function positionOf(reference: string): number {
  let number = 0;
  for (const letter of /^[A-Z]*/.exec(reference)?.[0] ?? "") number = number * 26 + letter.charCodeAt(0) - 64;
  return number - 1;
}

/** A sheet's rows, with each cell as text. */
export async function* sheetRows(workbook: Workbook, sheet: Sheet): AsyncGenerator<SheetRow[]> {
  const { archive, texts, styles, is1904 } = workbook;
  const rows: SheetRow[] = [];
  let row: SheetRow = { place: 0, cells: [], kinds: [] };
  let cell: Readonly<Record<string, string>> = {};
  let stored: string | undefined;
  let [position, characters] = [-1, 0];
  let [inValue, inPhonetics, isFormula, isInline] = [false, false, false, false];

  function valueOfCell(): [string | undefined, SheetRow["kinds"][number]?] {
    const isText = isInline || cell.t === "str" || cell.t === "inlineStr";
    if (isFormula && (stored === undefined || (stored === "" && !isText))) return ["=", "formula"];
    if (!stored) return [undefined];
    if (isText) return [unescapeText(stored)];
    if (cell.t === "e") return [stored, "error"];
    if (cell.t === "b") return [String(stored === "1" || stored === "true")];
    const style = styles[Number(cell.s ?? 0)] ?? PLAIN_NUMBER;
    if (cell.t === "d")
      return [stored.replace(/Z$/, "").replace(style.kind === "date" ? /T00:00:00(\.0+)?$/ : /$/, "")];
    if (cell.t !== "s")
      return [styledText(stored.trim(), style, is1904), style.kind === "number" ? "number" : undefined];
    const text = texts[Number(stored)];
    if (text === undefined) throw new Error(`row ${row.place} refers to a text that it lacks`);
    return [text];
  }

  function closeCell(): void {
    const [text, kind] = valueOfCell();
    if (!text) return;
    if (position < row.cells.length || position >= SHEET_COLUMNS) throw new Error(`row ${row.place} is out of order`);
    characters += text.length;
    if (characters > MAX_RECORD_CHARACTERS)
      throw faultAt(archive.location, "row", row.place, `${TOO_LONG} Shorten it.`);
    while (row.cells.length < position) row.cells.push(null);
    row.cells.push(text);
    if (kind) row.kinds[position] = kind;
  }

  const visitor: XmlVisitor = {
    open(name, attributes): void {
      // Some writers repeat an inline text as the cell's value, before or after it.
      inValue = !inPhonetics && (name === "t" || (name === "v" && !isInline));
      if (inValue) stored ??= "";
      else if (name === "is") [stored, isInline] = ["", true];
      else if (name === "c") {
        [cell, stored, isFormula, isInline] = [attributes, undefined, false, false];
        position = attributes.r ? positionOf(attributes.r) : position + 1;
      } else if (name === "row") {
        const place = attributes.r ? Number(attributes.r) : row.place + 1;
        if (!Number.isSafeInteger(place) || place <= row.place) throw new Error(`row ${place} is out of order`);
        [row, position, characters] = [{ place, cells: [], kinds: [] }, -1, 0];
      } else if (name === "f") isFormula = true;
      else if (name === "rPh") inPhonetics = true;
    },
    text(more): void {
      if (inValue) stored += more;
    },
    close(name): void {
      inValue = false;
      if (name === "c") closeCell();
      else if (name === "row" && row.cells.length > 0) rows.push(row);
      else if (name === "rPh") inPhonetics = false;
    },
  };
  for await (const _ of archive.walk(sheet.part, visitor, MAX_SHEET_BYTES)) yield rows.splice(0);
}
