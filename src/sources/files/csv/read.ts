import { groupBy } from "../../../collections.ts";
import { Scd2Error } from "../../../errors.ts";
import type { FileOptions } from "../../hints.ts";
import type { Reader } from "../text/cells.ts";
import { type GridRow, isBlankRow, readGrid } from "../text/grid.ts";
import { faultAt, HIVE_DELIMITER, MAX_RECORD_CHARACTERS, SAMPLE_CHARACTERS, TOO_LONG } from "../text/limits.ts";

interface CsvDialect {
  readonly delimiter: string;
  /** Whether the spaces around a cell are only layout. */
  readonly padded: boolean;
}

const [QUOTE, SPACE, CR, LF] = [34, 32, 13, 10];

/** RFC 4180 with any line ends. A quote inside an unquoted cell is text; anything else out of place is refused. */
export class CsvParser {
  readonly #location: string;
  readonly #dialect: CsvDialect;
  #rest = "";
  #line = 1;

  constructor(location: string, dialect: CsvDialect) {
    this.#location = location;
    this.#dialect = dialect;
  }

  /** Adds the records that are whole by the end of this text to `rows`. */
  push(more: string, isLast: boolean, rows: GridRow[] = []): GridRow[] {
    const text = this.#rest + more;
    let start = 0;
    while (start < text.length) {
      const end = this.#record(text, start, isLast, rows);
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

  /** Returns where the next record starts, or undefined if this one may go on. */
  #record(text: string, start: number, isLast: boolean, rows: GridRow[]): number | undefined {
    const delimiter = this.#dialect.delimiter.charCodeAt(0);
    const { padded } = this.#dialect;
    const { length } = text;
    const cells: GridRow["cells"] = [];
    let quoted = 0;
    let breaks = 0;
    let at = start;
    let code = 0;
    do {
      const from = at;
      let cell: string | null | undefined;
      if (padded) while (at < length && text.charCodeAt(at) === SPACE) at++;
      if (at < length && text.charCodeAt(at) === QUOTE) {
        let close = text.indexOf('"', at + 1);
        const escapes = text.charCodeAt(close + 1) === QUOTE;
        while (close >= 0 && text.charCodeAt(close + 1) === QUOTE) close = text.indexOf('"', close + 2);
        if (close < 0 && !isLast) return undefined;
        if (close < 0) throw this.#fault("opens a quote that is never closed. Correct it, or get a whole copy.");
        cell = escapes ? text.slice(at + 1, close).replaceAll('""', '"') : text.slice(at + 1, close);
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
          throw this.#fault(
            `has text after the closing quote of cell ${cells.length + 1}. Write a quote inside quotes twice, ` +
              "or give --delimiter.",
          );
        }
      }
      if (cell === undefined) {
        for (; at < length; at++) {
          code = text.charCodeAt(at);
          if (code === delimiter || code === LF || code === CR) break;
        }
        cell = (padded ? text.slice(from, at).trim() : text.slice(from, at)) || null;
      }
      cells.push(cell);
      if (at >= length) code = LF;
      at++;
    } while (code === delimiter);

    // The text may end within a cell, or between a CR and its LF.
    if (!isLast && (at > length || (at === length && code === CR))) return undefined;
    if (at - start <= MAX_RECORD_CHARACTERS) {
      rows.push({ place: this.#line, cells, quoted });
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
function findDelimiter(head: string, from: number): string {
  const scores = DELIMITERS.flatMap((delimiter) => {
    const rows = sampleRows(head, { delimiter, padded: true }, from);
    return [...groupBy(rows, (row) => row.cells.length)]
      .filter(([width, alike]) => width > 1 && (alike.length > 1 || alike[0] === rows[0] || rows.length < 4))
      .map(([width, alike]) => ({ delimiter, width, lines: alike.length }));
  });
  return scores.sort((a, b) => b.lines - a.lines || b.width - a.width)[0]?.delimiter ?? ",";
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
  const { options = {} } = reader.hints;
  const declared = SEP_LINE.exec(head)?.[1];
  const text = head.replace(SEP_LINE, "");
  const from = options.headerRow ?? 1;
  const delimiter = givenDelimiter(options) ?? declared ?? findDelimiter(text, from);
  const parser = new CsvParser(file.location, { delimiter, padded: isPadded(text, delimiter, from) });
  async function* batches(): AsyncGenerator<GridRow[]> {
    yield parser.push(text, false);
    for await (const more of rest) yield parser.push(more, false);
    yield parser.push("", true);
  }
  function inspect({ place, cells }: GridRow, columns: readonly unknown[]): void {
    if (cells.length >= columns.length) return;
    const counts = `has ${cells.length} of the header's ${columns.length} cells`;
    throw faultAt(
      file.location,
      "line",
      place,
      `${counts}. Complete or delete it, or give --header-row or --delimiter.`,
    );
  }
  file.usesPoint = delimiter === ",";
  await readGrid(reader, { batches: batches(), inspect });
}
