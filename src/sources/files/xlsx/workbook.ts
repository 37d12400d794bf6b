import { Scd2Error } from "../../../errors.ts";
import type { GridRow } from "../text/grid-row.ts";
import { faultAt, MAX_RECORD_CHARACTERS, TOO_LONG } from "../text/limits.ts";
import type { Archive, XmlVisitor } from "./archive.ts";
import { type NumberStyle, numberStyle, PLAIN_NUMBER, styledText, unescapeText } from "./sheet-values.ts";

export interface Sheet {
  readonly name: string;
  readonly part: string;
  readonly hidden: boolean;
}

/** What all the sheets of a workbook share. */
export interface Workbook {
  readonly archive: Archive;
  readonly sheets: readonly Sheet[];
  readonly is1904: boolean;
  readonly texts: readonly string[];
  readonly styles: readonly NumberStyle[];
}

async function readTexts(archive: Archive, part: string): Promise<string[]> {
  const texts: string[] = [];
  let [text, inText, inPhonetics] = ["", false, false];
  await archive.read(part, {
    open(name): void {
      inText = name === "t";
      if (name === "rPh") inPhonetics = true;
    },
    text(more): void {
      if (inText && !inPhonetics) text += more;
    },
    close(name): void {
      inText = false;
      if (name === "rPh") inPhonetics = false;
      if (name !== "si") return;
      texts.push(unescapeText(text));
      text = "";
    },
  });
  return texts;
}

async function readStyles(archive: Archive, part: string): Promise<NumberStyle[]> {
  const codes = new Map<string | undefined, string | undefined>();
  const ids: string[] = [];
  let list = "";
  await archive.read(part, {
    open(name, { numFmtId, formatCode }): void {
      if (["numFmts", "cellStyleXfs", "cellXfs", "dxfs"].includes(name)) list = name;
      if (name === "numFmt" && list === "numFmts") codes.set(numFmtId, formatCode);
      if (name === "xf" && list === "cellXfs") ids.push(numFmtId ?? "0");
    },
  });
  return ids.map((id) => numberStyle(Number(id), codes.get(id)));
}

export async function readWorkbook(archive: Archive): Promise<Workbook> {
  const main = (await archive.links("")).find(({ kind }) => kind === "officeDocument")?.target ?? "xl/workbook.xml";
  if (!archive.has(main) || !/workbook[^/]*\.xml$/i.test(main)) {
    throw new Scd2Error(
      "refused",
      `The file ${archive.location} is a zip, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.`,
    );
  }
  const links = await archive.links(main);
  const sheets: Sheet[] = [];
  let is1904 = false;
  await archive.read(main, {
    open(tag, attributes): void {
      if (tag === "workbookPr") is1904 ||= /^(1|true)$/.test(attributes.date1904 ?? "");
      if (tag !== "sheet") return;
      const id = Object.entries(attributes).find(([name]) => name.endsWith(":id"))?.[1];
      const link = links.find((each) => each.id === id && each.kind === "worksheet");
      const hidden = /hidden/i.test(attributes.state ?? "");
      if (link) sheets.push({ name: attributes.name ?? "", part: link.target, hidden });
    },
  });
  const [texts, styles] = ["sharedStrings", "styles"].map((kind) => links.find((link) => link.kind === kind)?.target);
  return {
    archive,
    sheets,
    is1904,
    texts: texts && archive.has(texts) ? await readTexts(archive, texts) : [],
    styles: styles ? await readStyles(archive, styles) : [],
  };
}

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
