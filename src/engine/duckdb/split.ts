// Splits more rows than the memory holds into bins on disk, by partition and key range, to be sorted one by one.

import { rm, statfs } from "node:fs/promises";
import { groupBy, sumOf } from "../../collections.ts";
import { required } from "../../errors.ts";
import { defaultSpec } from "../../iceberg/metadata.ts";
import { type EngineContext, type Stage, startPart } from "../context.ts";
import type { Chunk } from "../merge.ts";
import { partitionColumns } from "../partition-columns.ts";
import { nameList, readParquet } from "../sql.ts";
import { type CountedPartition, PART, rangeBytes, rowsIn, type WriteTarget, withPart } from "../target.ts";
import { type Edge, findEdges, rangeNumber, sampleCondition } from "./key-ranges.ts";
import { MAX_BINS, packBins, spillOnWorker } from "./spill.ts";

/** Rows for a table, in any order. */
export interface Unsorted {
  /** Of the table's columns. */
  readonly select: string;
  readonly partitions: readonly CountedPartition[];
  /** About what they take as Parquet. */
  readonly bytes: number;
  /** The same rows as about `count` SELECTs. */
  chunks(count: number): Promise<Chunk[]>;
}

/** Partitions, or one key range of a partition, to be sorted and written together. */
export interface SortJob {
  readonly partitions: readonly CountedPartition[];
  readonly rows: number;
  readonly select: string;
  /** Whether the SELECT has rows of several partitions, which need not all be the job's. */
  readonly mixed: boolean;
  /** Whether the rows come in the target's order. */
  readonly sorted?: boolean;
  /** Called once the job's files are written. */
  readonly release?: () => Promise<unknown>;
}

/** Small enough for the rows that wait in every bin to stay in the processor's cache. */
const PIECE_ROW_GROUP = 8192;
/** Several chunks for a worker let the progress show; each makes a piece for every bin. */
const CHUNK_ROWS = 10_000_000;
const MAX_CHUNKS_EACH = 16;
/** The free space, in sizes of the rows, from which pieces are left unpacked. */
const ROOM_TO_UNPACK = 16;

/** Unpacked pieces cost half the time and several times the space. */
async function pieceFormat(folder: string, bytes: number): Promise<string> {
  const { bavail, bsize } = await statfs(folder);
  return bavail * bsize > bytes * ROOM_TO_UNPACK
    ? "COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 128"
    : "COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 128";
}

/** For each value of `PART`, the edges of its key ranges. One pass samples the keys of all. */
async function edgesOf(
  run: EngineContext,
  target: WriteTarget,
  placed: string,
  sizes: number[],
  each: number,
): Promise<Edge[][]> {
  const columns = target.sortColumns;
  const counts = sizes.map((rows) => Math.ceil(rows / each));
  if (columns.length === 0 || counts.every((count) => count <= 1)) return sizes.map(() => []);
  const session = await run.duckdb.session();
  await session.run(`CREATE OR REPLACE TABLE sampled AS
    SELECT ${nameList(columns)}, ${PART} FROM (${placed}) WHERE ${sampleCondition(each, 1)}`);
  const edges: Edge[][] = [];
  for (const [part, count] of counts.entries()) {
    edges.push(await findEdges(session, { select: `FROM sampled WHERE ${PART} = ${part}`, columns, count }));
  }
  await session.run("DROP TABLE sampled");
  return edges;
}

/** Each worker takes a chunk of the rows. Returns a job for each bin. */
export async function split(run: EngineContext, stage: Stage, target: WriteTarget, rows: Unsorted): Promise<SortJob[]> {
  const { partitions } = rows;
  const total = rowsIn(partitions);
  stage.expect(total);
  const groups = partitions.length <= MAX_BINS ? partitions.map((each) => [each]) : packBins(partitions, total);
  const columns = partitionColumns(target.schema, defaultSpec(target.metadata));
  // A group of several partitions is small, and stays whole.
  const sizes = groups.map((group) => (group.length === 1 ? rowsIn(group) : 0));
  const rangeRows = total * Math.max(1 / MAX_BINS, rangeBytes(target) / rows.bytes);
  const edges = await edgesOf(run, target, withPart(rows.select, columns, groups), sizes, rangeRows);

  const bins: CountedPartition[][] = [];
  const cases = groups.map((group, part) => {
    const [within = [], first] = [edges[part], bins.length];
    bins.push(group, ...within.map(() => group));
    return `WHEN ${part} THEN ${rangeNumber(target.sortColumns, within, first)}`;
  });
  const bin = bins.length === groups.length ? PART : `CASE ${PART} ${cases.join(" ")} END`;
  const format = await pieceFormat(run.config.tempDir, rows.bytes);
  const { threads } = run.duckdb;
  const chunks = await rows.chunks(threads * Math.min(MAX_CHUNKS_EACH, Math.ceil(total / threads / CHUNK_ROWS)));

  const pieces = await run.duckdb.sideBySide(chunks, async ({ name, select }, session) => {
    const done = startPart(stage);
    const written = await spillOnWorker(run.duckdb, session, {
      select: `SELECT * REPLACE (${bin} AS ${PART}) FROM (${withPart(select, columns, groups)})`,
      by: PART,
      bins: bins.length,
      folder: run.scratchPath(""),
      format: `${format}, ROW_GROUP_SIZE ${PIECE_ROW_GROUP}`,
    });
    const bytes = sumOf(written, (piece) => piece.bytes);
    done(name, rowsIn(written), bytes);
    return written;
  });

  return [...groupBy(pieces.flat(), (piece) => piece.bin)].map(([number, ofBin]) => {
    const [group, paths] = [required(bins[number], "a bin"), ofBin.map((piece) => piece.path)];
    return {
      partitions: group,
      rows: rowsIn(ofBin),
      select: `SELECT * FROM ${readParquet(paths)}`,
      mixed: group.length > 1,
      release: () => Promise.all(paths.map((path) => rm(path))),
    };
  });
}
