import { Scd2Error } from "../../../errors.ts";
import type { Archive } from "./archive.ts";
import { type NumberStyle, numberStyle, unescapeText } from "./sheet-values.ts";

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
