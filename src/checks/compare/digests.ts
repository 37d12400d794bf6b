import { sumOf } from "../../collections.ts";
import type { Stage } from "../../engine/context.ts";
import type { Slices } from "../../engine/scanner.ts";
import type { SqlSession } from "../../engine/session.ts";
import { required } from "../../errors.ts";
import { isOpen } from "../../history/conditions.ts";
import type { SourceListing } from "../../sources/list.ts";
import { type Audit, scanOf } from "../audit.ts";
import type { Columns } from "../columns.ts";
import { BATCH_BYTES } from "../source-reader.ts";
import type { VersionCounts } from "../types.ts";
import type { SourceRows } from "./source-rows.ts";

const BUCKET_BITS = 12;

/** A table and the sources that should add up to it. */
export interface Comparison extends Audit {
  /** In load order. */
  readonly sources: readonly SourceListing[];
  readonly sourceRows: SourceRows;
}

/** SQL for the bucket of a row's key. */
export function bucketOf({ run, columns }: Audit): string {
  return run.engine.scanner.hashing.bucket(columns.key, BUCKET_BITS);
}

/**
 * SQL for the rank of a source's row. Of the rows with one key and start, the highest decides: a later source
 * outranks an earlier one, and within a source a delete outranks a closed row, which outranks an open one.
 */
export function rankOf(columns: Columns, sourceIndex: number): string {
  return `CAST(${sourceIndex * 3} + if(is_delete, 2, if(${isOpen(columns.history)}, 0, 1)) AS INTEGER)`;
}

/** Gives `work` a SELECT for each group of the table's files, under our column names. */
export function readTable(audit: Audit, stage: Stage, work: (select: string) => Promise<void>): Promise<void> {
  const { run, target, columns, inventory } = audit;
  const { fields } = target.schema;
  return run.engine.scanner.scanData(scanOf(audit, stage), inventory.data, async (group) =>
    work(`SELECT ${columns.renaming(fields)} FROM (${await group.liveRows(fields)})`),
  );
}

interface Tally {
  readonly rows: number;
  readonly open: number;
  readonly sum: bigint;
}

interface BucketTally {
  readonly bucket: number;
  readonly rows: bigint;
  readonly open: bigint;
  readonly sum: bigint | string;
}

const EMPTY: Tally = { rows: 0, open: 0, sum: 0n };

/** The count and the summed hashes of rows, by bucket of keys. Unlike an XOR, a sum shows a doubled row. */
class Digest {
  readonly #tallies = new Map<number, Tally>();

  add(tallies: readonly BucketTally[]): void {
    for (const { bucket, rows, open, sum } of tallies) {
      const before = this.#at(bucket);
      this.#tallies.set(bucket, {
        rows: before.rows + Number(rows),
        open: before.open + Number(open),
        sum: before.sum + BigInt(sum),
      });
    }
  }

  bucketsUnlike(other: Digest): number[] {
    const buckets = Array.from({ length: 2 ** BUCKET_BITS }, (_, bucket) => bucket);
    return buckets.filter((bucket) => {
      const [ours, theirs] = [this.#at(bucket), other.#at(bucket)];
      return ours.rows !== theirs.rows || ours.open !== theirs.open || ours.sum !== theirs.sum;
    });
  }

  rowsIn(bucket: number): number {
    return this.#at(bucket).rows;
  }

  countsOutside(buckets: ReadonlySet<number>): VersionCounts {
    const tallies = [...this.#tallies].filter(([bucket]) => !buckets.has(bucket)).map(([, tally]) => tally);
    return { open: sumOf(tallies, ({ open }) => open), closed: sumOf(tallies, ({ rows, open }) => rows - open) };
  }

  #at(bucket: number): Tally {
    return this.#tallies.get(bucket) ?? EMPTY;
  }
}

