import { sumOf } from "../../collections.ts";
import type { VersionCounts } from "../types.ts";

export const BUCKET_BITS = 12;

interface Tally {
  readonly rows: number;
  readonly open: number;
  readonly sum: bigint;
}

export interface BucketTally {
  readonly bucket: number;
  readonly rows: bigint;
  readonly open: bigint;
  readonly sum: bigint | string;
}

const EMPTY: Tally = { rows: 0, open: 0, sum: 0n };

/** The count and the summed hashes of rows, by bucket of keys. Unlike an XOR, a sum shows a doubled row. */
export class Digest {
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
