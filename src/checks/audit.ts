import { mapInPool } from "../collections.ts";
import type { Stage } from "../engine/context.ts";
import type { FileScan, Slice } from "../engine/scanner.ts";
import { Scd2Error } from "../errors.ts";
import type { OpenHistory } from "../history/open.ts";
import { readManifestList } from "../iceberg/manifest-list.ts";
import { CONCURRENT_REQUESTS, readManifests } from "../iceberg/manifest-reader.ts";
import { planFiles } from "../iceberg/scan.ts";
import type { DataFile, ScanFile, Snapshot, TableMetadata } from "../iceberg/types.ts";
import type { Run } from "../run/run.ts";
import { MissingFileError, type Storage } from "../storage/storage.ts";
import type { Columns } from "./columns.ts";
import { EXAMPLES_PER_RULE, type Findings, type Outcome } from "./findings.ts";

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
    // A lost manifest may have listed deletes, so nothing can be said of the rows.
    if (findings.hasLostFiles()) return { data: [], deletes: [] };
    const data = await planFiles(run.storage, metadata, snapshot);
    await mapInPool(files, CONCURRENT_REQUESTS, (file) => checkStored(run.storage, file, findings));
    return { data, deletes: files.filter((file) => file.content !== 0) };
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

/** A table under audit. */
export interface Audit {
  readonly run: Run;
  readonly target: OpenHistory;
  readonly columns: Columns;
  readonly inventory: Inventory;
  readonly findings: Findings;
}

export function scanOf({ target, findings }: Audit, stage: Stage): FileScan {
  return { ...target.table, snapshot: target.snapshot, stage, lost: findings };
}

/** Of a SELECT from a slice that gives each version's `is_open`, the `rule` that it breaks, and an `example` of that. */
export function outcomesOf({ run }: Audit, { session }: Slice, select: string): Promise<Outcome[]> {
  const aggregates =
    "count(*) AS count, count(*) FILTER (WHERE is_open) AS open, count(*) FILTER (WHERE NOT is_open) AS closed";
  return run.engine.scanner.groupWithExamples(session, { select, by: "rule", aggregates, examples: EXAMPLES_PER_RULE });
}
