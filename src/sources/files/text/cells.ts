import { rename, writeFile } from "node:fs/promises";
import { groupBy, sumOf } from "../../../collections.ts";
import { removeAll } from "../../../engine/files.ts";
import type { Session } from "../../../engine/session.ts";
import { quoteText, RESERVED_PREFIX } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { fileError } from "../../../file-error.ts";
import type { Run } from "../../../run/run.ts";
import type { SourceHints } from "../../hints.ts";
import { FIRST_PIECE_CHARACTERS, MAX_COLUMNS, PIECE_CHARACTERS, SAMPLE_ROWS, TOO_WIDE } from "./limits.ts";
import { type Lines, numbered } from "./lines.ts";
import { type Piece, readCsv, readPieces, type Shortcut, textsIn, writerOptions } from "./piece.ts";
import type { TextColumn, TextFile } from "./text-file.ts";

/** What every reader of a file works with. */
export interface Reader {
  readonly hints: SourceHints;
  readonly cells: Cells;
  readonly file: TextFile;
  notice(message: string): void;
}

const SEPARATOR = "\x1f";
const WRITE_CHARACTERS = 1e6;
const MAX_PARTS = 32;
const SHARED_ROWS = 50_000;
const LARGE_FILE_ROWS = 8 * SAMPLE_ROWS;

/**
 * Every cell of a source as text, in scratch Parquet files that also have `file` and `place`. Rows reach the engine
 * as CSV that we made or checked, which leaves it nothing to guess. A row's `nulls` say which of its NULLs were markers,
 * as ` c2=marker `, and which were written out where they could have been left out, as ` c2=null `.
 */
export class Cells {
  rows = 0;
  characters = 0;
  /** The pieces that it takes are in no SELECT of this class. */
  shortcut: Shortcut | undefined;
  readonly #run: Pick<Run, "scratchPath" | "signal">;
  readonly #session: Session;
  readonly #marker: string | undefined;
  readonly #keepsAbsent: boolean;
  readonly #notesNulls: boolean;
  readonly #columns = new Map<string, TextColumn>();
  readonly #all: Piece[] = [];
  #open: Piece | undefined;
  #last: TextFile | undefined;
  /** What the open piece has yet to get: these, and then `#lines`. */
  readonly #unwritten: Buffer[] = [];
  #lines = "";
  #written = 0;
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

  get #pieces(): Piece[] {
    return this.#all.filter((piece) => piece.typed === undefined);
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
    const separator = file.delimiter ?? SEPARATOR;
    const isAlike = columns?.length === file.columns.length && columns.every((each, at) => each === file.columns[at]);
    // The shortcut takes only pieces of one file.
    const followsLarge = this.shortcut !== undefined && (this.#last?.rows ?? 0) >= LARGE_FILE_ROWS;
    this.#last = file;
    if (!isAlike || this.#open?.separator !== separator || followsLarge) await this.#pack();
    this.#open ??= {
      path: this.#run.scratchPath(".cells"),
      columns: [...file.columns],
      files: new Set(),
      separator,
      special: new RegExp(`["\\r\\n${separator}]`),
      rows: 0,
      characters: 0,
      longestLine: 0,
      hasBreaks: false,
    };
    this.#open.files.add(file);
  }

