// A pooler lends a server connection for one transaction. So all that a read depends on is set inside its transaction.
import { searchPathOf, setSearchPath } from "../../../catalog/postgres-client.ts";
import { quoteText } from "../../../engine/sql.ts";
import { Scd2Error } from "../../../errors.ts";
import { codeOf } from "../../../file-error.ts";
import type { ReadSettings } from "../../../options/pull.ts";
import type { Caution } from "../database.ts";
import type { Connection } from "./connection.ts";

const MODE = "ISOLATION LEVEL REPEATABLE READ, READ ONLY";

/** What the rows and their text depend on, whatever the server, the role or session_init has set. */
export const FIXED_SETTINGS = `SET LOCAL client_encoding = 'UTF8'; SET LOCAL DateStyle = 'ISO'; SET LOCAL bytea_output = 'hex';
  SET LOCAL extra_float_digits = 3; SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL gin_fuzzy_search_limit = 0`;

/** A connection waits for the others, and for the rows to be typed. */
const MAY_IDLE = "SET LOCAL idle_in_transaction_session_timeout = 0";

/** Ends the statement of a process that was killed. It needs Postgres 14, and some systems refuse it. */
export const WATCH_CLIENT = `SELECT set_config('client_connection_check_interval', '5s', true)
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

interface Beginning extends Pick<Caution, "lockFirst"> {
  /** Another connection's, to read by. */
  readonly snapshot?: string;
  /** Whether it may wait for locks, as only a read's first connection may. */
  readonly waits?: boolean;
}

/** Runs `session_init`, and begins a connection's one read-only transaction. */
export async function begin(
  connection: Connection,
  uri: string,
  { sessionInit = "", queryTimeout }: ReadSettings,
  { snapshot, waits, lockFirst = [] }: Beginning,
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
    const before = [timeout && `SET ${timeout}`, !waits && `SET ${LOCK_LIMIT}`];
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
  await run(...own, FIXED_SETTINGS, MAY_IDLE, !waits && GIVE_WAY, WATCH_CLIENT);
}

async function tryToLock(connection: Connection, table: string): Promise<void> {
  await connection.query(`SAVEPOINT try; LOCK TABLE ${table} IN ACCESS SHARE MODE; RELEASE try`).catch((error) => {
    if (!(error instanceof Scd2Error && NOT_LOCKABLE.includes(codeOf(error.cause)))) throw error;
    return connection.query("ROLLBACK TO try; RELEASE try");
  });
}

// What a transaction has read, through whatever joins, views and functions, is what it holds locks on.

/** The system's own objects have lower ids. */
const LOCKED = `locked AS (
  SELECT DISTINCT relation AS oid FROM pg_catalog.pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation'
    AND relation >= 16384)`;

/** The catalog's rows are as of the snapshot, and its functions tell of now. */
const SELECT_REPLACED = `WITH ${LOCKED}
  SELECT present.identity FROM locked
    CROSS JOIN pg_identify_object('pg_catalog.pg_class'::regclass, locked.oid, 0) AS present
    LEFT JOIN pg_catalog.pg_class AS past ON past.oid = locked.oid
    LEFT JOIN pg_catalog.pg_namespace AS space ON space.oid = past.relnamespace
  WHERE present.type IN ('table', 'materialized view') AND past.relpersistence IS DISTINCT FROM 't'
    AND (past.relfilenode <> pg_relation_filenode(locked.oid) OR past.oid IS NULL
      OR present.identity <> format('%I.%I', space.nspname, past.relname))`;

/** A view reads as its owner. A partition that is read through its parent is under the parent's policies alone. */
const SELECT_POLICIES = `WITH ${LOCKED},
  secured AS (
    SELECT class.oid, relowner, relforcerowsecurity FROM locked JOIN pg_catalog.pg_class AS class USING (oid)
    WHERE relrowsecurity AND NOT EXISTS (
      SELECT FROM pg_catalog.pg_inherits WHERE inhrelid = class.oid AND inhparent IN (SELECT oid FROM locked))),
  viewers AS (
    SELECT refobjid AS oid, relowner AS reader FROM locked JOIN pg_catalog.pg_class USING (oid)
      JOIN pg_catalog.pg_rewrite AS rule ON ev_class = locked.oid
      JOIN pg_catalog.pg_depend ON classid = 'pg_catalog.pg_rewrite'::regclass AND objid = rule.oid
    WHERE relkind = 'v' AND refclassid = 'pg_catalog.pg_class'::regclass),
  readers AS (
    SELECT oid, reader FROM viewers
    UNION SELECT secured.oid, me.oid FROM secured JOIN pg_catalog.pg_roles AS me ON rolname = current_user
    WHERE has_any_column_privilege(secured.oid, 'SELECT') OR secured.oid NOT IN (SELECT oid FROM viewers))
  SELECT (pg_identify_object('pg_catalog.pg_class'::regclass, secured.oid, 0)).identity,
    coalesce(string_agg(DISTINCT rule, ' ' ORDER BY rule), '')
  FROM secured JOIN readers USING (oid) JOIN pg_catalog.pg_roles AS role ON role.oid = reader
    LEFT JOIN LATERAL (
      SELECT polpermissive || ' ' || pg_get_expr(polqual, polrelid) AS rule FROM pg_catalog.pg_policy
      WHERE polrelid = secured.oid AND polcmd IN ('r', '*') AND EXISTS (
        SELECT FROM unnest(polroles) AS grantee
        WHERE CASE WHEN grantee = 0 THEN true ELSE pg_has_role(reader, grantee, 'USAGE') END)
    ) AS policies ON true
  WHERE NOT rolsuper AND NOT rolbypassrls AND (relforcerowsecurity OR NOT pg_has_role(reader, relowner, 'USAGE'))
  GROUP BY secured.oid`;

const SELECT_WRITER = `WITH ${LOCKED}
  SELECT FROM pg_catalog.pg_locks
  WHERE relation IN (SELECT oid FROM locked) AND mode = 'RowExclusiveLock' AND granted
    AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
  LIMIT 1`;

/** Whether a transaction that has written to one of the tables is still open. */
export async function hasOpenWriter(connection: Connection): Promise<boolean> {
  return (await connection.query(SELECT_WRITER)).rows.length > 0;
}

/** Quoted names of the tables that were truncated, rewritten or swapped since the snapshot, to which they look empty. */
export async function replacedTables(connection: Connection): Promise<string[]> {
  return (await connection.query(SELECT_REPLACED)).rows.map(([name]) => String(name));
}

/** The tables on which row-level security limits the read, each with the text of the policies that apply. */
export async function securedTables(connection: Connection): Promise<[table: string, policies: string][]> {
  return (await connection.query(SELECT_POLICIES)).rows.map(([name, policies]) => [String(name), String(policies)]);
}
