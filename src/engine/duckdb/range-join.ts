// Joins more rows than the memory holds, one range of keys at a time. The engine's own way spills both sides whole.

import { rm } from "node:fs/promises";
import { required } from "../../errors.ts";
import type { EngineContext } from "../context.ts";
import type { KeyJoin } from "../engine.ts";
import type { Session } from "../session.ts";
import { RESERVED_PREFIX, readParquet } from "../sql.ts";
import { type Edge, findEdges, rangeConditions, rangeNumber } from "./key-ranges.ts";
import { MAX_BINS, spillOnWorker } from "./spill.ts";

/** Fewer rows are not worth a look at their size. */
const MIN_ROWS = 50_000;
/** What a hash table takes beside the text of the values, and its share of the memory. */
const HASHED_BYTES = { perRow: 32, perColumn: 8, share: 0.75 };
/** Reading a side this often is cheaper than spilling it, and once more is not. */
const MAX_READS = 2;
/** Where ranges cost no further reads, smaller ones are faster, and allow for rows of uneven size. */
const FINER = 4;
const RANGE = `${RESERVED_PREFIX}range`;

async function countRanges(session: Session, memoryBytes: number, { right, rightRows }: KeyJoin): Promise<number> {
  if (rightRows < MIN_ROWS) return 1;
  const { perRow, perColumn, share } = HASHED_BYTES;
  const { bytes } = await session.one<{ bytes: number | null }>(`
    SELECT avg(strlen(concat(*COLUMNS(*))) + ${perColumn} * len([*COLUMNS(*)])) AS bytes
    FROM (SELECT CAST(COLUMNS(*) AS VARCHAR) FROM (FROM (${right}) LIMIT 2048))`);
  const needed = Math.ceil((rightRows * (perRow + (bytes ?? 0))) / (memoryBytes * share));
  return needed <= MAX_READS ? needed : Math.min(MAX_BINS, needed * FINER);
}

/**
 * The share of a SELECT's row groups that a condition reads. That depends on the rows' order, on the files' bounds and
 * on any cast of the key, so the reader itself is asked.
 */
async function shareRead(session: Session, select: string, condition: string): Promise<number> {
  await session.run(`CALL enable_logging('PhysicalOperator', storage = 'memory');
    SELECT count(*) FROM (${select}) WHERE ${condition}; CALL disable_logging()`);
  const { share } = await session.one<{ share: number | null }>(`
    SELECT avg(CAST(event = 'ReadRowGroup' AS INTEGER)) AS share
    FROM duckdb_logs_parsed('PhysicalOperator') WHERE event IN ('ReadRowGroup', 'SkipRowGroup')`);
  await session.run("CALL truncate_duckdb_logs()");
  return share ?? 1;
}

/** A SELECT of a side's rows for each range. If it has to be spilled for that, it goes to `folder`. */
async function cut(
  { duckdb }: EngineContext,
  select: string,
  key: KeyJoin["key"],
  edges: readonly Edge[],
  folder: string,
): Promise<string[]> {
  const session = await duckdb.session();
  const ranges = rangeConditions(key, edges);
  const middle = ranges[ranges.length >> 1] ?? "true";
  // Neighbours share the row group at their edge, which the spare read allows for.
  if (ranges.length <= MAX_READS || ranges.length * (await shareRead(session, select, middle)) <= MAX_READS + 1) {
    return ranges.map((range) => `SELECT * FROM (${select}) WHERE ${range}`);
  }
  const pieces = await spillOnWorker(duckdb, session, {
    select: `SELECT *, ${rangeNumber(key, edges, 0)} AS ${RANGE} FROM (${select})`,
    by: RANGE,
    bins: ranges.length,
    folder,
    format: "COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 128, ROW_GROUP_SIZE 8192",
  });
  return ranges.map((_, range) => {
    const paths = pieces.filter(({ bin }) => bin === range).map(({ path }) => path);
    return `SELECT * FROM ${paths.length > 0 ? readParquet(paths) : `(${select}) WHERE false`}`;
  });
}

/** Creates the table `name` with the rows of the join. */
export async function joinByRanges(run: EngineContext, name: string, join: KeyJoin): Promise<void> {
  const { key, left, right } = join;
  const session = await run.duckdb.session();
  const count = await countRanges(session, run.duckdb.memoryBytes, join);
  const edges = await findEdges(session, { select: right, columns: key, count });
  if (edges.length === 0) return session.run(`CREATE TABLE ${name} AS ${join.select(left, right)}`);

  const folders = [run.scratchPath("-left"), run.scratchPath("-right")] as const;
  const lefts = await cut(run, left, key, edges, folders[0]);
  const rights = await cut(run, right, key, edges, folders[1]);
  for (const [range, rows] of lefts.entries()) {
    const select = join.select(rows, required(rights[range], "a range"));
    await session.run(`${range === 0 ? `CREATE TABLE ${name} AS` : `INSERT INTO ${name}`} ${select}`);
  }
  for (const folder of folders) await rm(folder, { recursive: true, force: true });
}
