// A pooler lends a server connection for one transaction. So all that a read depends on is set inside its transaction.
import { searchPathOf, setSearchPath } from "../../../catalog/postgres-client.ts";
import { quoteText } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { codeOf } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import type { Connection } from "./connection.ts";

const MODE = "ISOLATION LEVEL REPEATABLE READ, READ ONLY";

/** What the rows and their text depend on, whatever the server, the role or session_init has set. */
const FIXED_SETTINGS = `SET LOCAL client_encoding = 'UTF8'; SET LOCAL DateStyle = 'ISO'; SET LOCAL bytea_output = 'hex';
  SET LOCAL extra_float_digits = 3; SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL gin_fuzzy_search_limit = 0`;

/** A connection waits for the others, and for the rows to be typed. */
const MAY_IDLE = "SET LOCAL idle_in_transaction_session_timeout = 0";

/** Ends the statement of a process that was killed. It needs Postgres 14, and some systems refuse it. */
const WATCH_CLIENT = `SELECT set_config('client_connection_check_interval', '5s', true)
  WHERE current_setting('client_connection_check_interval', true) = '0' AND version() LIKE '%linux%'`;

/**
 * A writer may be waiting for one of our connections, and another of ours behind that writer. Postgres cannot see that
 * the first waits for the second.
 */
const LOCK_LIMIT = "lock_timeout = '1s'";
export const GIVE_WAY = `SET LOCAL ${LOCK_LIMIT}`;

/** Not a table or view; only some columns are granted; gone since. */
const NOT_LOCKABLE = ["42809", "42501", "42P01", "3F000"];

const COMMENT = /--.*|\/\*[\s\S]*?\*\//g;
const STATEMENT = /(?:'[^']*'|"[^"]*"|--.*|\/\*[\s\S]*?\*\/|[^;])+/g;
const SETTING = /^\s*($|(SET|RESET)\s+(?!(LOCAL\s+|SESSION\s+)?TRANSACTION)|SELECT\s+(pg_catalog\.)?set_config\s*\()/i;

function onlySets(sql: string): boolean {
  return (sql.match(STATEMENT) ?? []).every((statement) => SETTING.test(statement.replace(COMMENT, "")));
}

export interface Start {
  /** The first connection's, for a further one. */
  readonly snapshot?: string;
  /** Quoted names of tables to lock before the snapshot is taken. */
  readonly lockFirst?: readonly string[];
}

/** Runs `session_init`, and begins the read-only transaction in which a connection stays. */
export async function begin(
  connection: Connection,
  uri: string,
  { sessionInit = "", queryTimeout }: ReadSettings,
  { snapshot, lockFirst = [] }: Start,
): Promise<void> {
  // The line breaks end trailing comments.
  const run = (...statements: (string | false | undefined)[]): Promise<unknown> =>
    connection.query(statements.filter(Boolean).join("\n;"));
  const timeout = queryTimeout ? `statement_timeout = ${Math.ceil(queryTimeout * 1000)}` : undefined;
  const searchPath = searchPathOf(uri);
  const opening = [`BEGIN ${MODE}`, MAY_IDLE, snapshot && `SET TRANSACTION SNAPSHOT ${quoteText(snapshot)}`];
  const isLocal = onlySets(sessionInit);

  if (isLocal) await run(...opening, timeout && `SET LOCAL ${timeout}`);
  else {
    // Other statements may write, so they commit first, and what they set stays with the server's session.
    const before = [timeout && `SET ${timeout}`, snapshot && `SET ${LOCK_LIMIT}`];
    before.push(searchPath && setSearchPath(searchPath, "session"));
    if (await connection.isPooled()) {
      connection.spoil();
      await run("BEGIN", ...before);
      // In one message, so that the pooler finds no moment between the transactions.
      await run(sessionInit, "COMMIT", ...opening);
    } else {
      await run(...before);
      await run(sessionInit);
      await run(...opening);
    }
  }
  for (const table of lockFirst) await tryToLock(connection, table);
  // The closing ROLLBACK undoes even a plain SET.
  const own = isLocal ? [searchPath && setSearchPath(searchPath, "transaction"), sessionInit] : [];
  await run(...own, FIXED_SETTINGS, MAY_IDLE, snapshot && GIVE_WAY, WATCH_CLIENT);
}

async function tryToLock(connection: Connection, table: string): Promise<void> {
  await connection.query(`SAVEPOINT try; LOCK TABLE ${table} IN ACCESS SHARE MODE; RELEASE try`).catch((error) => {
    if (!(error instanceof Scd2Error && NOT_LOCKABLE.includes(codeOf(error.cause)))) throw error;
    return connection.query("ROLLBACK TO try; RELEASE try");
  });
}
