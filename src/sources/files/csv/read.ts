import { groupBy } from "../../../collections.ts";
import { required, Scd2Error } from "../../../errors.ts";
import type { FileOptions } from "../../hints.ts";
import type { Reader } from "../text/cells.ts";
import { isBlankRow, readGrid } from "../text/grid.ts";
import type { GridRow } from "../text/grid-row.ts";
import { checkColumnNames } from "../text/header.ts";
import { faultAt, HIVE_DELIMITER, MAX_RECORD_CHARACTERS, SAMPLE_CHARACTERS, TOO_LONG } from "../text/limits.ts";
import { plainLine } from "./plain.ts";

interface CsvDialect {
  readonly delimiter: string;
  /** Whether the spaces around a cell are only layout. */
  readonly padded: boolean;
  /** Inside quotes, it makes a quote or itself text. */
  readonly escape?: string;
  /** The unquoted cell that is NULL. Default: the empty one. */
  readonly null?: string;
  /** Whether a line with a quote out of place becomes a row with a `fault`, where it would be refused. */
  readonly keepsFaults?: boolean;
}

const [QUOTE, SPACE, CR, LF] = [34, 32, 13, 10];

/** The text of the cell whose quote opens at `open`, and where it closes: -1 if it does not. */
function escapedCell(text: string, open: number, mark: string): [cell: string, close: number] {
  let cell = "";
  let from = open + 1;
  for (let at = from; at < text.length; at++) {
    const [here, next] = [text[at], text[at + 1]];
    if (here === mark ? next === '"' || next === mark : here === '"' && next === '"') {
      cell += text.slice(from, at);
      from = ++at;
    } else if (here === '"') return [cell + text.slice(from, at), at];
  }
  return [cell, -1];
}

/** RFC 4180 with any line ends. A quote inside an unquoted cell is text; anything else out of place is refused. */
export class CsvParser {
  readonly #location: string;
  readonly #dialect: CsvDialect;
  #rest = "";
  #line = 1;
  #plain: RegExp | undefined;

  constructor(location: string, dialect: CsvDialect) {
    this.#location = location;
    this.#dialect = dialect;
  }

  /** From here on, a plain line of so many cells is left uncut, if the dialect gives no cell a meaning of its own. */
  expect(width: number): void {
    const { delimiter, padded, escape: mark, null: nullText } = this.#dialect;
    if (!padded && mark === undefined && !nullText) this.#plain = plainLine(delimiter, width);
  }

  /** Adds the records that are whole by the end of this text to `rows`. */
  push(more: string, isLast: boolean, rows: GridRow[] = []): GridRow[] {
    const text = this.#rest + more;
    let start = 0;
    while (start < text.length) {
      const end = this.#plainRecords(text, start, rows) ?? this.#record(text, start, isLast, rows);
      if ((end ?? text.length) - start > MAX_RECORD_CHARACTERS) {
        throw this.#fault(`${TOO_LONG} Look there for a quote that is never closed.`);
      }
      if (end === undefined) break;
      start = end;
    }
    this.#rest = text.slice(start);
    return rows;
  }

  #fault(problem: string): Error {
    return faultAt(this.#location, "line", this.#line, problem);
  }

  /** Takes the plain lines that start here. Returns where the next record starts, or undefined if there are none. */
  #plainRecords(text: string, start: number, rows: GridRow[]): number | undefined {
    const plain = this.#plain;
    if (!plain) return undefined;
    let [last, end, count] = [start, start, 0];
    for (plain.lastIndex = start; plain.test(text) && plain.lastIndex - start <= MAX_RECORD_CHARACTERS; count++) {
      last = end;
      end = plain.lastIndex;
    }
    if (count === 0) return undefined;
    const lines = { text: text.slice(start, end), first: this.#line, count };
    this.#line += count - 1;
    this.#record(text, last, true, rows);
    rows.push({ ...required(rows.pop(), "a row"), lines });
    return end;
  }

