import { sumOf } from "../../collections.ts";
import type { Session } from "../../engine/engine.ts";
import type { Columns } from "../columns.ts";
import type { VersionCounts } from "../types.ts";

const BUCKET_BITS = 12;

interface Tally {
  readonly rows: number;
  readonly open: number;
  readonly sum: bigint;
}

const EMPTY: Tally = { rows: 0, open: 0, sum: 0n };

/** SQL for the bucket of a row's key. It takes the hash's top bits, since slices take its remainder. */
export function bucketOf(columns: Columns): string {
  return `CAST(hash(${columns.key}) >> ${64 - BUCKET_BITS} AS SMALLINT)`;
}

/** The count and the summed hashes of rows, by bucket of keys. Unlike an XOR, a sum shows a doubled row. */
export class Digest {
  readonly #columns: Columns;
  readonly #tallies = new Map<number, Tally>();

  constructor(columns: Columns) {
    this.#columns = columns;
  }

  /** Adds the rows of a query that has the key, `is_open` and `row_hash`. */
  async add(session: Session, select: string): Promise<void> {
    const tallies = await session.all<{ bucket: number; rows: bigint; open: bigint; sum: bigint }>(`
      SELECT ${bucketOf(this.#columns)} AS bucket, count(*) AS rows, sum(is_open::INTEGER) AS open, sum(row_hash) AS sum
      FROM (${select}) GROUP BY 1`);
    for (const { bucket, rows, open, sum } of tallies) {
      const before = this.#at(bucket);
      this.#tallies.set(bucket, {
        rows: before.rows + Number(rows),
        open: before.open + Number(open),
        sum: before.sum + sum,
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
