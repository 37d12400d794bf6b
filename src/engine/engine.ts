import type { DuckDBDataChunk, DuckDBResult } from "@duckdb/node-api";

/** Values as the driver's JS conversion gives them: BIGINT is `bigint`, INTEGER is `number`, a list is an array. */
export type Row = Record<string, unknown>;

/** One connection to an embedded database, in UTC. Statements run one at a time. */
export interface Session {
  run(sql: string): Promise<void>;
  /** For plans, counts and samples: rows stay inside the engine. */
  all<T = Row>(sql: string): Promise<T[]>;
  /** The only row of a result. */
  one<T = Row>(sql: string): Promise<T>;
  /** Fails unless the text is one statement whose names and types resolve. Runs nothing. */
  verify(sql: string): Promise<void>;
  /** The result chunk by chunk. A failure in mid-stream is thrown, never taken for the end. */
  stream(sql: string): Promise<ResultStream>;
}

export interface ResultStream extends Pick<DuckDBResult, "columnNames" | "columnTypes"> {
  chunks(): AsyncIterable<DuckDBDataChunk>;
}

export interface Engine {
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
