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
  /** Differs for each version. Where a server names no file, it is not a file's location. */
  readonly metadataLocation: string;
}

/**
 * `create` and `commit` throw `CommitConflictError` if another writer got in first, and `CommitUnknownError` if they
 * cannot find out what became of the request. After any error but that one, nothing was committed.
 */
export interface Catalog {
  /** A digest that tells this catalog from others. It holds no secret. */
  readonly fingerprint: string;
  /** Which of a table's files only the catalog's server may delete. Whatever deletes files leaves those, and says so. */
  serverOwns(metadata: TableMetadata): "nothing" | "metadata files" | "all files";
  /** In order of name. With a namespace, only the tables directly in it. */
  list(namespace?: string): Promise<TableName[]>;
  /** Undefined if there is no such table. */
  load(name: TableName): Promise<TableVersion | undefined>;
  /** Like `load`, but also for a table whose metadata is damaged or of another format version. */
  metadataLocation(name: TableName): Promise<string | undefined>;
  /** The same for its metadata, which is empty if it is missing, damaged or not ours to read. Trust no id in it. */
  peek(name: TableName): Promise<Partial<TableMetadata>>;
  /**
   * A new table's metadata as the catalog will have it, to be asked for before any file is written. The columns keep
   * their ids; the location, the UUID and the ids of the layout's other parts may change.
   */
  stage(name: TableName, metadata: TableMetadata): Promise<TableMetadata>;
  /** Creates the table, with any snapshots that `metadata` has, and its namespace. Unless staged, it is an exact copy. */
  create(name: TableName, metadata: TableMetadata): Promise<TableVersion>;
  /** Fails as `commit` would for updates that this kind of catalog never takes, before work is spent on them. */
  refuseUnfit?(name: TableName, base: TableMetadata, updates: readonly TableUpdate[]): void;
  /** Applies all of `updates` or none. They were computed from `base`, and any later version may be a conflict. */
  commit(
    base: TableVersion,
    requirements: readonly TableRequirement[],
    updates: readonly TableUpdate[],
  ): Promise<TableVersion>;
  /** Forgets a name, if it exists. No file is touched. */
  drop(name: TableName): Promise<void>;
  /**
   * Holds a new, empty namespace in the catalog while `work` runs, and removes it even if the run is stopped.
   * Where a server lets us create none, `work` is left out.
   */
  withNamespace(namespace: string, work: () => Promise<void>): Promise<void>;
  close(): Promise<void>;
}
