import { setMaxListeners } from "node:events";
import { join } from "node:path";
import { type DuckDb, type Session, sessionOn } from "../session.ts";

export interface DuckDbSettings {
  readonly threads: number;
  readonly memoryBytes: number;
  /** An existing folder. */
  readonly spillDir: string;
  readonly signal: AbortSignal;
}

interface Database {
  readonly session: Session;
  close(): void;
}

/** With less, a worker cannot hold the row groups that it reads and writes. */
export const MIN_WORKER_BYTES = 180e6;

/** Keeps joins as written: the right side is hashed, and the left streams through it. */
export const JOINS_AS_WRITTEN = "SET disabled_optimizers = 'join_order,build_side_probe_side'";

async function openDatabase(settings: DuckDbSettings, number: number): Promise<Database> {
  // Statements move among Node's threads, and an arena for each would keep what the last one freed: twice the limit.
  process.env.DUCKDB_JE_MALLOC_CONF ??= "narenas:1";
  const { DuckDBInstance } = await import("./driver.ts");
  const instance = await DuckDBInstance.create(":memory:", {
    threads: String(settings.threads),
    memory_limit: `${settings.memoryBytes}B`,
    temp_directory: join(settings.spillDir, `spill-${number}`),
    autoinstall_known_extensions: "false",
    autoload_known_extensions: "false",
    // Files are local and read once or twice: the system's cache serves better than a copy in our memory.
    enable_external_file_cache: "false",
    // A join with up to this many rows reads only the row groups that may hold one of their keys.
    dynamic_or_filter_threshold: "4096",
  });
  const connection = await instance.connect();
  // A GeoParquet column stays the bytes that its file's schema says it is.
  await connection.run(
    "SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET GLOBAL enable_geoparquet_conversion = false",
  );
  return {
    session: sessionOn(connection, settings.signal),
    close(): void {
      connection.closeSync();
      instance.closeSync();
    },
  };
}

/** A running statement holds one thread of Node's pool, and transfers need one too. */
function statementsAtOnce(): number {
  return Math.max(1, (Number(process.env.UV_THREADPOOL_SIZE) || 4) - 1);
}

export function openDuckDb(settings: DuckDbSettings): DuckDb {
  const { memoryBytes, signal } = settings;
  const workers = Math.max(
    1,
    Math.min(settings.threads, statementsAtOnce(), Math.floor(memoryBytes / MIN_WORKER_BYTES)),
  );
  let main: Promise<Database> | undefined;
  setMaxListeners(0, signal);

  async function session(): Promise<Session> {
    main ??= openDatabase(settings, 0);
    return (await main).session;
  }

  // One database per worker: connections to a shared one spend twice the processor time on the same work.
  async function sideBySide<T, R>(items: readonly T[], work: (item: T, session: Session) => Promise<R>): Promise<R[]> {
    const count = Math.min(workers, items.length);
    const share = Math.floor(memoryBytes / count);
    const queue = items.entries();
    const results: R[] = [];
    const failures: unknown[] = [];

    async function drain(worker: Session): Promise<void> {
      await worker.run(
        `SET threads = 1; SET memory_limit = '${share}B'; SET preserve_insertion_order = false; ${JOINS_AS_WRITTEN}`,
      );
      for (const [index, item] of queue) {
        if (failures.length > 0) return;
        results[index] = await work(item, worker);
      }
    }

    async function runWorker(number: number): Promise<void> {
      if (number === 0) return drain(await session());
      const database = await openDatabase({ ...settings, threads: 1 }, number);
      await drain(database.session).finally(database.close);
    }

    if (count === 0) return results;
    await Promise.all(Array.from({ length: count }, (_, n) => runWorker(n).catch((error) => failures.push(error))));
    await session()
      .then((borrowed) =>
        borrowed.run(`SET threads = ${settings.threads}; SET memory_limit = '${memoryBytes}B';
          SET preserve_insertion_order = true; SET disabled_optimizers = ''`),
      )
      .catch((error) => failures.push(error));
    if (failures.length > 0) throw failures[0];
    return results;
  }

  return {
    threads: workers,
    memoryBytes,
    session,
    sideBySide,
    close: async () => (await main?.catch(() => undefined))?.close(),
  };
}
