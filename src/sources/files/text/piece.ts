// The scratch files that hold a text source's cells: CSV as it is written, and then Parquet.
import { quotePaths, quoteText } from "../../../engine/sql.ts";
import type { TextColumn, TextFile } from "./text-file.ts";

/** Rows of one set of columns. */
export interface Piece {
  readonly path: string;
  readonly columns: readonly TextColumn[];
  readonly files: Set<TextFile>;
  readonly separator: string;
  /** Finds what makes a cell need quotes. */
  readonly special: RegExp;
  /** The file that the shortcut made of it. It has then no Parquet at `path`, and keeps its CSV. */
  typed?: string;
  rows: number;
  characters: number;
  longestLine: number;
  /** With line breaks in cells, a thread that starts in the middle would have to guess where a row does. */
  hasBreaks: boolean;
}

/** Types a piece straight from its CSV, where it can. */
export interface Shortcut {
  /** Is called while nothing is read or written, with all earlier pieces stored. */
  prepare(piece: Piece): Promise<void>;
  /** `rows` stands after FROM. Returns the typed file, or undefined if the piece is to be stored as text. */
  write(piece: Piece, rows: string): Promise<string | undefined>;
}

const MAX_BYTES_A_CHARACTER = 3;
/** The writer sets a megabyte aside for each. */
const MAX_DICTIONARIES = 64;

export function readCsv(piece: Piece): string {
  const texts = ["nulls", ...piece.columns.map(({ sql }) => sql)].map((name) => `${name}: 'VARCHAR'`);
  const lineBytes = Math.max(2e6, MAX_BYTES_A_CHARACTER * piece.longestLine + 16);
  return `read_csv(${quotePaths([`${piece.path}.csv`])}, columns = {file: 'INTEGER', place: 'BIGINT', ${texts.join(", ")}},
    auto_detect = false, header = false, hive_partitioning = false, parallel = ${!piece.hasBreaks},
    delim = ${quoteText(piece.separator)}, quote = '"', escape = '"', new_line = '\\n', allow_quoted_nulls = false,
    max_line_size = ${lineBytes}, buffer_size = ${2 * lineBytes})`;
}

export function writerOptions(columns: number): string {
  const dictionary = columns > MAX_DICTIONARIES ? 0 : 8192;
  return `FORMAT parquet, COMPRESSION snappy, WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT ${dictionary}`;
}

export function readPieces(pieces: readonly Piece[]): string {
  return `read_parquet(${quotePaths(pieces.map((piece) => piece.path))}, union_by_name = true, hive_partitioning = false)`;
}

export function textsIn(pieces: readonly Piece[], columns: readonly TextColumn[]): string {
  const stored = new Set(pieces.flatMap((piece) => piece.columns));
  return columns
    .map((column) => (stored.has(column) ? column.sql : `CAST(NULL AS VARCHAR) AS ${column.sql}`))
    .join(", ");
}
