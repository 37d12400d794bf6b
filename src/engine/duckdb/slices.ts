import { rm } from "node:fs/promises";
import { groupBy, sumOf } from "../../collections.ts";
import type { EngineContext } from "../context.ts";
import type { Slices } from "../scanner.ts";
import { readParquet } from "../sql.ts";
import { type Piece, spill } from "./spill.ts";

/** A sort or join of one slice should fit a worker's memory. It spills if it does not. */
const BYTES_PER_VALUE = 64;
const MAX_SLICE_VALUES = 6_000_000;
/** While rows are spilled, each has a file open and a row group in memory, and slows the spill. */
const MAX_SLICES = 256;
const BUFFERED_VALUES = 12_000_000;

function relationOf(pieces: readonly Piece[]): string {
  return readParquet(pieces.map(({ path }) => path));
}

/** Cuts by the hash of the key. Unlike ranges of keys, this reads every row once, however the files are sorted. */
export function spilledSlices(run: EngineContext, key: string, size: { rows: number; columns: number }): Slices {
  const { duckdb } = run;
  const capacity = Math.min(MAX_SLICE_VALUES, duckdb.memoryBytes / duckdb.threads / BYTES_PER_VALUE);
  const buffered = Math.min(BUFFERED_VALUES, duckdb.memoryBytes / BYTES_PER_VALUE / 2);
  const bins = Math.min(MAX_SLICES, Math.max(1, Math.ceil((size.rows * size.columns) / capacity)));
  const rowGroupRows = Math.min(122_880, Math.max(2048, Math.floor(buffered / size.columns / bins)));
  const pieces: Piece[] = [];

  return {
    get rows() {
      return sumOf(pieces, ({ rows }) => rows);
    },

    async add(select) {
      const session = await duckdb.session();
      await session.run("SET preserve_insertion_order = false");
      const written = await spill(session, {
        select: `SELECT *, hash(${key}) % ${bins} AS slice FROM (${select})`,
        by: "slice",
        bins,
        folder: run.scratchPath("-slices"),
        format: `ROW_GROUP_SIZE ${rowGroupRows}, COMPRESSION snappy, PARQUET_VERSION v2, DICTIONARY_SIZE_LIMIT 0`,
        mayHoldFloats: false,
      });
      pieces.push(...written);
    },

    map: (work) =>
      duckdb.sideBySide([...groupBy(pieces, ({ bin }) => bin).values()], (ofBin, session) =>
        work({ name: "slice of keys", rows: relationOf(ofBin), session }),
      ),

    // Rows that are sorted by the column meet only a small range of the slices.
    async matching(column, select) {
      if (pieces.length === 0) return undefined;
      const span = `SELECT {least: min(${column}), greatest: max(${column})} FROM (${select})`;
      await (await duckdb.session()).run(`SET VARIABLE span = (${span})`);
      return `(SELECT * FROM ${relationOf(pieces)}
        WHERE ${column} BETWEEN getvariable('span').least AND getvariable('span').greatest)`;
    },

    async remove() {
      for (const { path } of pieces.splice(0)) await rm(path, { force: true });
    },
  };
}
