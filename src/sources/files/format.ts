// A file format recognises its files, and brings them to Parquet. The footers then describe the columns of every format.
import type { Run } from "../../run/run.ts";
import type { SourceHints } from "../hints.ts";
import type { SourceFile } from "../list.ts";
import type { Reader } from "./text/cells.ts";

export type FileFormat = TypedFormat | CellFormat | TextFormat;

interface Named {
  /** As in messages. */
  readonly name: string;
  /** The end of a file's name, which counts where the content leaves a doubt. */
  readonly extension?: RegExp;
}

interface Binary extends Named {
  /** Its first bytes, read as Latin-1. */
  readonly magic: string | RegExp;
  /** As in "a workbook file". Default: `name`. */
  readonly noun?: string;
}

/** Stores its columns' types. */
export interface TypedFormat extends Binary {
  toParquet(run: Run, file: LocalFile, hints: SourceHints): Promise<ParquetFile>;
}

/** Has cells with no type for a column. `text/` chooses the types over all such files, and writes the Parquet. */
export interface CellFormat extends Binary {
  readCells(reader: Reader, path: string): Promise<void>;
}

/** Has such cells as text, which it gets unpacked and decoded: `head` is the start, and `rest` what follows. */
export interface TextFormat extends Named {
  recognises(head: string, location: string): boolean;
  readText(reader: Reader, head: string, rest: AsyncIterable<string>): Promise<void>;
}

export interface LocalFile extends SourceFile {
  readonly path: string;
}

export interface ParquetFile {
  readonly path: string;
  /** It has only the deprecated bounds, which old writers found by comparing all bytes as signed. */
  readonly hasOldBounds?: boolean;
  readonly isFromSpark?: boolean;
  /** Its columns had no names, and took those of `--columns`. */
  readonly tookNames?: boolean;
}
