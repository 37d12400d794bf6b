// Spills rows into bins on disk, so that each bin can be worked on by itself.

import { rm } from "node:fs/promises";
import { groupBy, pack, sumOf } from "../../collections.ts";
import type { EngineContext } from "../context.ts";
import type { Slices } from "../scanner.ts";
import type { DuckDb, Session } from "../session.ts";
import { readParquet } from "../sql.ts";
import { copyParquet } from "./copy-parquet.ts";

/** Each bin has a file open and a row group in memory while rows are spilled. */
export const MAX_BINS = 100;
/** Rows gathered before they are spilled. */
const GATHERED_ROWS = 250_000;

interface Spill {
  readonly select: string;
  /** The column that numbers a row's bin. */
  readonly by: string;
  readonly bins: number;
  readonly folder: string;
  /** Options of COPY for the pieces. */
  readonly format: string;
  /** False saves a look at the select's types, which only a format with dictionaries needs. */
  readonly mayHoldFloats?: boolean;
}

/** A file with some of a bin's rows. */
export interface Piece {
  readonly path: string;
  readonly bin: number;
  readonly rows: number;
  readonly bytes: number;
}

/** Any two neighbours weigh more than the capacity, so there are fewer than MAX_BINS. */
export function packBins<T extends { readonly rows: number }>(items: readonly T[], totalRows: number): T[][] {
  return pack(items, ({ rows }) => rows, totalRows / (MAX_BINS / 2 - 1));
}

/** A spill on a session of `sideBySide`, within its share of the memory. */
export async function spillOnWorker(duckdb: DuckDb, session: Session, rows: Spill): Promise<Piece[]> {
  const groupBytes = Math.ceil(duckdb.memoryBytes / duckdb.threads / rows.bins / 4);
  await session.run(`SET partitioned_write_flush_threshold = ${GATHERED_ROWS}`);
  return spill(session, { ...rows, format: `${rows.format}, ROW_GROUP_SIZE_BYTES '${groupBytes}B'` });
}

async function spill(session: Session, { select, by, bins, folder, format, mayHoldFloats }: Spill): Promise<Piece[]> {
  await session.run(`SET partitioned_write_max_open_files = ${bins + 1}`);
  const written = await copyParquet(session, {
    select,
    path: folder,
    options: `FORMAT parquet, ${format}, WRITE_BLOOM_FILTER false, PARTITION_BY (${by}), RETURN_STATS`,
    mayHoldFloats,
  });
  return written.map((piece) => ({
    path: piece.filename,
    bin: Number(piece.partition_keys?.[0]?.value),
    rows: Number(piece.count),
    bytes: Number(piece.file_size_bytes),
  }));
}

/** A sort or join of one slice should fit a worker's memory. It spills if it does not. */
const BYTES_PER_VALUE = 64;
const MAX_SLICE_VALUES = 6_000_000;
/** While rows are spilled, each has a file open and a row group in memory, and slows the spill. */
const MAX_SLICES = 256;
const BUFFERED_VALUES = 12_000_000;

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
        work({ name: "slice of keys", rows: readParquet(ofBin.map(({ path }) => path)), session }),
      ),

    // Rows that are sorted by the column meet only a small range of the slices.
    async matching(column, select) {
      if (pieces.length === 0) return undefined;
      const span = `SELECT {least: min(${column}), greatest: max(${column})} FROM (${select})`;
      await (await duckdb.session()).run(`SET VARIABLE span = (${span})`);
      return `(SELECT * FROM ${readParquet(pieces.map(({ path }) => path))}
        WHERE ${column} BETWEEN getvariable('span').least AND getvariable('span').greatest)`;
    },

    async remove() {
      for (const { path } of pieces.splice(0)) await rm(path, { force: true });
    },
  };
}
