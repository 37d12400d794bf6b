import type { DuckDBConnection, DuckDBDataChunk, DuckDBResult } from "@duckdb/node-api";
import { messageOf, required, Scd2Error } from "../errors.ts";
import { DUCKDB } from "./dialect.ts";
import type { ResultStream, Session } from "./engine.ts";
import { REFUSAL_MARK } from "./sql.ts";

/** A statement failed for a reason other than resources. A caller that ran users' SQL or files knows whom to blame. */
export class StatementError extends Scd2Error {
  /** The engine's own first line. */
  readonly reason: string;

  constructor(cause: unknown) {
    const reason = messageOf(cause).split("\n")[0] ?? "";
    super("internal", `The engine failed: ${reason}`, { cause });
    this.reason = reason;
  }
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
