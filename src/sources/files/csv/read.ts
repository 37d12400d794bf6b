import { groupBy } from "../../../collections.ts";
import { Scd2Error } from "../../../errors.ts";
import type { FileOptions } from "../../hints.ts";
import type { Reader } from "../text/cells.ts";
import { type GridRow, isBlankRow, readGrid } from "../text/grid.ts";
import { faultAt, HIVE_DELIMITER, SAMPLE_CHARACTERS } from "../text/limits.ts";
import { type CsvDialect, CsvParser } from "./parser.ts";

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
