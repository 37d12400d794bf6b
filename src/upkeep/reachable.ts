import { mapInPool } from "../collections.ts";
import { type Manifest, mayHoldLiveFiles, readManifestList } from "../iceberg/manifest-list.ts";
import { CONCURRENT_REQUESTS, readManifests } from "../iceberg/manifest-reader.ts";
import type { TableMetadata } from "../iceberg/types.ts";
import { canonical } from "../location.ts";
import type { Storage } from "../storage/storage.ts";

/** Every file that a table's snapshots and statistics need. Throws if any manifest cannot be read. */
export function filesInUse(storage: Storage, metadata: TableMetadata): Promise<Set<string>> {
  return walk(storage, metadata, new Set(), (read) => read);
}

/** The files of `metadata` that are not `inUse`. Whatever hides behind a lost manifest is left for the orphan sweep. */
export function filesBeyond(storage: Storage, metadata: TableMetadata, inUse: Set<string>): Promise<Set<string>> {
  return walk(storage, metadata, inUse, (read) =>
    read.catch((error) => (error?.kind === "refused" ? [] : Promise.reject(error))),
  );
}

async function walk(
  storage: Storage,
  metadata: TableMetadata,
  skipped: ReadonlySet<string>,
  guard: <T>(read: Promise<readonly T[]>) => Promise<readonly T[]>,
): Promise<Set<string>> {
  const found = new Set<string>();
  /** Records a file, and says whether it is new. */
  const visit = (location: string): boolean => {
    const key = canonical(location);
    return !skipped.has(key) && found.size < found.add(key).size;
  };
  const manifests: Manifest[] = [];
  await mapInPool(metadata.snapshots, CONCURRENT_REQUESTS, async (snapshot) => {
    if (snapshot["manifest-list"] !== undefined && !visit(snapshot["manifest-list"])) return;
    for (const manifest of await guard(readManifestList(storage, snapshot))) {
      if (visit(manifest.manifest_path) && mayHoldLiveFiles(manifest)) manifests.push(manifest);
    }
  });
  await mapInPool(manifests, CONCURRENT_REQUESTS, async (manifest) => {
    for (const { file } of (await guard(readManifests(storage, metadata, [manifest]))).flat()) visit(file.file_path);
  });
  for (const file of [...(metadata.statistics ?? []), ...(metadata["partition-statistics"] ?? [])]) {
    visit(file["statistics-path"]);
  }
  return found;
}
