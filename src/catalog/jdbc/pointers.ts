import { createHash } from "node:crypto";
import { hostname } from "node:os";
import { Scd2Error } from "../../errors.ts";
import type { JdbcAddress } from "../../options/config.ts";
import type { Catalog, TableName } from "../catalog.ts";
import { formatTableName } from "../table-name.ts";
import type { Driver, Row } from "./driver.ts";
import { postgresDriver } from "./postgres.ts";
import { sqliteDriver } from "./sqlite.ts";

/** `unknown`: the connection failed while the statement may have been running. */
export type SwapOutcome = "swapped" | "rejected" | "unknown";

/** Table names and the locations of their metadata files, in a database. */
export interface Pointers extends Omit<Catalog, "serverOwns" | "load" | "peek" | "stage" | "create" | "commit"> {
  /**
   * Moves the pointer if it still is `expected`; with `expected` undefined, creates the table and its namespace.
   * Never sends the statement twice, and throws only when it certainly did not apply.
   */
  swap(table: TableName, expected: string | undefined, next: string): Promise<SwapOutcome>;
}

const MAX_LOCATION_LENGTH = 1000;

const CREATE_TABLES = `
  CREATE TABLE IF NOT EXISTS iceberg_tables (
    catalog_name VARCHAR(255) NOT NULL,
    table_namespace VARCHAR(255) NOT NULL,
    table_name VARCHAR(255) NOT NULL,
    metadata_location VARCHAR(1000),
    previous_metadata_location VARCHAR(1000),
    iceberg_type VARCHAR(5),
    PRIMARY KEY (catalog_name, table_namespace, table_name))`;

const CREATE_NAMESPACES = `
  CREATE TABLE IF NOT EXISTS iceberg_namespace_properties (
    catalog_name VARCHAR(255) NOT NULL,
    namespace VARCHAR(255) NOT NULL,
    property_key VARCHAR(255) NOT NULL,
    property_value VARCHAR(1000),
    PRIMARY KEY (catalog_name, namespace, property_key))`;

// Whole rows are read because `iceberg_type` exists in schema V1 only, and another engine may add it at any time.
const SELECT_ALL = "SELECT * FROM iceberg_tables WHERE catalog_name = $1";
const SELECT_ONE = `${SELECT_ALL} AND table_namespace = $2 AND table_name = $3`;

const SELECT_NAMESPACE =
  "SELECT namespace FROM iceberg_namespace_properties WHERE catalog_name = $1 AND namespace = $2";

const INSERT_NAMESPACE = `
  INSERT INTO iceberg_namespace_properties (catalog_name, namespace, property_key, property_value)
  VALUES ($1, $2, 'exists', 'true') ON CONFLICT DO NOTHING`;

const DELETE_NAMESPACE = "DELETE FROM iceberg_namespace_properties WHERE catalog_name = $1 AND namespace = $2";

const INSERT_V0 = `
  INSERT INTO iceberg_tables (catalog_name, table_namespace, table_name, metadata_location)
  VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`;

const INSERT_V1 = `
  INSERT INTO iceberg_tables (catalog_name, table_namespace, table_name, metadata_location, iceberg_type)
  VALUES ($1, $2, $3, $4, 'TABLE') ON CONFLICT DO NOTHING`;

// The expected location came from a table's row, so no view can match.
const UPDATE = `
  UPDATE iceberg_tables SET metadata_location = $4, previous_metadata_location = metadata_location
  WHERE catalog_name = $1 AND table_namespace = $2 AND table_name = $3 AND metadata_location = $5`;

const DELETE = "DELETE FROM iceberg_tables WHERE catalog_name = $1 AND table_namespace = $2 AND table_name = $3";

