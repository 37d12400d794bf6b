import { groupBy, pack } from "../collections.ts";
import { specById } from "./metadata.ts";
import { partitionKey, partitionTypes } from "./partition.ts";
import type { DataFile, TableMetadata } from "./types.ts";
import { compareValues } from "./values.ts";

/** A scan of one month reads that month's cluster, so this bounds what the other months cost it. */
const FILES_PER_CLUSTER = 200;

/**
 * The files that belong in one manifest: those of one spec, content and group, with neighbouring values of the
 * leading partition field. Clusters fill up from the lowest value, so old ones stay as they are when a table grows.
 */
export function clustersOf<T extends { readonly file: DataFile }>(
  metadata: TableMetadata,
  items: readonly T[],
  groupOf: ((file: DataFile) => string) | undefined,
): T[][] {
  const kinds = groupBy(items, ({ file }) => `${file.spec_id} ${file.content === 0} ${groupOf?.(file)}`);
  return [...kinds.values()].flatMap((kind) => {
    if (kind.length <= FILES_PER_CLUSTER) return [kind];
    const [type = "int"] = partitionTypes(metadata, specById(metadata, kind[0]?.file.spec_id ?? 0));
    const inOrder = kind.toSorted((a, b) => {
      const [left = null, right = null] = [a.file.partition[0], b.file.partition[0]];
      if (left === null || right === null) return Number(left === null) - Number(right === null);
      return compareValues(type, left, right);
    });
    const byValue = groupBy(inOrder, ({ file }) => partitionKey({ ...file, partition: file.partition.slice(0, 1) }));
    return pack(byValue.values(), (files) => files.length, FILES_PER_CLUSTER).map((run) => run.flat());
  });
}
