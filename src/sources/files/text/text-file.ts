// What the readers of a text source find out about its files and columns.
import type { JsonShape } from "./json-shape.ts";
import type { Unit } from "./limits.ts";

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
  /** Set if the engine can cut its plain lines. */
  delimiter?: string;
  /** How many were stored, before any filter. */
  rows: number;
  characters: number;
  lastPlace: number;
}