/** Creates schema V1 with the first table, and takes an existing schema as it is. */
export function openPointers(
  { name: catalogName, address }: { readonly name: string; readonly address: JdbcAddress },
  signal: AbortSignal,
): Pointers {
  const connect = (stop: AbortSignal): Driver =>
    address.kind === "sqlite"
      ? sqliteDriver(address.path, stop)
      : postgresDriver(address.uri, address.timeoutSeconds, stop);
  const driver = connect(signal);
  let schemaSeen = false;
  const keyOf = (table: TableName): string[] => [catalogName, table.namespace, table.name];

  async function select(sql: string, values: readonly string[]): Promise<Row[]> {
    schemaSeen ||= (await driver.columns("iceberg_tables")).length > 0;
    return schemaSeen ? driver.query(sql, values) : [];
  }

  async function create(table: TableName, location: string): Promise<number | "unknown"> {
    const columns = await ensureSchema(driver);
    const [taken] = await driver.query(SELECT_ONE, keyOf(table));
    if (taken && !isTable(taken)) {
      throw new Scd2Error("usage", `The name ${formatTableName(table)} belongs to a view. Choose another table name.`);
    }
    const namespace = [catalogName, table.namespace];
    if ((await driver.query(SELECT_NAMESPACE, namespace)).length === 0)
      await driver.execute(INSERT_NAMESPACE, namespace);
    return driver.executeOnce(columns.includes("iceberg_type") ? INSERT_V1 : INSERT_V0, [...keyOf(table), location]);
  }

  return {
    fingerprint: fingerprintOf(catalogName, address),

    async list(): Promise<TableName[]> {
      return (await select(SELECT_ALL, [catalogName]))
        .filter(isTable)
        .map((row) => ({ namespace: String(row.table_namespace), name: String(row.table_name) }))
        .sort((a, b) => (formatTableName(a) < formatTableName(b) ? -1 : 1));
    },

    async metadataLocation(table): Promise<string | undefined> {
      return (await select(SELECT_ONE, keyOf(table))).find(isTable)?.metadata_location ?? undefined;
    },

    async swap(table, expected, next): Promise<SwapOutcome> {
      if ([...next].length > MAX_LOCATION_LENGTH) {
        throw new Scd2Error(
          "usage",
          `The location ${next} is longer than the catalog's ${MAX_LOCATION_LENGTH} characters. Choose a shorter warehouse.`,
        );
      }
      const changed =
        expected === undefined
          ? await create(table, next)
          : await driver.executeOnce(UPDATE, [...keyOf(table), next, expected]);
      if (changed === "unknown") return changed;
      return changed === 1 ? "swapped" : "rejected";
    },

    async drop(table): Promise<void> {
      if ((await select(SELECT_ONE, keyOf(table))).some(isTable)) await driver.execute(DELETE, keyOf(table));
    },

    async withNamespace(namespace, work) {
      const unstoppable = connect(new AbortController().signal);
      try {
        await ensureSchema(unstoppable);
        await unstoppable.execute(INSERT_NAMESPACE, [catalogName, namespace]);
        return await work().finally(() => unstoppable.execute(DELETE_NAMESPACE, [catalogName, namespace]));
      } finally {
        await unstoppable.close();
      }
    },

    close: () => driver.close(),
  };
}

/** Returns the columns of `iceberg_tables`. */
async function ensureSchema(driver: Driver): Promise<string[]> {
  const columns = await ensureTable(driver, "iceberg_tables", CREATE_TABLES);
  await ensureTable(driver, "iceberg_namespace_properties", CREATE_NAMESPACES);
  return columns;
}

/** Looks first, since even `IF NOT EXISTS` needs the right to create. */
async function ensureTable(driver: Driver, name: string, createSql: string): Promise<string[]> {
  const existing = await driver.columns(name);
  if (existing.length > 0) return existing;
  try {
    await driver.execute(createSql, []);
  } catch (error) {
    // In Postgres, `IF NOT EXISTS` still fails for the loser of a race.
    if ((await driver.columns(name)).length === 0) throw error;
  }
  return driver.columns(name);
}

/** A path, a socket or a loopback address is another database on each machine. */
function fingerprintOf(name: string, address: JdbcAddress): string {
  // The user and the password are left out.
  const place = address.kind === "sqlite" ? address.path : address.uri.replace(/^[^/]*\/\/([^/]*@)?/, "");
  const isLocal = address.kind === "sqlite" || /^(\/|%2f|localhost\b|127\.|\[::1\])/i.test(place);
  const text = JSON.stringify([name, place, isLocal ? hostname() : ""]);
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}

function isTable(row: Row): boolean {
  return (row.iceberg_type ?? "TABLE") === "TABLE";
}
