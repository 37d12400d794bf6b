// A pull beside the source's own work.
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { IDS, type Keys, newPull } from "./support.ts";

const ALL = [{ ids: [1, 2, 3, 4] }];
const JOINED = "people LEFT JOIN cities USING (id)";
/** Waits while another session holds the advisory lock 1. */
const GATE = "(SELECT pg_advisory_xact_lock_shared(1) IS NOT NULL)";

async function newSource(keys: Keys, setup = "") {
  const uri = await newDatabase();
  await queryPostgres(
    uri,
    `CREATE TABLE people AS SELECT generate_series(1, 4) AS id; CREATE TABLE cities AS SELECT id, 'old' AS city FROM people;
     ${setup}`,
  );
  async function session() {
    const client = new pg.Client(uri);
    await client.connect();
    onTestFinished(() => client.end());
    return client;
  }
  /** Waits until so many of the database's other sessions meet a condition on pg_stat_activity. */
  const until = (count: number, condition: string) =>
    expect
      .poll(
        () =>
          queryPostgres(
            uri,
            `SELECT FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND ${condition}`,
          ),
        { timeout: 30_000 },
      )
      .toHaveLength(count);
  return { ...(await newPull({ uri, from: JOINED, ...keys })), uri, session, until };
}

const REFILL = "TRUNCATE cities; INSERT INTO cities SELECT id, 'new' FROM people";

test.each<[string, string, string]>([
  [JOINED, "", REFILL],
  ["cities", "", REFILL],
  ["everyone", `CREATE VIEW everyone AS SELECT * FROM ${JOINED}`, REFILL],
  [JOINED, "", "DROP TABLE cities; CREATE TABLE cities AS SELECT id, 'new' AS city FROM people"],
  [JOINED, "", "ALTER TABLE cities ALTER city TYPE varchar(9) USING 'new'"],
  [
    JOINED,
    "CREATE TABLE next (LIKE cities)",
    "INSERT INTO next SELECT id, 'new' FROM people; ALTER TABLE cities RENAME TO last; ALTER TABLE next RENAME TO cities",
  ],
  [
    "people, city_of(id) AS city",
    `CREATE FUNCTION city_of(key int) RETURNS text STABLE LANGUAGE plpgsql
     AS 'BEGIN RETURN (SELECT city FROM cities WHERE id = key); END'`,
    REFILL,
  ],
])("%s has the new rows of a table that is replaced as the read begins (%#)", async (from, setup, change) => {
  const { read, session, until } = await newSource({ from }, setup);
  const writer = await session();
  await writer.query(`BEGIN; ${change}`);
  const reading = read("SELECT city, count(*)::INTEGER AS n FROM pulled GROUP BY city");
  await until(1, "wait_event = 'relation'");
  await writer.query("COMMIT");
  expect(await reading).toEqual([{ city: "new", n: 4 }]);
});

test("a parallel read gives way to an ALTER TABLE that arrives between its connections", async () => {
  const keys = {
    // Only the second connection finds another, and waits.
    session_init:
      "SET lock_timeout = '1h'; SELECT pg_advisory_xact_lock_shared(1) FROM pg_stat_activity " +
      "WHERE datname = current_database() AND application_name = 'scd2' AND pid <> pg_backend_pid()",
    where: "(SELECT once_altered())",
    partition_column: "id",
    partitioning_mode: "mod",
    num_partitions: 2,
  };
  const { read, session, until } = await newSource(
    keys,
    `CREATE FUNCTION once_altered() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN
       WHILE to_regclass('altered') IS NULL LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN true;
     END $$`,
  );
  const [keeper, writer] = [await session(), await session()];
  await keeper.query("SELECT pg_advisory_lock(1)");
  const reading = read(IDS);
  await until(1, "wait_event = 'advisory'");
  const altered = writer.query("ALTER TABLE cities ADD added int; CREATE TABLE altered ()");
  await until(1, "wait_event = 'relation'");
  await keeper.query("SELECT pg_advisory_unlock(1)");
  await altered;
  expect(await reading).toEqual(ALL);
});

test("an open transaction that the mark passes gets a notice, whose remedy brings its row", async () => {
  const keys = { from: "people", hwm: "id", kind: "snapshot", keep_missing: true };
  const { pull, session, notices, set } = await newSource(keys);
  const writer = await session();
  await writer.query("BEGIN; INSERT INTO people VALUES (0)");
  await pull();
  expect(notices.splice(0).join()).toMatch(/is still open.*Set offset in \[pull.p\]/);
  await writer.query("COMMIT; INSERT INTO people VALUES (5)");
  await pull();
  expect(notices.join()).not.toMatch(/still open/);
  await set({ offset: 10 });
  expect((await pull()).rows.added).toBe(1);
});

test("a stop cancels the statement in the server", async () => {
  const { pull, until } = await newSource({
    where: "pg_sleep(600) IS NOT NULL",
    session_init: "SET client_connection_check_interval = '1h'",
  });
  const stop = new AbortController();
  const pulling = pull({ signal: stop.signal });
  await until(1, "wait_event = 'PgSleep'");
  stop.abort();
  await expect(pulling).rejects.toSatisfy(failure("service", /stopped/));
  await until(0, "application_name = 'scd2'");
});

test("a server that ends idle transactions leaves a reader alone that waits for its next window", async () => {
  const { pull, uri, set } = await newSource({
    from: "people",
    columns: "id, CASE WHEN id = 2 THEN pg_sleep(0.5) IS NULL END AS slow",
    kind: "snapshot",
    strategy: "snapshot_batch",
    hwm: "id",
    step: 2,
    partition_column: "id",
    num_partitions: 2,
  });
  await set({ uri: `${uri}?options=-c%20idle_in_transaction_session_timeout%3D200` });
  expect((await pull()).rows.added).toBe(4);
});

test("a connection that the server ended is reported with its reason", async () => {
  const { read, session, until, uri } = await newSource({ where: GATE });
  await (await session()).query("SELECT pg_advisory_lock(1)");
  const reading = read(IDS).catch((error) => error);
  await until(1, "wait_event = 'advisory'");
  await queryPostgres(
    uri,
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'scd2'",
  );
  expect(await reading).toSatisfy(failure("service", /administrator command/));
});

test("a user with one connection reads every part on it", async () => {
  const { read, set, uri } = await newSource({ from: "people", partition_column: "id", num_partitions: 4 });
  const user = `${new URL(uri).pathname.slice(1)}_user`;
  await queryPostgres(
    uri,
    `CREATE USER ${user} PASSWORD 'one-only' CONNECTION LIMIT 1; GRANT SELECT ON people TO ${user}`,
  );
  await set({ user, password: "one-only", where: "pg_sleep(0.05) IS NOT NULL" });
  expect(await read(IDS)).toEqual(ALL);
});
