import type { DuckDBConnection, DuckDBDataChunk, DuckDBResult } from "@duckdb/node-api";
import { messageOf, required, Scd2Error } from "../errors.ts";
import type { IcebergType } from "../iceberg/types.ts";
import { type Dialect, DUCKDB } from "./dialect.ts";
import { quoteName, REFUSAL_MARK } from "./sql.ts";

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

/** The result of a SELECT, computed once. */
export interface Kept {
  /** Stands after FROM. */
  readonly name: string;
  release(): Promise<void>;
}

/** One connection to an embedded database. Statements run one at a time. */
export interface Session extends SqlSession {
  /** The result chunk by chunk. A failure in mid-stream is thrown, never taken for the end. */
  stream(sql: string): Promise<ResultStream>;
}

interface ResultStream extends Pick<DuckDBResult, "columnNames" | "columnTypes"> {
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

/** A statement failed for a reason other than resources. A caller that ran users' SQL or files knows the cause. */
export class StatementError extends Scd2Error {
  /** The engine's own first line. */
  readonly reason: string;

  constructor(cause: unknown) {
    const reason = messageOf(cause).split("\n")[0] ?? "";
    super("internal", `The engine failed: ${reason}`, { cause });
    this.reason = reason;
  }
}

/** For `catch`, where a setting's SQL was tried on no rows. */
export function asInvalidSetting(setting: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof StatementError)) throw error;
    throw new Scd2Error("usage", `Invalid ${setting}: ${error.reason.replace(/^\w+ Error: /, "")}`);
  };
}

const RESULT_TYPE_INVALID = 0;
const INTERRUPT_EVERY_MS = 50;

function explain(error: unknown, signal: AbortSignal): Scd2Error {
  if (error instanceof Scd2Error) return error;
  if (signal.aborted) return new Scd2Error("service", "The run was stopped.");
  const failure = new StatementError(error);
  const refused = `Invalid Input Error: ${REFUSAL_MARK}`;
  if (failure.reason.startsWith(refused)) return new Scd2Error("refused", failure.reason.slice(refused.length));
  if (/No space left|File too large|quota exceeded|max_temp_directory_size/i.test(messageOf(error))) {
    return new Scd2Error("service", `The scratch disk is full. Free space, or move temp_dir. (${failure.reason})`);
  }
  if (failure.reason.startsWith("Out of Memory")) {
    return new Scd2Error("service", `Out of memory. Raise memory_limit, or lower max_threads. (${failure.reason})`);
  }
  return failure;
}

export function sessionOn(connection: DuckDBConnection, signal: AbortSignal): Session {
  async function guarded<T>(call: () => Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    // An interrupt that arrives before the statement starts is forgotten, so repeat it.
    const interrupt = (): void => {
      timer = setInterval(() => connection.interrupt(), INTERRUPT_EVERY_MS);
    };
    signal.addEventListener("abort", interrupt);
    try {
      signal.throwIfAborted();
      return await call();
    } catch (error) {
      throw explain(error, signal);
    } finally {
      signal.removeEventListener("abort", interrupt);
      clearInterval(timer);
    }
  }

  async function nextChunk(result: DuckDBResult): Promise<DuckDBDataChunk | undefined> {
    const chunk = await result.fetchChunk();
    if (chunk && chunk.rowCount > 0) return chunk;
    // The driver ends a failed stream like a finished one, and drops the message.
    if (result.returnType === RESULT_TYPE_INVALID) throw new Error("The query failed before its last row.");
    return undefined;
  }

  async function* chunksOf(result: DuckDBResult): AsyncIterable<DuckDBDataChunk> {
    for (;;) {
      const chunk = await guarded(() => nextChunk(result));
      if (!chunk) return;
      yield chunk;
    }
  }

  const all = <T>(sql: string): Promise<T[]> =>
    guarded(async () => (await connection.runAndReadAll(sql)).getRowObjectsJS() as T[]);

  return {
    dialect: DUCKDB,
    all,
    run: (sql) => guarded(async () => void (await connection.run(sql))),
    one: async <T>(sql: string) => required((await all<T>(sql))[0], "a result row"),
    verify: (sql) => guarded(async () => (await connection.prepare(sql)).destroySync()),
    async stream(sql): Promise<ResultStream> {
      const result = await guarded(() => connection.stream(sql));
      return {
        columnNames: () => result.columnNames(),
        columnTypes: () => result.columnTypes(),
        chunks: () => chunksOf(result),
      };
    },
  };
}

export async function countRows(session: SqlSession, relation: string): Promise<number> {
  const { total } = await session.one<{ total: bigint }>(`SELECT count(*) AS total FROM ${relation}`);
  return Number(total);
}

/** Counts the rows of a SELECT that meet each condition. */
export async function countWhere<Name extends string>(
  session: SqlSession,
  select: string,
  conditions: Record<Name, string>,
): Promise<Record<Name, number>> {
  const counts = Object.entries(conditions).map(([name, is]) => `count(*) FILTER (WHERE ${is}) AS ${quoteName(name)}`);
  const row = await session.one(`SELECT ${counts.join(", ")} FROM (${select})`);
  return Object.fromEntries(Object.entries(row).map(([name, count]) => [name, Number(count)])) as Record<Name, number>;
}

/**
 * The select list and the GROUP BY terms that collapse equal rows. Each `name` is SQL. Grouping by a map itself would
 * make Spark reorder its entries.
 */
export function grouping(
  dialect: Dialect,
  columns: readonly { readonly name: string; readonly type: IcebergType }[],
): { select: string; by: string } {
  const terms = columns.map(({ name, type }) => ({ name, by: dialect.comparable(name, type) }));
  return {
    select: terms.map(({ name, by }) => (by === name ? name : `first(${name}) AS ${name}`)).join(", "),
    by: terms.map(({ by }) => by).join(", "),
  };
}
