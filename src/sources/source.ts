import { mapInPool } from "../collections.ts";
import type { RawRelation } from "../engine/files.ts";
import type { Shape, StructShape } from "../engine/footers.ts";
import type { ParquetFile } from "./files/format.ts";
import type { TextColumnFacts } from "./files/text/plan.ts";
import type { SourceFile } from "./list.ts";

/** How many rows there were, how many met a condition, and for how many it was NULL. */
export type Filtered = Readonly<Record<"rows" | "met" | "unknown", number>>;

export interface LocalSourceFile extends SourceFile, ParquetFile {
  readonly rows: number;
  readonly shape: StructShape;
  /** Set for a converted file: after the columns of `shape`, it stores each row's line in the user's file, up to this. */
  readonly lastLine?: number;
  /** A large converted file goes on in these, which have the same columns. */
  readonly morePaths?: readonly string[];
  /** What a converted file was. */
  readonly textFormat?: string;
}

export interface Source {
  readonly location: string;
  readonly files: readonly LocalSourceFile[];
  /** The files as they were listed, with those that hold nothing. */
  readonly listed?: readonly SourceFile[];
  /** The rows, in as many relations as there are sets of columns. */
  readonly relations: readonly RawRelation[];
  /** How many rows the relations must have, where that is known. */
  readonly rows: number | undefined;
  /** The type of each column that comes from folder names, by lower-case name. */
  readonly folderTypes: ReadonlyMap<string, string>;
  /** By lower-case name. */
  readonly textColumns: ReadonlyMap<string, TextColumnFacts>;
  /** For a table, the lower-case names of the columns whose types it once inferred from text. */
  readonly inferredInTable?: ReadonlySet<string>;
  /** By lower-case name, the state's `encodings` after this source. Undefined removes one. */
  readonly encodings?: ReadonlyMap<string, string | undefined>;
  /** What `--where` made of the rows of its text files. */
  readonly textFiltered?: Filtered;
  /** It has no record with columns of its own, as a feed of only truncates. */
  readonly isBlank?: boolean;
  /** The columns that `--select` was given. */
  readonly unselected?: readonly Shape[];
  /** Does to a relation of some of the files what was done to make `relations`. */
  reshape?(relation: RawRelation): Promise<RawRelation>;
  /** Removes the downloaded and converted copies. */
  release(): Promise<void>;
}

/** The source with one more step done to each relation. */
export async function reshaped(
  source: Source,
  step: (relation: RawRelation) => RawRelation | Promise<RawRelation>,
): Promise<Source> {
  return {
    ...source,
    relations: await mapInPool(source.relations, 1, async (relation) => step(relation)),
    reshape: async (relation) => step((await source.reshape?.(relation)) ?? relation),
  };
}
