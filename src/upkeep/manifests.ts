import type { TableName } from "../catalog/catalog.ts";
import { commitChange } from "../catalog/commit.ts";
import { groupBy, pack, sumOf } from "../collections.ts";
import { upkeepDue } from "../history/upkeep-due.ts";
import { type Manifest, mayHoldLiveFiles, readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import { currentSnapshot, specById } from "../iceberg/metadata.ts";
import { partitionKey, partitionTypes } from "../iceberg/partition.ts";
import { numberProperty } from "../iceberg/properties.ts";
import { entrySize } from "../iceberg/snapshot.ts";
import type { DataFile, TableMetadata } from "../iceberg/types.ts";
import { compareValues } from "../iceberg/values.ts";
import type { Run } from "../run/run.ts";
import { onLatest } from "./attempt.ts";
import { sameRows } from "./same-rows.ts";

/** A load reads the cluster of the latest months, so this bounds what old history costs it. */
const FILES_PER_CLUSTER = 200;

interface Listed {
  readonly manifest: Manifest;
  readonly file: DataFile;
}

/** Gives each cluster of files a manifest of its own. `merged` counts the manifests that this replaces. */
export function mergeManifests(
  run: Run,
  name: TableName,
  dryRun: boolean,
): Promise<{ merged: number; committed: boolean }> {
  return onLatest(run, name, async (table) => {
    const { metadata } = table;
    const manifests = (await readManifestList(run.storage, currentSnapshot(metadata))).filter(mayHoldLiveFiles);
    const contents = await readManifests(run.storage, metadata, manifests);
    const listed = manifests.flatMap((manifest, index) =>
      (contents[index] ?? []).map(({ file }) => ({ manifest, file })),
    );
    const change = sameRows(run, table);
    const clusters = clustersOf(metadata, listed, change.manifestGroup);
    const untidy = untidyManifests(metadata, clusters);
    // With nothing to merge, an empty snapshot still records the upkeep that loads have been asking for.
    const committed = !dryRun && (untidy.size > 0 || upkeepDue(metadata) !== undefined);
    if (committed) {
      const ids = new Map(clusters.flatMap((cluster, id) => cluster.map(({ file }) => [file.file_path, id] as const)));
      const manifestGroup = (file: DataFile): string => String(ids.get(file.file_path));
      await commitChange(run, table, { ...change, mergeManifests: untidy, manifestGroup });
    }
    return { merged: untidy.size, committed };
  });
}

/** Runs of neighbouring values of the leading partition field. They fill up from the oldest, which so stay put. */
function clustersOf(
  metadata: TableMetadata,
  listed: readonly Listed[],
  sideOf: (file: DataFile) => string,
): Listed[][] {
  const kinds = groupBy(listed, ({ file }) => `${file.spec_id} ${file.content === 0} ${sideOf(file)}`);
  return [...kinds.values()].flatMap((kind) => {
    const [type = "int"] = partitionTypes(metadata, specById(metadata, kind[0]?.file.spec_id ?? 0));
    const inOrder = kind.toSorted((a, b) => {
      const [left = null, right = null] = [a.file.partition[0], b.file.partition[0]];
      return left === null || right === null
        ? Number(left === null) - Number(right === null)
        : compareValues(type, left, right);
    });
    const byValue = groupBy(inOrder, ({ file }) => partitionKey({ ...file, partition: file.partition.slice(0, 1) }));
    return pack(byValue.values(), (files) => files.length, FILES_PER_CLUSTER).map((run) => run.flat());
  });
}

/** The manifests of every cluster that shares one with another cluster, or has more than its size calls for. */
function untidyManifests(metadata: TableMetadata, clusters: readonly Listed[][]): Set<string> {
  const targetSize = numberProperty(metadata.properties, "commit.manifest.target-size-bytes");
  const pathsOf = (cluster: Listed[]): string[] => [...new Set(cluster.map(({ manifest }) => manifest.manifest_path))];
  const uses = groupBy(clusters.flatMap(pathsOf), (path) => path);
  return new Set(
    clusters.flatMap((cluster) => {
      const paths = pathsOf(cluster);
      // Packed in order, manifests come out at least half full.
      const enough = Math.ceil((2 * sumOf(cluster, ({ file }) => entrySize(file))) / targetSize);
      return paths.length > enough || paths.some((path) => uses.get(path)?.length !== 1) ? paths : [];
    }),
  );
}
