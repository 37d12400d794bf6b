import { rm } from "node:fs/promises";
import { groupBy, sumOf } from "../collections.ts";
import { type Piece, spill } from "../engine/duckdb/spill.ts";
import type { Session } from "../engine/engine.ts";
import { readParquet } from "../engine/sql.ts";
import type { Run } from "../run/run.ts";

/** A sort or join of one slice should fit a worker's memory. It spills if it does not. */
const BYTES_PER_VALUE = 64;
const MAX_SLICE_VALUES = 6_000_000;
/** While rows are spilled, each has a file open and a row group in memory, and slows the spill. */
const MAX_SLICES = 256;
const BUFFERED_VALUES = 12_000_000;

/**
 * Rows spilled to scratch files by the hash of their key, so that each key's rows can be judged together in bounded
 * memory. Unlike ranges of keys, this reads every row once, however the files are sorted.
 */
export class Slices {
  /** How many rows were added. */
  rows = 0;
  readonly #run: Run;
  readonly #key: string;
  readonly #count: number;
  readonly #rowGroupRows: number;
  readonly #pieces: Piece[] = [];

  constructor(run: Run, key: string, size: { rows: number; columns: number }) {
    const { memoryBytes, threads } = run.duckdb;
    const capacity = Math.min(MAX_SLICE_VALUES, memoryBytes / threads / BYTES_PER_VALUE);
    const buffered = Math.min(BUFFERED_VALUES, memoryBytes / BYTES_PER_VALUE / 2);
    this.#run = run;
    this.#key = key;
    this.#count = Math.min(MAX_SLICES, Math.max(1, Math.ceil((size.rows * size.columns) / capacity)));
    this.#rowGroupRows = Math.min(122_880, Math.max(2048, Math.floor(buffered / size.columns / this.#count)));
  }

  /** Adds all of a query's rows, or none if it fails. */
  async add(session: Session, select: string): Promise<void> {
    await session.run("SET preserve_insertion_order = false");
    const pieces = await spill(session, {
      select: `SELECT *, hash(${this.#key}) % ${this.#count} AS slice FROM (${select})`,
      by: "slice",
      bins: this.#count,
      folder: this.#run.scratchPath("-slices"),
      format: `ROW_GROUP_SIZE ${this.#rowGroupRows}, COMPRESSION snappy, PARQUET_VERSION v2, DICTIONARY_SIZE_LIMIT 0`,
      mayHoldFloats: false,
    });
    this.#pieces.push(...pieces);
    this.rows += sumOf(pieces, ({ rows }) => rows);
  }

  /** A relation for each slice that has rows. */
  async each(): Promise<string[]> {
    return [...groupBy(this.#pieces, ({ bin }) => bin).values()].map(relationOf);
  }

  /** A relation of every row. Undefined if there is none. */
  async whole(): Promise<string | undefined> {
    return this.#pieces.length > 0 ? relationOf(this.#pieces) : undefined;
  }

  async remove(): Promise<void> {
    for (const { path } of this.#pieces.splice(0)) await rm(path, { force: true });
  }
}

function relationOf(pieces: readonly Piece[]): string {
  return readParquet(pieces.map(({ path }) => path));
}
