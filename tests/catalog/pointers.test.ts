import { existsSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import Database from "libsql";
import { describe, expect, onTestFinished, test } from "vitest";
import { openPointers } from "../../src/catalog/jdbc/pointers.ts";
import { formatTableName, parseTableName } from "../../src/catalog/table-name.ts";
import type { CatalogAddress } from "../../src/options/config.ts";
import { failure } from "../support/failure.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { tempDir } from "../support/temp-dir.ts";

const table = { namespace: "sales.eu", name: "clients" };

const V0_SCHEMA = `
  CREATE TABLE iceberg_tables (
    catalog_name VARCHAR(255) NOT NULL, table_namespace VARCHAR(255) NOT NULL, table_name VARCHAR(255) NOT NULL,
    metadata_location VARCHAR(1000), previous_metadata_location VARCHAR(1000),
    PRIMARY KEY (catalog_name, table_namespace, table_name))`;

function connect(address: CatalogAddress, name = "main", stop = new AbortController()) {
  const catalog = openPointers({ name, address, warehouse: "file:///unused", namespace: "default" }, stop.signal);
  onTestFinished(() => catalog.close());
  return catalog;
}

const implementations = {
  async sqlite() {
    const path = join(await tempDir(), "catalog.db");
    const sql = async (text: string) => {
      const database = new Database(path);
      try {
        return text.startsWith("SELECT") ? database.prepare(text).all() : void database.exec(text);
      } finally {
        database.close();
      }
    };
    return { address: { kind: "sqlite", path } as const, sql };
  },
  async postgres() {
    const uri = await newDatabase();
    return {
      address: { kind: "postgres", uri, timeoutSeconds: 30 } as const,
      sql: (text: string) => queryPostgres(uri, text),
    };
  },
};

describe.each(Object.entries(implementations))("%s catalog", (_, newStore) => {
  test("reading an empty catalog creates nothing, and sees a table made later", async () => {
    const { address, sql } = await newStore();
    const reader = connect(address);
    expect([await reader.list(), await reader.metadataLocation(table)]).toEqual([[], undefined]);
    await expect(sql("SELECT * FROM iceberg_tables")).rejects.toThrow(/no such table|does not exist/);
    await connect(address).swap(table, undefined, "m0");
    expect(await reader.metadataLocation(table)).toBe("m0");
  });

  test("swaps only from the expected location, leaving the rows that Iceberg's JDBC catalog would", async () => {
    const { address, sql } = await newStore();
    const catalog = connect(address);
    expect(await catalog.swap(table, undefined, "m0")).toBe("swapped");
    expect(await catalog.swap(table, undefined, "other")).toBe("rejected");
    expect(await catalog.swap(table, "m0", "m1")).toBe("swapped");
    expect(await catalog.swap(table, "m0", "other")).toBe("rejected");
    expect(await sql("SELECT * FROM iceberg_tables")).toEqual([
      {
        catalog_name: "main",
        table_namespace: "sales.eu",
        table_name: "clients",
        metadata_location: "m1",
        previous_metadata_location: "m0",
        iceberg_type: "TABLE",
      },
    ]);
    expect(await sql("SELECT * FROM iceberg_namespace_properties")).toEqual([
      { catalog_name: "main", namespace: "sales.eu", property_key: "exists", property_value: "true" },
    ]);
  });

  test("keeps names as text, and catalogs, views and letter case apart", async () => {
    const { address, sql } = await newStore();
    const catalog = connect(address);
    const odd = { namespace: "клиенты", name: `o'brien"; $1 %` };
    await catalog.swap(odd, undefined, "m0");
    await connect(address, "other").swap(table, undefined, "m0");
    await sql(
      "INSERT INTO iceberg_tables VALUES ('main', 'a', 'view', 'v', NULL, 'VIEW'), ('main', 'a', 'old', 'o', NULL, NULL)",
    );
    expect(await catalog.list()).toEqual([{ namespace: "a", name: "old" }, odd]);
    for (const name of ["view", "OLD"])
      expect(await catalog.metadataLocation({ namespace: "a", name })).toBeUndefined();
    await expect(catalog.swap({ namespace: "a", name: "view" }, undefined, "m")).rejects.toSatisfy(
      failure("usage", /a view/),
    );
    await expect(catalog.swap(odd, "m0", "x".repeat(1001))).rejects.toSatisfy(failure("usage", /shorter warehouse/));
  });

  test("a namespace that is held for a while goes even if the run is stopped", async () => {
    const { address, sql } = await newStore();
    const stop = new AbortController();
    const namespaces = () => sql("SELECT namespace FROM iceberg_namespace_properties");
    const during = await connect(address, "main", stop).withNamespace("mark", () => {
      stop.abort();
      return namespaces();
    });
    expect([during, await namespaces()]).toEqual([[{ namespace: "mark" }], []]);
  });

  test("works on schema V0 without altering it", async () => {
    const { address, sql } = await newStore();
    await sql(V0_SCHEMA);
    const catalog = connect(address);
    await catalog.swap(table, undefined, "m0");
    await catalog.swap(table, "m0", "m1");
    expect([await catalog.list(), await catalog.metadataLocation(table)]).toEqual([[table], "m1"]);
    expect((await sql("SELECT * FROM iceberg_tables"))?.[0]).not.toHaveProperty("iceberg_type");
  });

  test("of eight connections that create the schema and a table at once, one wins; so with a swap", async () => {
    const { address } = await newStore();
    const catalogs = Array.from({ length: 8 }, () => connect(address));
    let expected: string | undefined;
    for (const round of ["create", "swap"]) {
      const outcomes = await Promise.all(catalogs.map((catalog, i) => catalog.swap(table, expected, round + i)));
      expect(outcomes.toSorted()).toEqual([...Array(7).fill("rejected"), "swapped"]);
      expected = round + outcomes.indexOf("swapped");
      expect(await connect(address).metadataLocation(table)).toBe(expected);
    }
  });
});

describe("the SQLite file", () => {
  test("appears with its folder on the first write only", async () => {
    const folder = join(await tempDir(), "new");
    const catalog = connect({ kind: "sqlite", path: join(folder, "catalog.db") });
    await catalog.list();
    expect(existsSync(folder)).toBe(false);
    expect(await catalog.swap(table, undefined, "m0")).toBe("swapped");
  });

  test("is waited for while another connection locks it", async () => {
    const { address } = await implementations.sqlite();
    const catalog = connect(address);
    await catalog.swap(table, undefined, "m0");
    const other = new Database(address.path);
    onTestFinished(() => void other.close());
    for (const [i, lock] of ["BEGIN EXCLUSIVE", "BEGIN; SELECT count(*) FROM iceberg_tables"].entries()) {
      other.exec(lock);
      setTimeout(() => other.exec("COMMIT"), 10);
      expect(await catalog.swap(table, `m${i}`, `m${i + 1}`)).toBe("swapped");
      expect(await connect(address).metadataLocation(table)).toBe(`m${i + 1}`);
    }
    other.exec("BEGIN EXCLUSIVE");
    setTimeout(() => other.exec("COMMIT"), 10);
    expect(await catalog.metadataLocation(table)).toBe("m2");
    expect(await connect(address).swap(table, "m2", "m3")).toBe("swapped");
    expect(await catalog.metadataLocation(table)).toBe("m3");
  });

  test("is a usage error if it is something else", async () => {
    const dir = await tempDir();
    const path = join(dir, "notes.txt");
    await writeFile(path, "not a database, though long enough to hold the header of one".repeat(20));
    await expect(connect({ kind: "sqlite", path }).list()).rejects.toSatisfy(failure("usage", /not a SQLite database/));
    await expect(connect({ kind: "sqlite", path: dir }).swap(table, undefined, "m")).rejects.toSatisfy(
      failure("usage", /cannot be opened/),
    );
  });
});

describe("table names", () => {
  test("the last level is the table", () => {
    expect(parseTableName("sales.eu.clients", "default")).toEqual(table);
    expect(formatTableName(parseTableName("Клиенты", "raw"))).toBe("raw.Клиенты");
  });

  test.each(["", "a.", ".a", "a..b", "../x", "a/b", "a#b", "a\nb", "a. b", "x".repeat(256)])("refuses %j", (text) => {
    expect(() => parseTableName(text, "default")).toThrow(expect.objectContaining({ kind: "usage" }));
  });
});
