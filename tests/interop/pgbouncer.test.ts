import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { openPointers } from "../../src/catalog/jdbc/pointers.ts";
import { loadConfig } from "../../src/options/load.ts";
import { IDS, type Keys, newPull } from "../pull/support.ts";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { startPgBouncer } from "./support/pgbouncer.ts";

const POOL_SIZE = 4;
const TENANT = [{ ids: Array.from({ length: 16 }, (_, index) => index + 1) }];
const UNTOUCHED = Array(POOL_SIZE).fill({ path: '"$user", public', timeout: "0" });

async function behindPooler() {
  const direct = await newDatabase();
  await queryPostgres(
    direct,
    `CREATE TABLE items AS SELECT -1 AS id; CREATE TABLE visits (at timestamptz);
     CREATE SCHEMA tenant; CREATE TABLE tenant.items AS SELECT generate_series(1, 16) AS id`,
  );
  const { url: uri, stop } = await startPgBouncer(direct, POOL_SIZE);
  onTestFinished(stop);

  /** What other clients find on each of the pool's connections. It fills the pool, too. */
  async function othersSee() {
    const clients = Array.from({ length: POOL_SIZE }, () => new pg.Client(uri));
    const seen = [];
    for (const client of clients) {
      await client.connect();
      await client.query("BEGIN");
      const sql = "SELECT current_setting('search_path') AS path, current_setting('statement_timeout') AS timeout";
      seen.push(...(await client.query(sql)).rows);
    }
    for (const client of clients) await client.query("COMMIT").then(() => client.end());
    return seen;
  }
  await othersSee();
  return { uri, direct, othersSee };
}

test.each<[string, Keys]>([
  ["", { session_init: "SET search_path = tenant" }],
  ["", { session_init: "SET LOCAL search_path = tenant; -- why" }],
  ["", { session_init: "SELECT set_config('search_path', 'tenant', false)" }],
  ["", { session_init: "INSERT INTO public.visits VALUES (now()); SET search_path = tenant" }],
  ["?currentSchema=tenant", {}],
  ["?currentSchema=tenant", { from: "copied", session_init: "CREATE TEMP TABLE copied AS SELECT * FROM items" }],
])("the settings of uri%s and %o hold for the whole read, and for nobody else", async (parameters, keys) => {
  const { uri, othersSee } = await behindPooler();
  const { read } = await newPull({ uri: uri + parameters, from: "items", query_timeout: 77, ...keys });
  for (let run = 0; run < POOL_SIZE; run++) expect(await read(IDS)).toEqual(TENANT);
  expect(await othersSee()).toEqual(UNTOUCHED);
});

test("what session_init writes is committed, and one that fails leaves no setting behind", async () => {
  const { uri, direct, othersSee } = await behindPooler();
  const session_init = "SET search_path = tenant; INSERT INTO public.visits VALUES (now())";
  const { read, set } = await newPull({ uri, from: "items", session_init });
  await read(IDS);
  await set({ session_init: `${session_init}; SELECT nothing` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /"nothing" does not exist/));
  expect(await queryPostgres(direct, "SELECT FROM visits")).toHaveLength(1);
  expect(await othersSee()).toEqual(UNTOUCHED);
});

test("more parts than the pool has connections are all read, also by two pulls at once", async () => {
  const { uri, othersSee } = await behindPooler();
  const { read } = await newPull({
    uri,
    from: "items",
    where: "(SELECT pg_sleep(0.1) IS NOT NULL)",
    session_init: "SET search_path = tenant",
    partition_column: "id",
    num_partitions: 8,
  });
  expect(await read(IDS)).toEqual(TENANT);
  expect(await Promise.all([read(IDS), read(IDS)])).toEqual([TENANT, TENANT]);
  expect(await othersSee()).toEqual(UNTOUCHED);
});

test("a stop cancels the statement behind the pooler", async () => {
  const { uri, direct } = await behindPooler();
  const session_init = "SET client_connection_check_interval = '1h'";
  const { pull } = await newPull({ uri, from: "items", where: "pg_sleep(600) IS NOT NULL", session_init });
  const sleepers = () =>
    queryPostgres(direct, "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'");
  const stop = new AbortController();
  const pulling = pull({ signal: stop.signal });
  await expect.poll(sleepers, { timeout: 30_000 }).toHaveLength(1);
  stop.abort();
  await expect(pulling).rejects.toSatisfy(failure("service", /stopped/));
  await expect.poll(sleepers, { timeout: 30_000 }).toHaveLength(0);
});

test("a catalog keeps to its currentSchema, and its settings to itself", async () => {
  const { uri, direct, othersSee } = await behindPooler();
  const config = await loadConfig({}, { SCD2_CATALOG_URI: `${uri}?currentSchema=tenant` });
  const catalog = openPointers(config.catalog, new AbortController().signal);
  onTestFinished(() => catalog.close());
  const table = { namespace: "default", name: "o'clients\\ $1" };
  expect(await catalog.swap(table, undefined, "m0")).toBe("swapped");
  expect(await catalog.swap(table, "m0", "m1")).toBe("swapped");
  expect(await catalog.swap(table, "m0", "m2")).toBe("rejected");
  expect(await queryPostgres(direct, "SELECT table_name, metadata_location FROM tenant.iceberg_tables")).toEqual([
    { table_name: table.name, metadata_location: "m1" },
  ]);
  expect(await othersSee()).toEqual(UNTOUCHED);
});
