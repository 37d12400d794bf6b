import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { crc32, deflateRawSync } from "node:zlib";
import { SOURCE_ROW } from "../../src/engine/files.ts";
import { quoteName } from "../../src/engine/sql.ts";
import { withRun } from "../../src/run/with-run.ts";
import { fieldsOf, sourceColumns } from "../../src/sources/infer.ts";
import { listSource } from "../../src/sources/list.ts";
import { openSource } from "../../src/sources/open.ts";
import { newLake } from "../support/lake.ts";

export async function save(dir, name, content) {
  const path = join(dir, name);
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, content);
  return path;
}

/**
 * Gives `work` a function that opens a file's content, or a folder of `{name: content}`, as a source. It returns the
 * types, the rows as the engine prints them, their lines and the notices. `table` is the types of a table to join.
 */
export async function reading(work) {
  const lake = await newLake();
  const notices = [];
  const onProgress = (event) => event.type === "notice" && notices.push(event.message);
  let count = 0;
  await withRun("test", { config: lake.config, onProgress }, (run) =>
    work(async (content, { table, name = "data", timeZone, ...options } = {}) => {
      const folder = join(lake.dir, `in${count++}`);
      const files = typeof content === "string" || content instanceof Uint8Array ? { [name]: content } : content;
      for (const [file, bytes] of Object.entries(files)) await save(folder, file, bytes);
      const fields = table && Object.entries(table).map(([name, type], id) => ({ id, name, type, required: false }));
      const source = await openSource(run, await listSource(run.storage, folder), { options, fields, timeZone });
      const session = await run.duckdb.session();
      const rows = [];
      for (const { columns, select } of source.relations) {
        const texts = columns.map((column) => `CAST(${quoteName(column.name)} AS VARCHAR)`);
        rows.push(...(await session.all(`SELECT [${texts}] AS cells, ${SOURCE_ROW} AS line FROM (${select})`)));
      }
      return {
        types: Object.fromEntries(fieldsOf(sourceColumns(source)).map((field) => [field.name, field.type])),
        rows: rows.map((row) => row.cells),
        lines: rows.map((row) => Number(row.line)),
        notices: notices.splice(0).join("\n"),
      };
    }),
  );
}

export const utf16 = (text, bom = "\ufeff") => Buffer.from(bom + text, "utf16le");

export function encoded(text, codePage) {
  const alphabet = new TextDecoder(codePage).decode(Uint8Array.from({ length: 256 }, (_, byte) => byte));
  return Buffer.from([...text].map((character) => alphabet.indexOf(character)));
}

/** `sizes` overrides the unpacked size that the directory states for a part. */
export function zip(parts, sizes = {}) {
  const [body, directory] = [[], []];
  const numbers = (...pairs) =>
    Buffer.concat(pairs.map(([bytes, value]) => Buffer.from(new BigUint64Array([BigInt(value)]).buffer, 0, bytes)));
  for (const [name, text] of Object.entries(parts)) {
    const packed = deflateRawSync(text);
    const size = sizes[name] ?? Buffer.byteLength(text);
    const facts = numbers([2, 20], [2, 0], [2, 8], [4, 0], [4, crc32(text)], [4, packed.length], [4, size]);
    const named = numbers([2, name.length], [2, 0]);
    const place = numbers([6, 0], [4, 0], [4, Buffer.concat(body).length]);
    directory.push(Buffer.from("PK\x01\x02\x14\0"), facts, named, place, Buffer.from(name));
    body.push(Buffer.from("PK\x03\x04"), facts, named, Buffer.from(name), packed);
  }
  const [entries, listed] = [Buffer.concat(body), Buffer.concat(directory)];
  const count = [2, Object.keys(parts).length];
  const end = numbers([4, 0], count, count, [4, listed.length], [4, entries.length], [2, 0]);
  return Buffer.concat([entries, listed, Buffer.from("PK\x05\x06"), end]);
}

/** Cell styles of `workbook`. */
export const [DATE, DATE_TIME, CODE, MONEY, TIME] = [1, 2, 3, 4, 5];

/** Sheets of rows. A cell is a text, a number, a boolean, null, `[stored number, style]` or `{xml}`. */
export function workbook(sheets, { is1904 = false, sizes } = {}) {
  const texts = [];
  const cell = (value, reference) => {
    if (value === null) return "";
    if (value.xml) return value.xml;
    if (typeof value === "string") return `<c r="${reference}" t="s"><v>${texts.push(value) - 1}</v></c>`;
    if (typeof value === "boolean") return `<c r="${reference}" t="b"><v>${Number(value)}</v></c>`;
    const [number, style = 0] = [value].flat();
    return `<c r="${reference}" s="${style}"><v>${number}</v></c>`;
  };
  const row = (cells, index) =>
    `<row r="${index + 1}">${cells.map((value, at) => cell(value, `${"ABCDEFGHIJ"[at]}${index + 1}`)).join("")}</row>`;
  const names = Object.keys(sheets);
  const link = (kind, target) => `<Relationship Id="${target}" Type="urn:test/${kind}" Target="${target}.xml"/>`;
  const parts = Object.fromEntries(
    names.map((name, index) => [
      `xl/sheet${index}.xml`,
      `<worksheet><sheetData>${sheets[name].map(row).join("")}</sheetData></worksheet>`,
    ]),
  );
  const formats = ["dd\\.mm\\.yyyy\\ h:mm", "00000", "#,##0.00\\ &quot;days&quot;;[Red]0"];
  return zip(
    {
      "xl/workbook.xml": `<workbook xmlns:r="urn:test"><workbookPr date1904="${is1904}"/><sheets>
        ${names.map((name, index) => `<sheet name="${name}" r:id="sheet${index}"/>`).join("")}</sheets></workbook>`,
      "xl/_rels/workbook.xml.rels": `<Relationships>${link("styles", "styles")}${link("sharedStrings", "texts")}
        ${names.map((_, index) => link("worksheet", `sheet${index}`)).join("")}</Relationships>`,
      "xl/styles.xml": `<styleSheet>
        <numFmts>${formats.map((code, at) => `<numFmt numFmtId="${164 + at}" formatCode="${code}"/>`).join("")}</numFmts>
        <cellXfs>${[0, 14, 164, 165, 166, 21].map((id) => `<xf numFmtId="${id}"/>`).join("")}</cellXfs></styleSheet>`,
      "xl/texts.xml": `<sst>${texts.map((text) => `<si><t>${text}</t></si>`).join("")}</sst>`,
      ...parts,
    },
    sizes,
  );
}
