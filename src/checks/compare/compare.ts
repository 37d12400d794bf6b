import { pack, sumOf } from "../../collections.ts";
import type { VersionCounts } from "../types.ts";
import type { Comparison } from "./comparison.ts";
import { findDifferences } from "./differences.ts";
import { digestSources, digestTable } from "./digests.ts";

/** Rows of both sides. A table that is wrong all over is not copied whole to say so. */
const FIRST_ROUND_ROWS = 30_000_000;
/** Each round reads everything again. */
const ROUND_GROWTH = 4;

/**
 * Compares every column of every row with the table that the sources add up to: by digests, and value by value in the
 * buckets of keys whose digests differ. Returns the expected counts, or null if a file of the table cannot be read.
 */
export async function compareWithSources(comparison: Comparison): Promise<VersionCounts | null> {
  const { run, findings } = comparison;
  const actual = await run.stage("table rows", (stage) => digestTable(comparison, stage));
  if (findings.hasLostFiles()) return null;
  const expected = await run.stage("source rows", (stage) => digestSources(comparison, stage));

  let suspects = expected.bucketsUnlike(actual);
  const weigh = (bucket: number): number => actual.rowsIn(bucket) + expected.rowsIn(bucket);
  const examined = new Set<number>();
  const counts: VersionCounts[] = [];
  for (let capacity = FIRST_ROUND_ROWS; suspects.length > 0; capacity *= ROUND_GROWTH) {
    const [buckets = []] = pack(suspects, weigh, capacity);
    const outcomes = await run.stage("differences", (stage) =>
      findDifferences(comparison, stage, buckets, sumOf(buckets, weigh)),
    );
    counts.push(findings.addOutcomes(outcomes));
    for (const bucket of buckets) examined.add(bucket);
    suspects = suspects.slice(buckets.length);
    if (outcomes.some(({ rule }) => rule !== null)) break;
  }
  if (suspects.length > 0) {
    const share = Math.max(1, Math.round((100 * examined.size) / (examined.size + suspects.length)));
    run.notice(`The differences are widespread. Only about ${share}% of them were counted.`);
  }
  counts.push(expected.countsOutside(examined));
  return { open: sumOf(counts, ({ open }) => open), closed: sumOf(counts, ({ closed }) => closed) };
}
