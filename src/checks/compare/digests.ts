import { sumOf } from "../../collections.ts";
import type { Session } from "../../engine/engine.ts";
import { required } from "../../errors.ts";
import { isOpen } from "../../history/conditions.ts";
import type { Stage } from "../../run/run.ts";
import type { SourceListing } from "../../sources/list.ts";
import type { Columns } from "../columns.ts";
import { Slices } from "../slices.ts";
import { type Comparison, rankOf, readTable } from "./comparison.ts";
import { BUCKET_BITS, type BucketTally, Digest } from "./digest.ts";
import { rowHash } from "./row-hash.ts";
import { BATCH_BYTES } from "./source-rows.ts";

/** SQL for the bucket of a row's key. It takes the hash's top bits, since slices take its remainder. */
export function bucketOf(columns: Columns): string {
  return `CAST(hash(${columns.key}) >> ${64 - BUCKET_BITS} AS SMALLINT)`;
}

/** Of a query that has the key, `is_open` and `row_hash`. */
function tallies(session: Session, columns: Columns, select: string): Promise<BucketTally[]> {
  return session.all(`
    SELECT ${bucketOf(columns)} AS bucket, count(*) AS rows, sum(is_open::INTEGER) AS open, sum(row_hash) AS sum
    FROM (${select}) GROUP BY 1`);
}

function hashed(columns: Columns): string {
  return `${columns.identity}, ${isOpen(columns.history)} AS is_open, ${rowHash(columns.all)} AS row_hash`;
}

function bytesOf(sources: readonly SourceListing[]): number {
  return sumOf(sources, (source) => sumOf(source.files, (file) => file.size));
}

export async function digestTable(comparison: Comparison, stage: Stage): Promise<Digest> {
  const { run, columns } = comparison;
  const session = await run.duckdb.session();
  const digest = new Digest();
  await readTable(comparison, stage, async (select) =>
    digest.add(await tallies(session, columns, `SELECT ${hashed(columns)} FROM (${select})`)),
  );
  return digest;
}

export async function digestSources(comparison: Comparison, stage: Stage): Promise<Digest> {
  const { run, columns, sources, sourceRows } = comparison;
  const session = await run.duckdb.session();
  const digest = new Digest();
  const later = await readIncrements(comparison, stage);
  await run.duckdb.sideBySide(await later.each(), async (slice, worker) =>
    digest.add(await tallies(worker, columns, winnersSql(columns, slice))),
  );

  const replacing = await later.whole();
  const addKept = async (select: string): Promise<void> => {
    const rows = `SELECT ${hashed(columns)} FROM (${select}) WHERE NOT is_delete`;
    const kept = replacing ? await notReplacedSql(session, columns, rows, replacing) : rows;
    digest.add(await tallies(session, columns, kept));
  };
  // Each batch reads the increments' keys again. One that outweighs them keeps the work linear.
  const batchBytes = Math.max(BATCH_BYTES, 2 * bytesOf(sources.slice(1)));
  await sourceRows.read(required(sources[0], "a source"), stage, addKept, batchBytes);
  await later.remove();
  return digest;
}

async function readIncrements({ run, columns, files, sources, sourceRows }: Comparison, stage: Stage): Promise<Slices> {
  const session = await run.duckdb.session();
  const increments = sources.slice(1);
  const tableBytes = sumOf(files, ({ file }) => file.file_size_in_bytes);
  const rowsPerByte = sumOf(files, ({ file }) => file.record_count) / Math.max(1, tableBytes);
  const size = { rows: bytesOf(increments) * rowsPerByte, columns: columns.history.key.length + 5 };
  const slices = new Slices(run, columns.key, size);
  for (const [index, source] of increments.entries()) {
    await sourceRows.read(source, stage, (select) =>
      slices.add(session, `SELECT ${hashed(columns)}, is_delete, ${rankOf(columns, index)} AS rank FROM (${select})`),
    );
  }
  return slices;
}

/** Where rows of the top rank disagree, the version gets a hash that no row has, so that it is looked at closely. */
function winnersSql(columns: Columns, slice: string): string {
  const topHash = (hash: string): string => `max((rank::HUGEINT << 64) + ${hash})`;
  const low = (value: string): string => `CAST(${value} & ${2n ** 64n - 1n} AS UBIGINT)`;
  return `
    SELECT ${columns.key}, is_open, if(greatest_hash = least_hash, greatest_hash, -1) AS row_hash
    FROM (
      SELECT ${columns.identity}, arg_max(is_open, rank) AS is_open, arg_max(is_delete, rank) AS is_delete,
        ${low(topHash("row_hash"))} AS greatest_hash, ~${low(topHash("~row_hash"))} AS least_hash
      FROM ${slice}
      GROUP BY ${columns.identity}
    )
    WHERE NOT is_delete`;
}

/** If the source is sorted by key, a batch meets only a small range of the increments' keys. */
async function notReplacedSql(session: Session, columns: Columns, rows: string, replacing: string): Promise<string> {
  const { name } = required(columns.history.key[0], "a key column");
  await session.run(`SET VARIABLE span = (SELECT {least: min(${name}), greatest: max(${name})} FROM (${rows}))`);
  return `
    SELECT * FROM (${rows})
    ANTI JOIN (
      SELECT ${columns.identity} FROM ${replacing}
      WHERE ${name} BETWEEN getvariable('span').least AND getvariable('span').greatest
    ) USING (${columns.identity})`;
}
