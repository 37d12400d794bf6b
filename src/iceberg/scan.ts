import { Scd2Error } from "../errors.ts";
import type { Storage } from "../storage/storage.ts";
import { indexEqualityDeletes } from "./equality-deletes.ts";
import { liveCounts, mayHoldLiveFiles, readManifestList } from "./manifest-list.ts";
import { readManifests } from "./manifest-reader.ts";
import { indexDeletes, isVector } from "./position-deletes.ts";
import { manifestMayMatch, mayMatch } from "./pruning.ts";
import type { DataFile, RangeFilter, ScanFile, Snapshot, TableMetadata } from "./types.ts";

export { mayMatch };

/** The data files of a snapshot that may hold a row passing every filter, each with its delete files. */
export async function planFiles(
  storage: Storage,
  metadata: TableMetadata,
  snapshot: Snapshot | undefined,
  filters: readonly RangeFilter[] = [],
): Promise<ScanFile[]> {
  const manifests = (await readManifestList(storage, snapshot)).filter(
    (manifest) => mayHoldLiveFiles(manifest) && manifestMayMatch(metadata, manifest, filters),
  );
  const entries = (await readManifests(storage, metadata, manifests)).flat();
  for (const { file } of entries) requireReadable(file);
  const deletesOf = indexDeletes(entries.filter(({ file }) => file.content === 1));
  const equalityDeletesOf = indexEqualityDeletes(
    metadata,
    entries.filter(({ file }) => file.content === 2),
  );
  return entries
    .filter(({ file }) => file.content === 0 && mayMatch(metadata, file, filters))
    .map((entry) => {
      const equalityDeletes = equalityDeletesOf(entry);
      return { file: entry.file, deletes: deletesOf(entry), ...(equalityDeletes.length > 0 && { equalityDeletes }) };
    });
}

/** By the manifests. A summary's totals are optional, and any writer's slip in them is handed down. */
export async function countDataFiles(
  storage: Storage,
  metadata: TableMetadata,
  snapshot: Snapshot | undefined,
): Promise<number> {
  const manifests = (await readManifestList(storage, snapshot)).filter((manifest) => manifest.content === 0);
  return liveCounts(manifests, 0)?.files ?? (await readManifests(storage, metadata, manifests)).flat().length;
}

function requireReadable(file: DataFile): void {
  if (file.file_format !== "PARQUET" && !isVector(file)) {
    throw new Scd2Error(
      "refused",
      `The table has ${file.file_format} files (${file.file_path}); only Parquet is supported. ` +
        "Set write.format.default to parquet and rewrite them, for example with Spark's rewrite_data_files.",
    );
  }
}
