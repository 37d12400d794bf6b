import { mkdir } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import type Libsql from "libsql";
import { messageOf, Scd2Error } from "../../errors.ts";
import { codeOf, fileError } from "../../file-error.ts";
import { retry } from "../../retry.ts";
import { statLocal } from "../../storage/local-list.ts";
import { pause, throwIfStopped } from "../../storage/stopped.ts";
import type { Driver, Row } from "./driver.ts";

// SQLite waits for a lock with the event loop blocked, so it waits in short turns.
const LOCK_TURN_MS = 200;
const LOCK_LIMIT_MS = 30_000;

// libsql does not reset a prepared statement that met a lock, and while one is pending, later changes report success
// without being committed. So every lock is taken first, through `exec`, and the commit is explicit.
const BEGIN_READ = "BEGIN; SELECT count(*) FROM sqlite_master";
const BEGIN_WRITE = "BEGIN EXCLUSIVE";

export function sqliteDriver(path: string, signal: AbortSignal): Driver {
  let database: Libsql.Database | undefined;

  function connect(): Libsql.Database {
    const Database: typeof Libsql = createRequire(import.meta.url)("libsql");
    const opened = new Database(path);
    opened.exec(`PRAGMA busy_timeout = ${LOCK_TURN_MS}`);
    return opened;
  }

  async function run<T>(begin: string, sql: string, use: (statement: Libsql.Statement) => T): Promise<T> {
    if (!database) {
      await mkdir(dirname(path), { recursive: true }).catch((error: unknown) => {
        throw fileError(error, "create the catalog", path);
      });
    }
    const deadline = Date.now() + LOCK_LIMIT_MS;
    return retry(
      () => {
        throwIfStopped(signal);
        database ??= connect();
        database.exec(begin);
        const result = use(database.prepare(sql.replace(/\$(?=\d)/g, "?")));
        database.exec("COMMIT");
        return result;
      },
      (error) => {
        if (database?.inTransaction) database.exec("ROLLBACK");
        if (error instanceof Scd2Error) throw error;
        if (!codeOf(error).startsWith("SQLITE_BUSY") || Date.now() > deadline) throw explain(error, path);
        return pause(10, signal);
      },
    );
  }

  const query: Driver["query"] = (sql, values) =>
    run(BEGIN_READ, sql, (statement) => statement.all([...values]) as Row[]);
  const change = (sql: string, values: readonly string[]): Promise<number> =>
    run(BEGIN_WRITE, sql, (statement) => statement.run([...values]).changes);

  return {
    async columns(table) {
      if (!database && !(await statLocal(path))) return [];
      return (await query("SELECT name FROM pragma_table_info($1)", [table])).map((row) => String(row.name));
    },
    query,
    async execute(sql, values) {
      await change(sql, values);
    },
    executeOnce: (sql, values) =>
      change(sql, values).catch((error: unknown) => {
        // A failed sync or journal removal can follow the moment of commit.
        const code = error instanceof Error ? codeOf(error.cause) : "";
        if (/^SQLITE_IOERR_(DIR_FSYNC|FSYNC|DELETE|UNLOCK|RDLOCK)/.test(code)) return "unknown";
        throw error;
      }),
    async close() {
      database?.close();
      database = undefined;
    },
  };
}

function explain(error: unknown, path: string): Scd2Error {
  const code = codeOf(error);
  const fail = (kind: "usage" | "service", text: string): Scd2Error =>
    new Scd2Error(kind, `Cannot use the catalog ${path}: ${text}.`, { cause: error });
  if (code.startsWith("SQLITE_BUSY")) {
    return fail("service", `another process has locked it for ${LOCK_LIMIT_MS / 1000} s. Run the command again`);
  }
  if (code === "SQLITE_FULL") return fail("service", "the disk is full. Free some space and run the command again");
  if (/^SQLITE_(NOTADB|CORRUPT)/.test(code)) {
    return fail("usage", "it is damaged, or not a SQLite database. Correct [catalog] uri, or restore the file");
  }
  if (/^SQLITE_(READONLY|CANTOPEN|PERM)/.test(code) || /unable to open/i.test(messageOf(error))) {
    return fail(
      "usage",
      "it cannot be opened for writing. Check [catalog] uri, and the rights on the file and its folder",
    );
  }
  return fail("service", `${messageOf(error)}. Check the disk and run the command again`);
}
