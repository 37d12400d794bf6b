// Spills rows into bins on disk, so that each bin can be worked on by itself.
import { pack } from "../../collections.ts";
import type { DuckDb, Session } from "../engine.ts";
import { copyParquet } from "./copy-parquet.ts";

/** Each bin has a file open and a row group in memory while rows are spilled. */
export const MAX_BINS = 100;
/** Rows gathered before they are spilled. */
const GATHERED_ROWS = 250_000;

export interface Spill {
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

interface Written {
  readonly filename: string;
  readonly count: bigint;
  readonly file_size_bytes: bigint;
  readonly partition_keys: readonly { readonly value: string }[];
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

export async function spill(
  session: Session,
  { select, by, bins, folder, format, mayHoldFloats }: Spill,
): Promise<Piece[]> {
  await session.run(`SET partitioned_write_max_open_files = ${bins + 1}`);
  const written = await copyParquet<Written>(session, {
    select,
    path: folder,
    options: `FORMAT parquet, ${format}, WRITE_BLOOM_FILTER false, PARTITION_BY (${by}), RETURN_STATS`,
    mayHoldFloats,
  });
  return written.map((piece) => ({
    path: piece.filename,
    bin: Number(piece.partition_keys[0]?.value),
    rows: Number(piece.count),
    bytes: Number(piece.file_size_bytes),
  }));
}
