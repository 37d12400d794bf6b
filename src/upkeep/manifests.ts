import type { TableName } from "../catalog/catalog.ts";
import { commitChange } from "../catalog/commit.ts";
import { groupBy, sumOf } from "../collections.ts";
import type { EngineContext } from "../engine/context.ts";
import { upkeepDue } from "../history/advice.ts";
import { clustersOf } from "../iceberg/clusters.ts";
import { type Manifest, mayHoldLiveFiles, readManifestList } from "../iceberg/manifest-list.ts";
import { readManifests } from "../iceberg/manifest-reader.ts";
import { currentSnapshot } from "../iceberg/metadata.ts";
import { numberProperty } from "../iceberg/properties.ts";
import { entrySize } from "../iceberg/snapshot.ts";
import type { DataFile, TableMetadata } from "../iceberg/types.ts";
import { onLatest, sameRows } from "./table.ts";

interface Listed {
  readonly manifest: Manifest;
  readonly file: DataFile;
}

/** Gives each cluster of files a manifest of its own. `merged` counts the manifests that this replaces. */
export function mergeManifests(
  run: EngineContext,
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
    const change = sameRows(run.config, table);
    const clusters = clustersOf(metadata, listed, change.manifestGroup);
    const untidy = untidyManifests(metadata, clusters);
    // With nothing to merge, an empty snapshot still records the upkeep that loads have been asking for.
    const committed = !dryRun && (untidy.size > 0 || upkeepDue(metadata) !== undefined);
    if (committed) {
      // Only some clusters are rewritten, and must not run together.
      const ids = new Map(clusters.flatMap((cluster, id) => cluster.map(({ file }) => [file.file_path, id] as const)));
      const manifestGroup = (file: DataFile): string => String(ids.get(file.file_path));
      await commitChange(run, table, { ...change, mergeManifests: untidy, manifestGroup });
    }
    return { merged: untidy.size, committed };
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