  /** `cells` may be fewer or more than the columns. In a sparse file, undefined is a name that the record lacks. */
  add(file: TextFile, place: number, cells: readonly (string | null | undefined)[]): void {
    const piece = this.#open as Piece;
    const { separator, special } = piece;
    let line = "";
    let nulls = "";
    for (let index = 0; index < piece.columns.length; index++) {
      const cell = cells[index];
      if (index > 0) line += separator;
      if (cell === null && this.#notesNulls && file.isSparse) nulls += ` ${piece.columns[index]?.sql}=null `;
      if (typeof cell !== "string") continue;
      if (cell === this.#marker) {
        nulls += ` ${piece.columns[index]?.sql}=marker `;
        continue;
      }
      const isQuoted = cell === "" || special.test(cell);
      piece.hasBreaks ||= isQuoted && /[\r\n]/.test(cell);
      line += isQuoted ? `"${cell.replaceAll('"', '""')}"` : cell;
    }
    this.#addLine(file, place, line, nulls);
  }

  /** Whether rows may come as CSV, with their cells unread. */
  get takesLines(): boolean {
    return this.#marker === undefined;
  }

  /** Whether a sparse file's may too, though that hides which names a record has. */
  get takesSparseLines(): boolean {
    return this.takesLines && !this.#notesNulls;
  }

  /** `cells` are spelt as in CSV, and have no line breaks. An undefined one is NULL. */
  addSpelt(file: TextFile, place: number, cells: (string | undefined)[]): void {
    const { columns, separator } = this.#open as Piece;
    cells.length = columns.length;
    this.#addLine(file, place, cells.join(separator), "");
  }

  /** Each line is a record of CSV with the file's delimiter and every column. */
  addLines(file: TextFile, lines: Lines): void {
    const { separator } = this.#open as Piece;
    const { bytes, longest } = numbered(lines, file.number + separator, separator + separator);
    this.#unwritten.push(Buffer.from(this.#lines), bytes);
    this.#lines = "";
    this.#count(file, lines.first + lines.count - 1, lines.count, bytes.length, longest);
  }

  #addLine(file: TextFile, place: number, cells: string, nulls: string): void {
    const { separator, columns } = this.#open as Piece;
    const line = `${file.number}${separator}${place}${separator}${nulls}${columns.length > 0 ? separator : ""}${cells}\n`;
    this.#lines += line;
    this.#count(file, place, 1, line.length, line.length);
  }

