// Source files, as an engine takes and reads them.
import { rm } from "node:fs/promises";
import type { Dialect } from "./dialect.ts";
import type { LeafShape, Shape, StructShape } from "./footers.ts";
import { RESERVED_PREFIX } from "./sql.ts";

/** The file that a source row came from, and its number there, from 1: in a text file, its line. */
export const SOURCE_FILE = `${RESERVED_PREFIX}file`;
export const SOURCE_ROW = `${RESERVED_PREFIX}row`;

/** An ORC file that an engine reads where it lies. */
export interface OrcOrigin {
  readonly rows: number;
  /** By their names in the file. A timestamp that may have nanoseconds, or has no zone, is exact only as text. */
  readonly columns: readonly { readonly name: string; readonly asText: boolean }[];
  /** The zones in which a JVM reads its timestamps unchanged, the writer's first. Undefined for any. */
  readonly zones: readonly string[] | undefined;
  readonly isFromJava: boolean;
}

interface ParquetFile {
  readonly location: string;
  /** The file on the local disk, or its `copyFooter`. */
  readonly path: string;
  readonly shape: StructShape;
  /** Set if it stores each row's line after the columns of `shape`. */
  readonly lastLine?: number;
  readonly hasOldBounds?: boolean;
  /** Set if `path` stands for an ORC file. */
  readonly orc?: OrcOrigin;
}

/** Files with the same columns. */
export interface AlikeFiles {
  /** What they are part of, for messages. */
  readonly source: string;
  readonly files: readonly ParquetFile[];
  /** The columns that they get from their folders, each with its SQL constant for each file. */
  readonly folders: readonly { readonly shape: LeafShape; readonly constants: readonly string[] }[];
}

/** Rows with the columns and types that they are stored with. */
export interface RawRelation {
  /** The first file, for messages. */
  readonly location: string;
  readonly columns: readonly Shape[];
  /** Has `SOURCE_FILE` and `SOURCE_ROW` too. */
  readonly select: string;
  readonly dialect: Dialect;
}

/** Rows that can serve as a source: a relation, or Parquet files in the scratch folder, which the caller removes. */
export type SourceRows = RawRelation | string[];

/** Removes files from the scratch folder, whether or not they are there. */
export async function removeAll(paths: Iterable<string>): Promise<void> {
  await Promise.all([...paths].map((path) => rm(path, { force: true })));
}
