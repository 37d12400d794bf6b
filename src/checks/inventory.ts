import { mapInPool } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import { readManifestList } from "../iceberg/manifest-list.ts";
import { CONCURRENT_REQUESTS, readManifests } from "../iceberg/manifest-reader.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, ScanFile, Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import type { Storage } from "../storage/storage.ts";
import { MissingFileError } from "../storage/storage.ts";
import type { Findings } from "./findings.ts";

export interface Inventory {
  readonly data: readonly ScanFile[];
  /** Every live delete file, also one that no data file claims: its partition may be wrong. */
  readonly deletes: readonly DataFile[];
}

/** The files that a snapshot lists. Notes those that are missing, or of the wrong size. */
export function takeInventory(
  run: Run,
  metadata: TableMetadata,
  snapshot: Snapshot | undefined,
  findings: Findings,
): Promise<Inventory> {
  return run.stage("files", async () => {
    const files = await listedFiles(run.storage, metadata, snapshot, findings);
    // A lost manifest may have held deletes, so nothing can be said of the rows.
    if (findings.hasLostFiles()) return { data: [], deletes: [] };
    const data = await planFiles(run.storage, metadata, snapshot);
    await mapInPool(files, CONCURRENT_REQUESTS, (file) => checkStored(run.storage, file, findings));
    return { data, deletes: files.filter((file) => file.content === 1) };
  });
}

async function listedFiles(
  storage: Storage,
  metadata: TableMetadata,
  snapshot: Snapshot | undefined,
  findings: Findings,
): Promise<DataFile[]> {
  const noteLost =
    (location: string) =>
    (error: unknown): [] => {
      if (error instanceof MissingFileError) findings.addOnce("missing-file", location);
      else if (error instanceof Scd2Error && error.kind === "refused" && error.message.includes(location)) {
        findings.addOnce("unreadable-file", location, error.message.replace(` ${location}`, ""));
      } else throw error;
      return [];
    };
  if (!snapshot) return [];
  const manifests = await readManifestList(storage, snapshot).catch(noteLost(snapshot["manifest-list"]));
  const entries = await mapInPool(manifests, CONCURRENT_REQUESTS, (manifest) =>
    readManifests(storage, metadata, [manifest]).catch(noteLost(manifest.manifest_path)),
  );
  return entries.flat(2).map((entry) => entry.file);
}

async function checkStored(storage: Storage, file: DataFile, findings: Findings): Promise<void> {
  const stored = await storage.stat(file.file_path);
  if (!stored) findings.addOnce("missing-file", file.file_path);
  else if (stored.size !== file.file_size_in_bytes) {
    findings.addOnce("file-size", file.file_path, `${stored.size} bytes, not ${file.file_size_in_bytes}`);
  }
}
