import type { TableName } from "../../catalog/catalog.ts";
import type { Table } from "../../catalog/table.ts";
import type { SqlSession } from "../../engine/engine.ts";
import type { DataFile, Field, RangeFilter, Snapshot, TableMetadata } from "../../iceberg/types.ts";
import type { Source } from "../../sources/open.ts";

export interface StoredRows {
  readonly name: TableName;
  readonly metadata: TableMetadata;
  readonly snapshot: Snapshot | undefined;
  readonly fields: readonly Field[];
  /** Every wanted row passes them. Other rows may still come. */
  readonly filters: readonly RangeFilter[];
  /** Makes the SELECT that is wanted from one of the rows. It must treat each row alone: they may come in batches. */
  readonly narrow?: (rows: string) => string;
}

/** Puts data files into their table's folder, and runs their commit. They are removed if that fails. */
export type PendingFiles = <T>(commit: (files: readonly DataFile[]) => Promise<T>) => Promise<T>;

/** What a kind needs of an engine in order to derive versions. All SQL here is such as every engine runs. */
export interface Workbench {
  readonly session: SqlSession;
  /** Computes a SELECT once, and returns one that reads the result. */
  keep(select: string): Promise<string>;
  /** A SELECT of a table's rows. Those that went through `narrow` are kept. */
  stored(rows: StoredRows): Promise<string>;
  /** A `Columns.increment` as a source that outlasts the workbench. */
  asSource(increment: string, origin: Source): Promise<Source>;
  /** A SELECT of a table's columns as its files, which outlast the workbench. */
  asFiles(table: Table, select: string): Promise<PendingFiles>;
}
