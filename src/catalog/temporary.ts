import { createHash, randomBytes } from "node:crypto";
import type { TableMetadata } from "../iceberg/types.ts";
import type { TableName } from "./catalog.ts";
import { commitMetadata, retryOnConflict } from "./commit.ts";
import type { TableDeps } from "./table.ts";

// A cluster writes to a temporary branch or table. Its name says what it started from, and when. Once the table has
// moved on from there, its work can never be committed, so anyone may clear it away.

const TEMPORARY_NAME = /scd2_load_([0-9a-f]{8})_(\d{13})_[0-9a-f]{4}$/;

function digest(origin: bigint | string | undefined): string {
  return createHash("sha256").update(String(origin)).digest("hex").slice(0, 8);
}

/** The origin of files that can be committed whatever the table does meanwhile. Only their age gives them up. */
export const ANY_ORIGIN = "any";

/** `origin` is main's snapshot for a branch, and the table's metadata file or `ANY_ORIGIN` for a table. */
export function newTemporaryName(origin: bigint | string | undefined): string {
  return `scd2_load_${digest(origin)}_${Date.now()}_${randomBytes(2).toString("hex")}`;
}

/** The property that marks a temporary table's metadata files. */
export const IS_TEMPORARY = "scd2.draft";

export function temporaryPrefix(table: TableName): string {
  return `${table.name}__`;
}

/** Whether a name in the catalog is a temporary table's, and none of the user's. */
export function isTemporary(name: TableName): boolean {
  return TEMPORARY_NAME.test(name.name);
}

function isAbandoned(name: string, origin: bigint | string | undefined, maxAgeMs: number): boolean {
  const match = TEMPORARY_NAME.exec(name);
  if (match?.index !== 0) return false;
  return Date.now() - Number(match[2]) > maxAgeMs || [origin, ANY_ORIGIN].every((each) => digest(each) !== match[1]);
}

/** The metadata without these branches, and without the snapshots that were written to them and never reached main. */
export function withoutBranches(metadata: TableMetadata, branches: readonly string[]): TableMetadata {
  const refs = Object.entries(metadata.refs).filter(([name]) => !branches.includes(name));
  const needed = new Set([
    ...refs.map(([, ref]) => ref["snapshot-id"]),
    ...metadata["snapshot-log"].map((entry) => entry["snapshot-id"]),
    ...metadata.snapshots.map((snapshot) => snapshot["parent-snapshot-id"]),
  ]);
  const written = branches.flatMap((name) => {
    const id = metadata.refs[name]?.["snapshot-id"];
    // A branch that nothing was written to still stands where it started.
    return needed.has(id) || name.includes(digest(id)) ? [] : [id];
  });
  return {
    ...metadata,
    refs: Object.fromEntries(refs),
    snapshots: metadata.snapshots.filter((snapshot) => !written.includes(snapshot["snapshot-id"])),
  };
}

export function abandonedBranches(metadata: TableMetadata, maxAgeMs: number = Number.POSITIVE_INFINITY): string[] {
  return Object.keys(metadata.refs).filter((name) => isAbandoned(name, metadata["current-snapshot-id"], maxAgeMs));
}

/** Drops the branches and tables that killed or outrun loads left, and counts them. Their files become orphans. */
export async function clearAbandoned(
  deps: TableDeps,
  table: TableName,
  maxAgeMs: number = Number.POSITIVE_INFINITY,
): Promise<number> {
  const branches = await retryOnConflict(deps, table, async (latest) => {
    const found = latest ? abandonedBranches(latest.metadata, maxAgeMs) : [];
    if (latest && found.length > 0) await commitMetadata(deps, latest, withoutBranches(latest.metadata, found));
    return found;
  });
  const prefix = temporaryPrefix(table);
  // The version is read after the list, or a table made from a newer version could pass for abandoned.
  const names = await deps.catalog.list(table.namespace);
  const origin = await deps.catalog.metadataLocation(table);
  const tables = names.filter(
    ({ name }) => name.startsWith(prefix) && isAbandoned(name.slice(prefix.length), origin, maxAgeMs),
  );
  for (const each of tables) await deps.catalog.drop(each);
  return branches.length + tables.length;
}
