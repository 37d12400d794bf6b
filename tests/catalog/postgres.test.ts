import { randomBytes } from "node:crypto";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { openPointers } from "../../src/catalog/jdbc/pointers.ts";
import { loadConfig } from "../../src/options/load.ts";
import { failure } from "../support/failure.ts";
import { inTurn, type PostgresFault, SWAP, startPostgresProxy } from "../support/proxy.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";

const table = { namespace: "default", name: "clients" };

async function connect(uri: string, timeout = "30") {
  const stop = new AbortController();
  const config = await loadConfig({}, { SCD2_CATALOG_URI: uri, SCD2_CATALOG_TIMEOUT: timeout });
  const catalog = openPointers(config.catalog, stop.signal);
  onTestFinished(() => catalog.close());
  return { catalog, stop };
}

/** A table at "m0", and a catalog that reaches it through the proxy. */
async function behindProxy(timeout?: string) {
  const uri = await newDatabase();
  const { catalog: direct } = await connect(uri);
  await direct.swap(table, undefined, "m0");
  const proxy = await startPostgresProxy(uri);
  onTestFinished(() => proxy.close());
  return { ...(await connect(proxy.uri, timeout)), direct, proxy, uri };
}

test.each<[PostgresFault, string]>([
  ["drop-before", "m0"],
  ["drop-after", "m1"],
  ["stall", "m0"],
])("a swap that meets a %s is unknown, and is sent once", async (fault, stored) => {
  const { catalog, proxy } = await behindProxy(fault === "stall" ? "1" : undefined);
  proxy.inject = inTurn([fault], (text: string) => SWAP.test(text));
  expect(await catalog.swap(table, "m0", "m1")).toBe("unknown");
  expect(await catalog.metadataLocation(table)).toBe(stored);
  expect(proxy.sent.filter((text) => SWAP.test(text))).toHaveLength(1);
});

test("a connection that died while idle does not touch the swap", async () => {
  const { catalog, proxy, uri } = await behindProxy();
  await catalog.metadataLocation(table);
  proxy.dropConnections();
  expect(await catalog.swap(table, "m0", "m1")).toBe("swapped");
  await queryPostgres(
    uri,
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()",
  );
  expect(await catalog.swap(table, "m1", "m2")).toBe("swapped");
});

test("reads are retried", async () => {
  const { catalog, proxy } = await behindProxy();
  proxy.inject = inTurn(["drop-before", "drop-after"], (text: string) => text.includes("FROM iceberg_tables"));
  expect(await catalog.metadataLocation(table)).toBe("m0");
  expect(proxy.sent.filter((text) => text.includes("FROM iceberg_tables"))).toHaveLength(3);
});

test("a swap that waits too long for a lock fails, and certainly did not apply", async () => {
  const { catalog, direct, uri } = await behindProxy("1");
  const holder = new pg.Client(uri);
  await holder.connect();
  await holder.query("BEGIN; SELECT * FROM iceberg_tables FOR UPDATE");
  await expect(catalog.swap(table, "m0", "m1")).rejects.toSatisfy(failure("service", /statement timeout/));
  await holder.end();
  expect(await direct.metadataLocation(table)).toBe("m0");
});

test("a silent or dead server is a service error, and a stop ends the wait", async () => {
  const { catalog, proxy } = await behindProxy("0.1");
  proxy.inject = () => "stall";
  await expect(catalog.list()).rejects.toSatisfy(failure("service", /no answer in 0.1 s/));

  const patient = await connect(proxy.uri, "3600");
  setTimeout(() => patient.stop.abort(), 50);
  await expect(patient.catalog.list()).rejects.toSatisfy(failure("service", /stopped/));

  await proxy.close();
  await expect(catalog.swap(table, "m0", "m1")).rejects.toSatisfy(failure("service", /127.0.0.1.*ECONNREFUSED/));
});

test("a wrong password and a missing database are usage errors", async () => {
  const uri = await newDatabase();
  const url = Object.assign(new URL(uri), { password: "hunter2" });
  await expect((await connect(url.href)).catalog.list()).rejects.toSatisfy(
    failure("usage", /^(?!.*hunter2).*user and password/),
  );
  const absent = Object.assign(new URL(uri), { pathname: "/absent" });
  await expect((await connect(absent.href)).catalog.list()).rejects.toSatisfy(failure("usage", /Create the database/));
});

test("a JDBC user without CREATE rights works on the existing tables of its schema", async () => {
  const uri = await newDatabase();
  const { host, pathname } = new URL(uri);
  const [user, password] = [`loader_${randomBytes(4).toString("hex")}`, "p#ss %w/rd@"];
  await queryPostgres(
    uri,
    `CREATE SCHEMA lake; CREATE USER ${user} PASSWORD '${password}'; GRANT USAGE ON SCHEMA lake TO ${user};
     ALTER DEFAULT PRIVILEGES IN SCHEMA lake GRANT SELECT, INSERT, UPDATE ON TABLES TO ${user}`,
  );
  const query = new URLSearchParams({ user, password, currentSchema: "lake", ssl: "false" });
  const { catalog } = await connect(`jdbc:postgresql://${host}${pathname}?${query}`);
  expect(await catalog.list()).toEqual([]);
  await expect(catalog.swap(table, undefined, "m0")).rejects.toSatisfy(failure("usage", /Grant the user/));

  const asOwner = new URL(uri);
  asOwner.searchParams.set("currentSchema", "lake");
  await (await connect(asOwner.href)).catalog.swap(table, undefined, "m0");
  expect(await catalog.swap(table, "m0", "m1")).toBe("swapped");
  expect(await catalog.swap({ namespace: "new", name: "t" }, undefined, "m0")).toBe("swapped");
  expect(await queryPostgres(uri, "SELECT 1 FROM lake.iceberg_tables")).toHaveLength(2);
});