  /** Returns where the next record starts, or undefined if this one may go on. */
  #record(text: string, start: number, isLast: boolean, rows: GridRow[]): number | undefined {
    const delimiter = this.#dialect.delimiter.charCodeAt(0);
    const { padded, escape: mark, null: nullText = "" } = this.#dialect;
    const { length } = text;
    const cells: GridRow["cells"] = [];
    let quoted = 0;
    let breaks = 0;
    let at = start;
    let code = 0;
    let fault: string | undefined;
    do {
      const from = at;
      let cell: string | null | undefined;
      if (padded) while (at < length && text.charCodeAt(at) === SPACE) at++;
      if (at < length && text.charCodeAt(at) === QUOTE) {
        let close = text.indexOf('"', at + 1);
        const escapes = text.charCodeAt(close + 1) === QUOTE;
        if (mark !== undefined) [cell, close] = escapedCell(text, at, mark);
        else while (close >= 0 && text.charCodeAt(close + 1) === QUOTE) close = text.indexOf('"', close + 2);
        if (close < 0 && !isLast) return undefined;
        if (close < 0) throw this.#fault("opens a quote that is never closed. Correct it, or get a whole copy.");
        cell ??= escapes ? text.slice(at + 1, close).replaceAll('""', '"') : text.slice(at + 1, close);
        at = close + 1;
        while (delimiter !== SPACE && at < length && text.charCodeAt(at) === SPACE) at++;
        code = at < length ? text.charCodeAt(at) : LF;
        if (code === delimiter || code === LF || code === CR) {
          quoted++;
          if (cell.includes("\n") || cell.includes("\r")) breaks += cell.split(/\r\n|\r|\n/).length - 1;
        } else if (delimiter < SPACE && !cell.includes(this.#dialect.delimiter) && !/[\r\n]/.test(cell)) {
          // Most programs quote nothing where a tab or another control character separates the cells.
          cell = undefined;
        } else {
          const remedy = mark === undefined && cell.endsWith("\\") ? "--escape '\\'" : "--delimiter";
          fault = `has text after the closing quote of cell ${cells.length + 1}. Write a quote inside quotes twice, or give ${remedy}.`;
          // Over several lines, nothing tells where the record ends.
          if (!this.#dialect.keepsFaults || /[\r\n]/.test(text.slice(start, at))) throw this.#fault(fault);
          cell = undefined;
        }
      }
      if (cell === undefined) {
        for (; at < length; at++) {
          code = text.charCodeAt(at);
          if ((code === delimiter && fault === undefined) || code === LF || code === CR) break;
        }
        cell = padded ? text.slice(from, at).trim() : text.slice(from, at);
        if (cell === nullText) cell = null;
      }
      cells.push(cell);
      if (at >= length) code = LF;
      at++;
    } while (code === delimiter);

    // The text may end within a cell, or between a CR and its LF.
    if (!isLast && (at > length || (at === length && code === CR))) return undefined;
    if (at - start <= MAX_RECORD_CHARACTERS) {
      rows.push({ place: this.#line, cells, quoted, fault });
      this.#line += 1 + breaks;
    }
    return code === CR && text.charCodeAt(at) === LF ? at + 1 : at;
  }
}

/** Of two that cut the lines equally well, the earlier wins: a comma is the likeliest to be part of a value. */
const DELIMITERS = [HIVE_DELIMITER, "\t", ";", "|", ","];
const SAMPLE_ROWS = 200;
const SEP_LINE = /^"?sep=([^\r\n])"?[;,\t ]*(?=[\r\n]|$)/i;

function givenDelimiter({ delimiter }: FileOptions): string | undefined {
  if (delimiter === undefined || /^[^"\r\n]$/.test(delimiter)) return delimiter;
  if (/^(tab|\\t)$/i.test(delimiter)) return "\t";
  throw new Scd2Error("usage", "--delimiter takes one character other than a quote, or the word tab.");
}

function givenEscape({ escape: mark }: FileOptions): string | undefined {
  if (mark === undefined || mark === '"') return undefined;
  if (/^[^\r\n]$/.test(mark)) return mark;
  throw new Scd2Error("usage", "--escape takes one character, such as '\\'.");
}

function sampleRows(head: string, dialect: CsvDialect, from: number): GridRow[] {
  const rows: GridRow[] = [];
  try {
    new CsvParser("", dialect).push(head, head.length < SAMPLE_CHARACTERS, rows);
  } catch (error) {
    // The rows before the fault are this dialect's score. If it wins, the fault is met again.
    if (!(error instanceof Scd2Error)) throw error;
  }
  return rows.filter((row) => row.place >= from && !isBlankRow(row)).slice(0, SAMPLE_ROWS);
}

/** The delimiter that cuts the most lines into one number of cells. */
function findDelimiter(head: string, from: number, options: FileOptions): string {
  const named = options.columns?.length;
  const scores = DELIMITERS.flatMap((delimiter) => {
    const rows = sampleRows(head, { delimiter, padded: true, escape: givenEscape(options) }, from);
    return [...groupBy(rows, (row) => row.cells.length)]
      .filter(([width, alike]) => width > 1 && (alike.length > 1 || alike[0] === rows[0] || rows.length < 4))
      .map(([width, alike]) => ({ delimiter, width, lines: alike.length, fits: Number(width === named) }));
  });
  return scores.sort((a, b) => b.lines - a.lines || b.fits - a.fits || b.width - a.width)[0]?.delimiter ?? ",";
}

/** `id, name` over `1, Ann`: nearly every unquoted cell after a delimiter starts with a space. */
function isPadded(head: string, delimiter: string, from: number): boolean {
  // Without its quoted parts, a line is cut rightly in either dialect.
  const rows = sampleRows(head.replace(/"[^"]*"/g, "").padEnd(head.length), { delimiter, padded: false }, from);
  const cells = rows.flatMap((row) => row.cells.slice(1)).filter((cell) => cell !== null);
  return delimiter !== " " && cells.filter((cell) => cell.startsWith(" ")).length > 0.9 * cells.length;
}

export async function readCsv(reader: Reader, head: string, rest: AsyncIterable<string>): Promise<void> {
  const { file } = reader;
  const { options = {}, rejects, columnsOf } = reader.hints;
  const { columns } = options;
  if (columns !== undefined) checkColumnNames(columns);
  const declared = SEP_LINE.exec(head)?.[1];
  const text = head.replace(SEP_LINE, "");
  const from = options.headerRow ?? 1;
  const delimiter = givenDelimiter(options) ?? declared ?? findDelimiter(text, from, options);
  const [firstLine = ""] = text.toLowerCase().split(/[\r\n]/, 1);
  const hasHeader =
    !columns || options.headerRow !== undefined || columns.every((name) => firstLine.includes(name.toLowerCase()));
  const parser = new CsvParser(file.location, {
    delimiter,
    // Only a header shows that spaces are layout.
    padded: hasHeader && isPadded(text, delimiter, from),
    escape: givenEscape(options),
    null: options.null,
    keepsFaults: rejects !== undefined,
  });
  async function* batches(): AsyncGenerator<GridRow[]> {
    yield parser.push(text, false);
    for await (const more of rest) yield parser.push(more, false);
    yield parser.push("", true);
  }
  file.usesPoint = delimiter === ",";
  // The engine is trusted with the usual delimiters only.
  file.delimiter = DELIMITERS.find((usual) => usual === delimiter);
  await readGrid(reader, {
    batches: batches(),
    delimiter,
    expect: (width) => parser.expect(width),
    namesFor: columns && ((cells) => columnsOf?.(file.location, cells) ?? columns),
  });
}
