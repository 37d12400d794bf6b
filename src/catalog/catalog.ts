import type { TableMetadata } from "../iceberg/types.ts";
import type { TableRequirement, TableUpdate } from "./updates.ts";

export interface TableName {
  /** Levels are joined with dots. */
  readonly namespace: string;
  readonly name: string;
}

/** A table as the catalog had it at one moment. */
export interface TableVersion {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  readonly metadataLocation: string;
}

/**
 * `create` and `commit` throw `CommitConflictError` if another writer got in first, and `CommitUnknownError` if they
 * cannot find out what became of the request. After any error but that one, nothing was committed.
 */
export interface Catalog {
  /** A digest that tells this catalog from others. It holds no secret. */
  readonly fingerprint: string;
  /** In order of name. */
  list(): Promise<TableName[]>;
  /** Undefined if there is no such table. */
  load(name: TableName): Promise<TableVersion | undefined>;
  /** Like `load`, but also for a table whose metadata is damaged or of another format version. */
  metadataLocation(name: TableName): Promise<string | undefined>;
  /** Creates the table, with any snapshots that `metadata` has, and its namespace. */
  create(name: TableName, metadata: TableMetadata): Promise<TableVersion>;
  /** Applies all of `updates` or none. They were computed from `base`, and any later version may be a conflict. */
  commit(
    base: TableVersion,
    requirements: readonly TableRequirement[],
    updates: readonly TableUpdate[],
  ): Promise<TableVersion>;
  /** Forgets a name, if it exists. No file is touched. */
  drop(name: TableName): Promise<void>;
  /** Holds a new, empty namespace in the catalog while `work` runs, and removes it even if the run is stopped. */
  withNamespace<T>(namespace: string, work: () => Promise<T>): Promise<T>;
  close(): Promise<void>;
}