  #count(file: TextFile, lastPlace: number, rows: number, characters: number, longest: number): void {
    const piece = this.#open as Piece;
    piece.longestLine = Math.max(piece.longestLine, longest);
    piece.characters += characters;
    file.characters += characters;
    this.characters += characters;
    piece.rows += rows;
    file.rows += rows;
    this.rows += rows;
    file.lastPlace = lastPlace;
  }

  /** Call it after each batch of rows, to keep them out of memory. */
  async flush(file: TextFile): Promise<void> {
    this.#run.signal.throwIfAborted();
    if (this.characters - this.#written >= WRITE_CHARACTERS) await this.#write();
    const isFirst = this.#all.length === 0 && this.shortcut !== undefined && this.rows >= SAMPLE_ROWS;
    if ((this.#open?.characters ?? 0) < (isFirst ? FIRST_PIECE_CHARACTERS : PIECE_CHARACTERS)) return;
    await this.#pack();
    await this.begin(file);
  }

  async finish(): Promise<void> {
    await this.#pack();
    await this.#packing;
  }

  async remove(): Promise<void> {
    await this.#packing.catch(() => {});
    await removeAll(this.#all.flatMap(({ path }) => [path, `${path}.csv`]));
  }

  /** A SELECT of `file`, `place`, `source` and `text` for one column. Undefined if it has no rows. */
  ofColumn(column: TextColumn): string | undefined {
    const pieces = this.#pieces.filter((piece) => piece.columns.includes(column));
    if (pieces.length === 0) return undefined;
    return `SELECT file, place, '${column.sql}' AS source, ${column.sql} AS text FROM ${readPieces(pieces)}`;
  }

  /** A SELECT of `source` and `text` for these columns, in all rows or the first. Undefined if they have no rows. */
  ofColumns(wanted: readonly TextColumn[], rows?: number): string | undefined {
    const [only, other] = wanted;
    if (only && !other && rows === undefined) return this.ofColumn(only);
    const stored = new Set(this.#pieces.flatMap((piece) => piece.columns));
    const names = wanted.filter((column) => stored.has(column)).map((column) => column.sql);
    if (names.length === 0) return undefined;
    return `SELECT unnest([${names.map(quoteText).join(", ")}]) AS source, unnest([${names.join(", ")}]) AS text
      FROM (FROM ${readPieces(this.#pieces)} LIMIT ${rows ?? "ALL"})`;
  }

  /** The columns in sets for `ofColumns`. Those of one `kind` share a statement, unless their rows cost more than it. */
  setsOf<T>(columns: readonly T[], kind: (column: T) => string): T[][] {
    if (sumOf(this.#pieces, ({ rows }) => rows) > SHARED_ROWS) return columns.map((column) => [column]);
    return [...groupBy(columns, kind).values()];
  }

  /** A SELECT of `file`, `place`, `nulls` and these columns for some files, in their order. */
  ofFiles(files: readonly TextFile[], columns: readonly TextColumn[], among = this.#pieces): string {
    const pieces = among.filter((piece) => files.some((file) => piece.files.has(file)));
    const none = "(SELECT 0 AS file, 0::BIGINT AS place, '' AS nulls WHERE false)";
    const numbers = files.map(({ number }) => number);
    const isOwn = numbers.length === 1 ? `file = ${numbers}` : `list_contains([${numbers}], file)`;
    const rows = pieces.length > 0 ? `${readPieces(pieces)} WHERE ${isOwn}` : none;
    return `SELECT file, place, nulls, ${textsIn(pieces, columns)} FROM ${rows}`;
  }

  hasTyped(file: TextFile): boolean {
    return this.#all.some((piece) => piece.typed !== undefined && piece.files.has(file));
  }

  /** A file's rows in order: as typed files, and as `ofFiles` for the rest. */
  partsOf(file: TextFile): ({ path: string } | { select: string })[] {
    const texts = (pieces?: Piece[]): { select: string } => ({ select: this.ofFiles([file], file.columns, pieces) });
    if (!this.hasTyped(file)) return [texts()];
    const pieces = this.#all.filter((piece) => piece.files.has(file));
    return pieces.map((piece) => (piece.typed === undefined ? texts([piece]) : { path: piece.typed }));
  }

  /** Undoes the shortcut. */
  async storeAllAsText(): Promise<void> {
    for (const piece of this.#all) if (piece.typed !== undefined) await this.#storeAsText(piece);
  }

  /** A SELECT of `file`, `place`, `nulls` and every column. There must be rows. */
  ofAll(pieces: readonly Piece[] = this.#pieces): string {
    return `SELECT file, place, nulls, ${textsIn(pieces, this.columns)} FROM ${readPieces(pieces)}`;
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
    const piece = this.#open;
    if (!piece || this.characters === this.#written) return;
    const parts = [...this.#unwritten.splice(0), Buffer.from(this.#lines)];
    [this.#lines, this.#written] = ["", this.characters];
    // Many small parts would take a call each.
    await writeFile(`${piece.path}.csv`, parts.length > MAX_PARTS ? Buffer.concat(parts) : parts, { flag: "a" }).catch(
      (error: unknown) => {
        throw fileError(error, "write", piece.path);
      },
    );
  }

  async #pack(): Promise<void> {
    await this.#write();
    const piece = this.#open;
    this.#open = undefined;
    if (!piece || piece.characters === 0) return;
    await this.#packing;
    await this.shortcut?.prepare(piece);
    this.#all.push(piece);
    const store = async (): Promise<void> => {
      piece.typed = await this.shortcut?.write(piece, readCsv(piece));
      if (piece.typed === undefined) await this.#storeAsText(piece);
    };
    this.#packing = store();
    // It is awaited later. Until then its failure must not count as unhandled.
    this.#packing.catch(() => {});
  }

  async #storeAsText(piece: Piece): Promise<void> {
    const options = writerOptions(piece.columns.length + 3);
    await this.#session.run(`COPY (FROM ${readCsv(piece)}) TO ${quoteText(piece.path)} (${options})`);
    await removeAll([`${piece.path}.csv`, piece.typed ?? []].flat());
    piece.typed = undefined;
  }
}