/** Of a query that has the key, `is_open` and `row_hash`. */
function tallies(audit: Audit, select: string, session: SqlSession = audit.run.engine): Promise<BucketTally[]> {
  return session.all(`
    SELECT ${bucketOf(audit)} AS bucket, count(*) AS "rows", sum(is_open::INTEGER) AS open,
      ${audit.run.engine.scanner.hashing.sum("row_hash")} AS sum
    FROM (${select}) GROUP BY 1`);
}

function hashed({ run, columns }: Audit): string {
  const hash = run.engine.scanner.hashing.row(columns.all);
  return `${columns.identity}, ${isOpen(columns.history)} AS is_open, ${hash} AS row_hash`;
}

function bytesOf(sources: readonly SourceListing[]): number {
  return sumOf(sources, (source) => sumOf(source.files, (file) => file.size));
}

export async function digestTable(audit: Audit, stage: Stage): Promise<Digest> {
  const digest = new Digest();
  await readTable(audit, stage, async (select) =>
    digest.add(await tallies(audit, `SELECT ${hashed(audit)} FROM (${select})`)),
  );
  return digest;
}

/**
 * The digest of the expected table, on the guess that the first source, by far the largest as a rule, has no
 * duplicates. A valid table has none either, so where the guess is wrong the digests differ and the rows decide.
 */
export async function digestSources(comparison: Comparison, stage: Stage): Promise<Digest> {
  const { columns, sources, sourceRows } = comparison;
  const { identity, history } = columns;
  const digest = new Digest();
  const later = await readIncrements(comparison, stage);
  await later.map(async ({ rows, session }) =>
    digest.add(await tallies(comparison, winnersSql(comparison, rows), session)),
  );

  const addKept = async (select: string): Promise<void> => {
    const rows = `SELECT ${hashed(comparison)} FROM (${select}) WHERE NOT is_delete`;
    const replacing = await later.matching(required(history.key[0], "a key column").name, rows);
    const kept = `SELECT * FROM (${rows}) ANTI JOIN (SELECT ${identity} FROM ${replacing}) USING (${identity})`;
    digest.add(await tallies(comparison, replacing ? kept : rows));
  };
  // Each batch reads the increments' keys again. One that outweighs them keeps the work linear.
  const batchBytes = Math.max(BATCH_BYTES, 2 * bytesOf(sources.slice(1)));
  await sourceRows.read(required(sources[0], "a source"), stage, addKept, batchBytes);
  await later.remove();
  return digest;
}

async function readIncrements(comparison: Comparison, stage: Stage): Promise<Slices> {
  const { run, columns, inventory, sources, sourceRows } = comparison;
  const increments = sources.slice(1);
  const tableBytes = sumOf(inventory.data, ({ file }) => file.file_size_in_bytes);
  const rowsPerByte = sumOf(inventory.data, ({ file }) => file.record_count) / Math.max(1, tableBytes);
  const size = { rows: bytesOf(increments) * rowsPerByte, columns: columns.history.key.length + 5 };
  const slices = run.engine.scanner.slices(columns.key, size);
  for (const [index, source] of increments.entries()) {
    await sourceRows.read(source, stage, (select) =>
      slices.add(`SELECT ${hashed(comparison)}, is_delete, ${rankOf(columns, index)} AS rank FROM (${select})`),
    );
  }
  return slices;
}

/** Where rows of the top rank disagree, the version gets a hash that no row has, so that it is looked at closely. */
function winnersSql({ run, columns }: Audit, slice: string): string {
  const { ofTopRank } = run.engine.scanner.hashing;
  return `
    SELECT ${columns.key}, is_open, if(greatest_hash = least_hash, greatest_hash, -1) AS row_hash
    FROM (
      SELECT ${columns.identity}, max_by(is_open, rank) AS is_open, max_by(is_delete, rank) AS is_delete,
        ${ofTopRank("row_hash", "rank")} AS greatest_hash, ~${ofTopRank("~row_hash", "rank")} AS least_hash
      FROM ${slice}
      GROUP BY ${columns.identity}
    )
    WHERE NOT is_delete`;
}
