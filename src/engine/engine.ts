import type { DuckDBDataChunk, DuckDBResult } from "@duckdb/node-api";
import type { TableName } from "../catalog/catalog.ts";
import type { Table } from "../catalog/table.ts";
import type { Dialect } from "./dialect.ts";

/** Values as the driver's JS conversion gives them: BIGINT is `bigint`, INTEGER is `number`, a list is an array. */
export type Row = Record<string, unknown>;

/** What both engines do, in UTC, with the quoting of sql.ts and the type names of types.ts. */
export interface SqlSession {
  readonly dialect: Dialect;
  run(sql: string): Promise<void>;
  /** For plans, counts and samples: rows stay inside the engine. */
  all<T = Row>(sql: string): Promise<T[]>;
  /** The only row of a result. */
  one<T = Row>(sql: string): Promise<T>;
  /** Fails unless the text is one query whose names and types resolve. Runs nothing. */
  verify(sql: string): Promise<void>;
}

/** One connection to an embedded database. Statements run one at a time. */
export interface Session extends SqlSession {
  /** The result chunk by chunk. A failure in mid-stream is thrown, never taken for the end. */
  stream(sql: string): Promise<ResultStream>;
}

export interface ResultStream extends Pick<DuckDBResult, "columnNames" | "columnTypes"> {
  chunks(): AsyncIterable<DuckDBDataChunk>;
}

export interface DuckDb {
  /** How many sessions `sideBySide` runs at most. */
  readonly threads: number;
  readonly memoryBytes: number;
  /** The session that has every thread and all the memory. Leave it alone during `sideBySide`, which borrows it. */
  session(): Promise<Session>;
  /**
   * Runs `work` on each item, on single-threaded sessions that share the memory out. Their joins hash the right
   * side and stream the left, so rows keep their order while the right side fits. Results keep the items' order.
   * After a failure it starts nothing new, and throws once the rest has stopped.
   */
  sideBySide<T, R>(items: readonly T[], work: (item: T, session: Session) => Promise<R>): Promise<R[]>;
  close(): Promise<void>;
}

/** One session on a Spark cluster. It connects on first use, and a call takes one statement. */
export interface Cluster extends SqlSession {
  /** Sets session options. `undefined` unsets one. */
  setOptions(options: Readonly<Record<string, string | undefined>>): Promise<void>;
  /** SQL for the name of one of our tables. */
  tableName(name: TableName): string;
  /** Fails unless the cluster's catalog is ours. It leaves a mark there for a moment, so it is for commands that write. */
  expectCatalog(): Promise<void>;
  /** Fails unless the cluster reads this version of the table, or a later one. */
  expectTable(table: Table): Promise<void>;
  /**
   * The name of a view of exactly these files, which must have one schema. It has no columns from folder names.
   * `extra` adds to its select list, and may use Spark's `_metadata`.
   */
  readParquet(locations: readonly string[], extra?: readonly string[]): Promise<string>;
  /** The name of a view of a SELECT, whose rows the executors keep from when they are first read until `close`. */
  keep(select: string): Promise<string>;
  close(): Promise<void>;
}
