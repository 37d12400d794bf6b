import { sumOf } from "../collections.ts";
import { Scd2Error } from "../errors.ts";
import type { Storage } from "../storage/storage.ts";
import { decodeAvro, encodeAvro } from "./avro.ts";
import { manifestListSchema } from "./avro-schemas.ts";
import { decoding } from "./damaged.ts";
import { FileCache } from "./file-cache.ts";
import type { Snapshot, TableMetadata } from "./types.ts";
import { encryptedTable } from "./unsupported.ts";

/** The range of one partition field in a manifest. No bounds means that every value is null or NaN. */
export interface FieldSummary {
  readonly contains_null: boolean;
  readonly contains_nan: boolean | null;
  readonly lower_bound: Buffer | null;
  readonly upper_bound: Buffer | null;
}

/** A row of a manifest list. Only a list written in format v1 may lack the counts. */
export interface Manifest {
  readonly manifest_path: string;
  readonly manifest_length: number;
  readonly partition_spec_id: number;
  /** 0: data files. 1: delete files. */
  readonly content: 0 | 1;
  readonly sequence_number: number;
  readonly min_sequence_number: number;
  readonly added_snapshot_id: bigint;
  readonly added_files_count: number | null;
  readonly existing_files_count: number | null;
  readonly deleted_files_count: number | null;
  readonly added_rows_count: number | null;
  readonly existing_rows_count: number | null;
  readonly deleted_rows_count: number | null;
  readonly partitions: readonly FieldSummary[] | null;
  readonly key_metadata: Buffer | null;
  /** Format v3: where the row ids start that its data files inherit. */
  readonly first_row_id?: number;
}

const COUNTS = [
  "added_files_count",
  "existing_files_count",
  "deleted_files_count",
  "added_rows_count",
  "existing_rows_count",
  "deleted_rows_count",
] as const;

const cache = new FileCache<readonly Manifest[]>(20_000, (manifests) => manifests.length + 1);

export async function readManifestList(storage: Storage, snapshot: Snapshot | undefined): Promise<readonly Manifest[]> {
  if (!snapshot) return [];
  const location = snapshot["manifest-list"];
  if (typeof location !== "string") {
    throw new Scd2Error(
      "refused",
      `Snapshot ${snapshot["snapshot-id"]} has no manifest list, which only early format v1 allowed. ` +
        "Commit to the table and expire that snapshot with the engine that wrote it.",
    );
  }
  if (snapshot["key-id"]) throw encryptedTable(`Snapshot ${snapshot["snapshot-id"]}`);
  return cache.get(storage, location, async () => {
    const bytes = await storage.read(location);
    return decoding("manifest list", location, async () => {
      const rows = await decodeAvro<Manifest>(bytes, location);
      // Cut off after its header, the file is valid Avro and would pass for an empty table.
      if (rows.length === 0 && Number(snapshot.summary["total-data-files"]) > 0) throw new Error("it has no rows");
      return rows.map((row) => withDefaults(row, snapshot));
    });
  });
}

export function encodeManifestList(snapshot: Snapshot, manifests: readonly Manifest[]): Buffer {
  const firstRowId = snapshot["first-row-id"];
  const version = firstRowId === undefined ? 2 : 3;
  const header = {
    "snapshot-id": String(snapshot["snapshot-id"]),
    "parent-snapshot-id": String(snapshot["parent-snapshot-id"] ?? null),
    "sequence-number": String(snapshot["sequence-number"]),
    "format-version": String(version),
    ...(firstRowId !== undefined && { "first-row-id": String(firstRowId) }),
  };
  const rows = manifests.map((manifest) => ({ ...manifest, first_row_id: manifest.first_row_id ?? null }));
  return encodeAvro(manifestListSchema(version), header, rows);
}

/** Gives a range of row ids to each data manifest that has none, also to those from before an upgrade. */
export function assignRowIds(
  metadata: TableMetadata,
  snapshot: Snapshot,
  listed: readonly Manifest[],
): { snapshot: Snapshot; manifests: readonly Manifest[] } {
  const first = metadata["next-row-id"];
  if (metadata["format-version"] < 3 || first === undefined) return { snapshot, manifests: listed };
  let next = first;
  const manifests = listed.map((manifest) => {
    if (manifest.content !== 0 || manifest.first_row_id !== undefined) return manifest;
    const numbered = { ...manifest, first_row_id: next };
    next += (manifest.added_rows_count ?? 0) + (manifest.existing_rows_count ?? 0);
    return numbered;
  });
  return { snapshot: { ...snapshot, "first-row-id": first, "added-rows": next - first }, manifests };
}

export function mayHoldLiveFiles(manifest: Manifest): boolean {
  return manifest.added_files_count !== 0 || manifest.existing_files_count !== 0;
}

/** The live data files (`content` 0) or delete files (1), and their rows. Undefined if a manifest lacks its counts. */
export function liveCounts(
  manifests: readonly Manifest[],
  content: Manifest["content"],
): { files: number; rows: number } | undefined {
  const own = manifests.filter((manifest) => manifest.content === content);
  if (!own.every(hasCounts)) return undefined;
  return {
    files: sumOf(own, (each) => (each.added_files_count ?? 0) + (each.existing_files_count ?? 0)),
    rows: sumOf(own, (each) => (each.added_rows_count ?? 0) + (each.existing_rows_count ?? 0)),
  };
}

export function hasCounts(manifest: Manifest): boolean {
  return COUNTS.every((count) => manifest[count] !== null);
}

function withDefaults(row: Manifest, snapshot: Snapshot): Manifest {
  if (typeof row.manifest_path !== "string") throw new Error("a row names no manifest");
  return {
    ...row,
    ...Object.fromEntries(COUNTS.map((count) => [count, row[count] ?? null])),
    content: row.content ?? 0,
    sequence_number: row.sequence_number ?? 0,
    min_sequence_number: row.min_sequence_number ?? 0,
    added_snapshot_id: row.added_snapshot_id ?? snapshot["snapshot-id"],
    partitions: row.partitions?.map((field) => ({ ...field, contains_nan: field.contains_nan ?? null })) ?? null,
    key_metadata: row.key_metadata ?? null,
    first_row_id: row.first_row_id ?? undefined,
  };
}
