export interface TableName {
  /** Levels are joined with dots. */
  readonly namespace: string;
  readonly name: string;
}

/**
 * `unknown`: the connection failed while the statement may have been running.
 * The caller must then keep every file that the new metadata names.
 */
export type SwapOutcome = "swapped" | "rejected" | "unknown";

/** Table names and their metadata pointers, in Iceberg's JDBC catalog schema. */
export interface Catalog {
  /** A digest that tells this catalog from others. It holds no secret. */
  readonly fingerprint: string;
  /** In order of name. */
  list(): Promise<TableName[]>;
  /** Undefined if there is no such table. */
  metadataLocation(table: TableName): Promise<string | undefined>;
  /**
   * Moves the pointer if it still is `expected`; with `expected` undefined, creates the table and its namespace.
   * Never sends the statement twice, and throws only when it certainly did not apply.
   */
  swap(table: TableName, expected: string | undefined, next: string): Promise<SwapOutcome>;
  /** Forgets a name, if it exists. No file is touched. */
  drop(table: TableName): Promise<void>;
  /** Holds a new, empty namespace in the catalog while `work` runs. */
  withNamespace<T>(namespace: string, work: () => Promise<T>): Promise<T>;
  close(): Promise<void>;
}
