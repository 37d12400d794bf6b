import { appendFile, rename, rm } from "node:fs/promises";
import { removeAll } from "../../../engine/files.ts";
import type { Session } from "../../../engine/session.ts";
import { quotePaths, quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { fileError } from "../../../file-error.ts";
import type { Run } from "../../../run/run.ts";
import type { SourceHints } from "../../hints.ts";
import type { JsonShape } from "./json-shape.ts";
import { MAX_COLUMNS, TOO_WIDE, type Unit } from "./limits.ts";

/** A column of the whole source, with what its readers noticed about it. */
export interface TextColumn {
  /** As first spelt. */
  readonly name: string;
  /** Its name in the engine. */
  readonly sql: string;
  /** What its JSON values were. */
  json?: JsonShape;
  /** A workbook has a number in it. */
  storesNumbers?: boolean;
  /** A file that stores numbers as numbers has a fraction in it, so its decimal mark is a point. */
  storesFractions?: boolean;
  /** Its file tells an empty text from a missing value. */
  emptyIsText?: boolean;
}

export interface TextFile {
  /** From 0, in the source's order. */
  readonly number: number;
  readonly location: string;
  /** The name of its format, once it is read. */
  format?: string;
  unit: Unit;
  /** In its own order. */
  columns: TextColumn[];
  /** Its records leave out the names whose values are NULL. */
  isSparse?: boolean;
  /** Whether 1.234 is a fraction there unless something says otherwise. */
  usesPoint?: boolean;
  lastPlace: number;
}

/** What every reader of a file works with. */
export interface Reader {
  readonly hints: SourceHints;
  readonly cells: Cells;
  readonly file: TextFile;
  notice(message: string): void;
}

/** Rows of one set of columns. */
interface Piece {
  readonly path: string;
  readonly columns: readonly TextColumn[];
  readonly files: Set<TextFile>;
  characters: number;
  longestLine: number;
}

/** The engine packs one piece while the next is read. */
const PIECE_CHARACTERS = 32e6;
const SEPARATOR = "\x1f";
const NEEDS_QUOTES = new RegExp(`["\\r\\n${SEPARATOR}]`);
const MAX_BYTES_A_CHARACTER = 3;
/** The writer sets a megabyte aside for each. */
const MAX_DICTIONARIES = 64;

/**
 * Every cell of a source as text, in scratch Parquet files that also have `file` and `place`. Rows reach the engine
 * as CSV of our own making, which leaves it nothing to guess. A row's `nulls` say which of its NULLs were markers,
 * as ` c2=marker `, and which were written out where they could have been left out, as ` c2=null `.
 */
export class Cells {
  rows = 0;
  characters = 0;
  readonly #run: Pick<Run, "scratchPath" | "signal">;
  readonly #session: Session;
  readonly #marker: string | undefined;
  readonly #keepsAbsent: boolean;
  readonly #notesNulls: boolean;
  readonly #columns = new Map<string, TextColumn>();
  readonly #pieces: Piece[] = [];
  #open: Piece | undefined;
  #lines = "";
  #packing: Promise<void> = Promise.resolve();

  constructor(run: Pick<Run, "scratchPath" | "signal">, session: Session, options: SourceHints["options"] = {}) {
    this.#marker = options.unchangedMarker;
    this.#keepsAbsent = options.keepPrevious !== undefined;
    this.#notesNulls = this.#keepsAbsent || options.where !== undefined;
    this.#run = run;
    this.#session = session;
  }

  get columns(): TextColumn[] {
    return [...this.#columns.values()];
  }

  /** Names match in any letter case. */
  column(name: string, file: TextFile): TextColumn {
    const key = name.toLowerCase();
    const column = this.#columns.get(key) ?? { name, sql: `c${this.#columns.size}` };
    if (this.#columns.set(key, column).size <= MAX_COLUMNS) return column;
    throw new Scd2Error("refused", `The file ${file.location} ${TOO_WIDE} Leave some out of it.`);
  }

  /** The rows that follow have the columns that this file has now. */
  async begin(file: TextFile): Promise<void> {
    const columns = this.#open?.columns;
    if (columns?.length !== file.columns.length || columns.some((each, index) => each !== file.columns[index])) {
      await this.#pack();
    }
    this.#open ??= {
      path: this.#run.scratchPath(".cells"),
      columns: [...file.columns],
      files: new Set(),
      characters: 0,
      longestLine: 0,
    };
    this.#open.files.add(file);
  }

  /** `cells` may be fewer or more than the columns. In a sparse file, undefined is a name that the record lacks. */
  add(file: TextFile, place: number, cells: readonly (string | null | undefined)[]): void {
    const piece = this.#open as Piece;
    let line = `${file.number}${SEPARATOR}${place}`;
    let nulls = "";
    for (let index = 0; index < piece.columns.length; index++) {
      const cell = cells[index];
      line += SEPARATOR;
      if (cell === null && this.#notesNulls && file.isSparse) nulls += ` ${piece.columns[index]?.sql}=null `;
      if (typeof cell !== "string") continue;
      if (cell === this.#marker) {
        nulls += ` ${piece.columns[index]?.sql}=marker `;
        continue;
      }
      line += cell === "" || NEEDS_QUOTES.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
    }
    line += SEPARATOR + nulls;
    piece.longestLine = Math.max(piece.longestLine, line.length);
    this.#lines += `${line}\n`;
    this.rows++;
    file.lastPlace = place;
  }

  /** Call it after each batch of rows, to keep them out of memory. */
  async flush(file: TextFile): Promise<void> {
    this.#run.signal.throwIfAborted();
    await this.#write();
    if ((this.#open?.characters ?? 0) < PIECE_CHARACTERS) return;
    await this.#pack();
    await this.begin(file);
  }

  async finish(): Promise<void> {
    await this.#pack();
    await this.#packing;
  }

  async remove(): Promise<void> {
    await this.#packing.catch(() => {});
    await removeAll(this.#pieces.map(({ path }) => path));
  }

  /** A SELECT of `file`, `place`, `source` and `text` for one column. Undefined if it has no rows. */
  ofColumn(column: TextColumn): string | undefined {
    const pieces = this.#pieces.filter((piece) => piece.columns.includes(column));
    if (pieces.length === 0) return undefined;
    return `SELECT file, place, '${column.sql}' AS source, ${column.sql} AS text FROM ${read(pieces)}`;
  }

  /** A SELECT of `source` and `text` for these columns in the first rows. Undefined if they have no rows. */
  ofFirstRows(wanted: readonly TextColumn[], rows: number): string | undefined {
    const stored = new Set(this.#pieces.flatMap((piece) => piece.columns));
    const names = wanted.filter((column) => stored.has(column)).map((column) => column.sql);
    if (names.length === 0) return undefined;
    return `SELECT unnest([${names.map(quoteText).join(", ")}]) AS source, unnest([${names.join(", ")}]) AS text
      FROM (FROM ${read(this.#pieces)} LIMIT ${rows})`;
  }

  /** A SELECT of `place`, `nulls` and these columns for one file, in its order. */
  ofFile(file: TextFile, columns: readonly TextColumn[]): string {
    const pieces = this.#pieces.filter((piece) => piece.files.has(file));
    const none = "(SELECT 0::BIGINT AS place, '' AS nulls WHERE false)";
    const rows = pieces.length > 0 ? `${read(pieces)} WHERE file = ${file.number}` : none;
    return `SELECT place, nulls, ${textsIn(pieces, columns)} FROM ${rows}`;
  }

  /** A SELECT of `file`, `place`, `nulls` and every column. There must be rows. */
  ofAll(pieces: readonly Piece[] = this.#pieces): string {
    return `SELECT file, place, nulls, ${textsIn(pieces, this.columns)} FROM ${read(pieces)}`;
  }

  /** SQL: the cell was the marker. */
  isMarked({ sql }: TextColumn): string {
    return `(contains(nulls, ' ${sql}=marker ') IS TRUE)`;
  }

  /** SQL: a sparse file's record has the name. Known only where rows are filtered, or absent values kept. */
  isNamed({ sql }: TextColumn): string {
    return `(${sql} IS NOT NULL OR contains(nulls, ' ${sql}=') IS TRUE)`;
  }

  forget(column: TextColumn): void {
    this.#columns.delete(column.name.toLowerCase());
  }

  /** SQL: the cell stands for its previous value. Undefined if none in this file can. */
  isKept(file: TextFile, column: TextColumn): string | undefined {
    if (this.#keepsAbsent && file.isSparse) return `NOT ${this.isNamed(column)} OR ${this.isMarked(column)}`;
    return this.#marker === undefined ? undefined : this.isMarked(column);
  }

  /** Keeps the `rows` that meet a condition on a select list over `ofAll`. */
  async retain(list: string, condition: string, rows: number): Promise<void> {
    const row = `${RESERVED_PREFIX}cells`;
    for (const piece of this.#pieces) {
      const path = this.#run.scratchPath(".cells");
      const own = ["file", "place", ...piece.columns.map(({ sql }) => sql), "nulls"].map((name) => `${row}.${name}`);
      await this.#session.run(`COPY (SELECT ${own.join(", ")}
          FROM (SELECT ${row}, ${list} FROM (${this.ofAll([piece])}) AS ${row}) WHERE ${condition}
        ) TO ${quoteText(path)} (${writerOptions(own.length)})`);
      await rename(path, piece.path);
    }
    this.characters *= rows / this.rows;
    this.rows = rows;
  }

  async #write(): Promise<void> {
    const [piece, lines] = [this.#open, this.#lines];
    if (!piece || lines === "") return;
    this.#lines = "";
    piece.characters += lines.length;
    this.characters += lines.length;
    await appendFile(`${piece.path}.csv`, lines).catch((error: unknown) => {
      throw fileError(error, "write", piece.path);
    });
  }

  async #pack(): Promise<void> {
    await this.#write();
    const piece = this.#open;
    this.#open = undefined;
    if (!piece || piece.characters === 0) return;
    await this.#packing;
    this.#pieces.push(piece);
    const columns = [
      "file: 'INTEGER'",
      "place: 'BIGINT'",
      ...piece.columns.map(({ sql }) => `${sql}: 'VARCHAR'`),
      "nulls: 'VARCHAR'",
    ];
    const lineBytes = Math.max(2e6, MAX_BYTES_A_CHARACTER * piece.longestLine + 16);
    const copy = `COPY (FROM read_csv(${quotePaths([`${piece.path}.csv`])},
        auto_detect = false, header = false, hive_partitioning = false, parallel = false, columns = {${columns.join(", ")}},
        delim = ${quoteText(SEPARATOR)}, quote = '"', escape = '"', new_line = '\\n', allow_quoted_nulls = false,
        max_line_size = ${lineBytes}, buffer_size = ${2 * lineBytes})
      ) TO ${quoteText(piece.path)} (${writerOptions(columns.length)})`;
    this.#packing = this.#session.run(copy).then(() => rm(`${piece.path}.csv`));
    // It is awaited later. Until then its failure must not count as unhandled.
    this.#packing.catch(() => {});
  }
}

export function writerOptions(columns: number): string {
  const dictionary = columns > MAX_DICTIONARIES ? 0 : 8192;
  return `FORMAT parquet, COMPRESSION snappy, WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT ${dictionary}`;
}

function read(pieces: readonly Piece[]): string {
  return `read_parquet(${quotePaths(pieces.map((piece) => piece.path))}, union_by_name = true, hive_partitioning = false)`;
}

function textsIn(pieces: readonly Piece[], columns: readonly TextColumn[]): string {
  const stored = new Set(pieces.flatMap((piece) => piece.columns));
  return columns
    .map((column) => (stored.has(column) ? column.sql : `CAST(NULL AS VARCHAR) AS ${column.sql}`))
    .join(", ");
}
