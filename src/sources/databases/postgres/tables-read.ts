// What a transaction has read, through whatever joins, views and functions, is what it holds locks on.
import type { Connection } from "./connection.ts";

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
