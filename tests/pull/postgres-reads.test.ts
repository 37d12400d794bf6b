import { chown, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { freePort, startPostgres } from "../../stand/postgres.ts";
import { failure } from "../support/failure.ts";
import { inTurn, startPostgresProxy } from "../support/proxy.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { newCertificate } from "./certificate.ts";
import { ALL_IDS, connectorContract, PERIOD } from "./connector-contract.ts";
import { IDS, type Keys, newPull } from "./support.ts";

let uri: string;
beforeAll(async () => {
  uri = await newDatabase();
  await queryPostgres(
    uri,
    `CREATE TABLE items AS SELECT id, nullif(id % 7, 0) * (id - 100) AS n,
       TIMESTAMPTZ '2024-01-01 00:00Z' + nullif(id, 5) * INTERVAL '1 hour' AS at, md5(nullif(id, 9)::text) AS name
     FROM generate_series(1, 200) AS id;
     CREATE MATERIALIZED VIEW frozen AS SELECT * FROM items`,
  );
});

async function newProxy() {
  const proxy = await startPostgresProxy(uri);
  onTestFinished(proxy.close);
  return proxy;
}

connectorContract({
  uri: () => uri,
  day: "(at AT TIME ZONE 'Asia/Tokyo')::date",
  partitionings: [
    { partition_column: "n", lower_bound: -10, upper_bound: 10, from: "frozen" },
    { partition_column: "at", lower_bound: "2024-01-03" },
    { partition_column: "coalesce(n, 'NaN'::numeric)::numeric(9)", partitioning_mode: "mod" },
  ],
  noTable: /relation "nothing" does not exist/,
  badSyntax: /syntax error/,
  async inParts(count, read) {
    const proxy = await newProxy();
    await read(proxy.uri);
    expect(proxy.sent.filter((text) => text.includes("COPY ("))).toHaveLength(count);
  },
});

test("more partitions than values, or than readers, still read each row once", async () => {
  const { read, set } = await newPull({ uri, from: "items", partition_column: "id % 2", num_partitions: 18 });
  expect(await read(IDS)).toEqual(ALL_IDS);
  await set({ partition_column: "id" });
  expect(await read(IDS)).toEqual(ALL_IDS);
});

test("parallel readers see one snapshot while rows move between their parts", async () => {
  await queryPostgres(
    uri,
    `CREATE TABLE moving AS SELECT id, id AS part FROM items;
     CREATE FUNCTION all_are_reading() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN
       PERFORM pg_advisory_lock_shared(1);
       WHILE (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND database = (
         SELECT oid FROM pg_database WHERE datname = current_database())) < 4 LOOP PERFORM pg_sleep(0.01); END LOOP;
       RETURN true;
     END $$`,
  );
  // Each reader moves every row as it connects, after the first one has taken the snapshot.
  const { read } = await newPull({
    uri,
    from: "moving",
    where: "(SELECT all_are_reading())",
    session_init: "LOCK TABLE moving IN SHARE ROW EXCLUSIVE MODE; UPDATE moving SET part = part + 1",
    partition_column: "part",
    partitioning_mode: "mod",
    num_partitions: 4,
  });
  expect(await read(IDS)).toEqual(ALL_IDS);
  expect(await queryPostgres(uri, "SELECT DISTINCT part - id AS moves FROM moving")).toEqual([{ moves: 4 }]);
});

test("columns and where run in the database, and a period is half-open in its zone", async () => {
  const { read } = await newPull({
    uri,
    from: "public.items",
    columns: "id, at, at AT TIME ZONE 'Asia/Tokyo' AS clock, (at AT TIME ZONE 'Asia/Tokyo')::date AS day -- note",
    where: "id % 12 = 3 OR id = 38 -- note",
  });
  for (const column of ["AT", "clock", "day"]) {
    const narrowing = { keep: (name: string) => name === "id", period: { ...PERIOD, column } };
    expect(await read("FROM pulled ORDER BY id", narrowing)).toEqual([{ id: 15 }, { id: 27 }, { id: 38 }]);
  }
});

test("a stream that breaks midway fails the pull, and creates nothing", async () => {
  const proxy = await newProxy();
  proxy.inject = inTurn(["truncate"], (text) => text.includes("COPY ("));
  const { pull, set, rows } = await newPull({ uri: proxy.uri, from: "items", kind: "snapshot", fetch_size: 10 });
  await expect(pull()).rejects.toSatisfy(failure("service", /Cannot read \[pull.p\].*terminated/));
  await set({ columns: "id, repeat('x', 1000) AS pad, 1 / (150 - id) AS share" });
  await expect(pull()).rejects.toSatisfy(failure("refused", /division by zero/));
  await expect(rows()).rejects.toSatisfy(failure("usage", /There is no table/));
});

test("query_timeout ends a slow statement, and a stop ends any", async () => {
  const { pull, set } = await newPull({ uri, from: "items", where: "pg_sleep(1) IS NOT NULL", query_timeout: "200ms" });
  await expect(pull()).rejects.toSatisfy(failure("service", /statement timeout.*query_timeout/));
  const proxy = await newProxy();
  const stop = new AbortController();
  proxy.inject = (text) => (text.includes("COPY (") ? (stop.abort() ?? "stall") : undefined);
  await set({ uri: proxy.uri, query_timeout: undefined });
  await expect(pull({ signal: stop.signal })).rejects.toSatisfy(failure("service", /stopped/));
});

test.each<[Keys, RegExp]>([
  [{ columns: "id + 1" }, /has no name/],
  [{ hwm: "name" }, /hwm is text/],
  [{ hwm: "at", offset: 5 }, /offset does not suit hwm.*duration/],
  [{ hwm: "id", strategy: "snapshot_batch", step: "1d" }, /step does not suit hwm.*whole number/],
  [{ hwm: "id", strategy: "incremental_batch" }, /has no step/],
  [{ hwm: "id", kind: "snapshot" }, /would close every unchanged key.*keep_missing/],
  [{ partition_column: "name", num_partitions: 2 }, /Use partitioning_mode hash/],
  [{ partition_column: "n", num_partitions: 2, lower_bound: "x" }, /lower_bound is not a value/],
  [{ num_partitions: 2 }, /has no partition_column/],
  [{ uri: "mysql://127.0.0.1/x" }, /expected postgresql:.* or clickhouse:/],
  [{ uri: "postgresql://127.0.0.1/x?ssl_mode=require" }, /no parameters for Postgres but/],
  [{ uri: "postgresql://127.0.0.1/x?sslmode=require&sslrootcert=system" }, /verify-full with sslrootcert=system/],
  [{ table: undefined }, /has no table/],
])("%o is a usage error that says why", async (keys, message) => {
  const { pull } = await newPull({ uri, from: "items", ...keys });
  await expect(pull()).rejects.toSatisfy(failure("usage", message));
});

test("a wrong password is a usage error, a dead server a service error, and no secret is recorded", async () => {
  const { pull, set, lake } = await newPull({ uri, from: "items", kind: "snapshot", password: "wrong-secret" });
  await expect(pull()).rejects.toSatisfy(failure("usage", /Check the user and password/));
  await set({ uri: `postgresql://postgres@127.0.0.1:${await freePort()}/x` });
  await expect(pull()).rejects.toSatisfy(failure("service", /ECONNREFUSED/));
  await set({ uri: `${uri}?application_name=etl@127.0.0.1`, password: undefined });
  await pull();
  const [snapshot] = (await lake.inspect("t")).table.metadata.snapshots;
  const { host, pathname, password } = new URL(uri);
  expect(snapshot?.summary["scd2.source"]).toBe(`postgresql://${host}${pathname}/items`);
  expect((await lake.logs()).join()).not.toMatch(new RegExp(`wrong-secret|${password}`));
});

test("TLS is used, and the server's certificate is verified on request", async () => {
  const server = await startPostgres();
  onTestFinished(server.stop);
  const folder = String((await queryPostgres(server.url, "SHOW data_directory"))[0]?.data_directory);
  const { uid, gid } = await stat(folder);
  const { cert, key } = newCertificate();
  for (const [name, text] of Object.entries({ "server.crt": cert, "server.key": key })) {
    await writeFile(join(folder, name), text, { mode: 0o600 });
    await chown(join(folder, name), uid, gid);
  }
  await queryPostgres(server.url, "ALTER SYSTEM SET ssl = on");
  await queryPostgres(server.url, "SELECT pg_reload_conf()");
  await expect.poll(() => queryPostgres(server.url, "SHOW ssl"), { timeout: 30_000 }).toEqual([{ ssl: "on" }]);

  const { read, set, lake } = await newPull({
    uri: `${server.url}?sslmode=verify-full&sslrootcert=root.crt`,
    from: "pg_stat_ssl, generate_series(1, 30000) AS id",
    columns: "id, ssl",
    where: "pid = pg_backend_pid()",
    fetch_size: 5000,
  });
  await writeFile(join(lake.dir, "root.crt"), cert);
  expect(await read("SELECT count(DISTINCT id) AS n FROM pulled WHERE ssl")).toEqual([{ n: 30_000n }]);
  await set({ uri: `${server.url}?sslmode=verify-full` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /self-signed.*sslrootcert/));

  await set({ uri: `${server.url}?sslrootcert=system` });
  await expect(read(IDS)).rejects.toSatisfy(failure("usage", /self-signed/));
  vi.stubEnv("SSL_CERT_FILE", join(lake.dir, "root.crt"));
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await read("SELECT DISTINCT ssl FROM pulled")).toEqual([{ ssl: true }]);
});
