import { readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { groupBy } from "../collections.ts";
import type { Session } from "../engine/engine.ts";
import { quoteText, readParquet } from "../engine/sql.ts";
import type { Run } from "../run/run.ts";

/** A sort or join of one slice should fit a worker's memory. It spills if it does not. */
const BYTES_PER_VALUE = 64;
const MAX_SLICE_VALUES = 6_000_000;
/** While rows are dealt out, each has a file open and a row group in memory, and slows the dealing. */
const MAX_SLICES = 256;
const BUFFERED_VALUES = 12_000_000;

/**
 * Rows dealt out to scratch files by the hash of their key, so that each key's rows can be judged together in bounded
 * memory. Unlike ranges of keys, this reads every row once, however the files are sorted.
 */
export class Slices {
  /** How many rows were added. */
  rows = 0;
  readonly #run: Run;
  readonly #key: string;
  readonly #count: number;
  readonly #rowGroupRows: number;
  readonly #folders: string[] = [];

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
    const folder = this.#run.scratchPath("-slices");
    await session.run(`SET preserve_insertion_order = false; SET partitioned_write_max_open_files = ${MAX_SLICES + 1}`);
    const written = await session.one<{ Count: bigint }>(`
      COPY (SELECT *, hash(${this.#key}) % ${this.#count} AS slice FROM (${select})) TO ${quoteText(folder)} (
        FORMAT parquet, PARTITION_BY (slice), ROW_GROUP_SIZE ${this.#rowGroupRows}, COMPRESSION snappy,
        PARQUET_VERSION v2, DICTIONARY_SIZE_LIMIT 0, WRITE_BLOOM_FILTER false
      )`);
    this.#folders.push(folder);
    this.rows += Number(written.Count);
  }

  /** A relation for each slice that has rows. */
  async each(): Promise<string[]> {
    const bySlice = groupBy(await this.#paths(), (path) => dirname(path).split("=").at(-1));
    return [...bySlice.values()].map(readParquet);
  }

  /** A relation of every row. Undefined if there is none. */
  async whole(): Promise<string | undefined> {
    const paths = await this.#paths();
    return paths.length > 0 ? readParquet(paths) : undefined;
  }

  async remove(): Promise<void> {
    for (const folder of this.#folders.splice(0)) await rm(folder, { recursive: true, force: true });
  }

  async #paths(): Promise<string[]> {
    const listings = this.#folders.map(async (folder) => {
      const names = await readdir(folder, { recursive: true });
      return names.filter((name) => name.endsWith(".parquet")).map((name) => join(folder, name));
    });
    return (await Promise.all(listings)).flat();
  }
}
