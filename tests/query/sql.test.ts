import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { copyInit, sql } from "../../src/index.ts";
import { type Lake, newLake } from "../support/lake.ts";
import { clientRows, clientsLake, printed } from "./clients.ts";

async function answer({ config }: Lake, query: string) {
  return (await printed(sql, { config, query, format: "csv" })).trimEnd().split("\n").slice(1).join(" ");
}

test.each(["local", "s3"] as const)(
  "finds the catalog's tables however they are named, on %s storage",
  async (storage) => {
    const lake = await clientsLake({ storage });
    const from = await lake.parquet("leads.parquet", clientRows("(2, 'Lead', NULL, '2020-05-10', '5999-12-31')"));
    for (const table of ["crm.leads", "eu.crm.Odd [1]"]) await copyInit({ config: lake.config, table, from });

    const cases = {
      "SELECT count(*) FROM clients; -- all of them": "5",
      "SELECT '😀 default.x;', count(default.clients.id) FROM default.clients": "😀 default.x;,5",
      "SELECT c.city FROM CLIENTS c JOIN crm.leads USING (id) ORDER BY c.eff_from_dt DESC": "Lima Rome",
      'SELECT name FROM eu.crm."Odd [1]"': "Lead",
      "WITH clients AS (FROM clients WHERE id = 1), other AS (FROM clients) SELECT count(*) FROM other": "2",
      "WITH RECURSIVE n AS (SELECT 1 AS i UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT sum(i) FROM n": "6",
      "SELECT (WITH clients AS (SELECT 1) SELECT count(*) FROM clients), (SELECT count(*) FROM clients)": "1,5",
      "SELECT column_name FROM (DESCRIBE crm.leads) LIMIT 2": "id name",
    };
    for (const [query, expected] of Object.entries(cases)) expect(await answer(lake, query), query).toBe(expected);
  },
);

test("changes nothing, and reads no file but the tables'", async () => {
  const lake = await clientsLake();
  const [source, copy] = [join(lake.dir, "init.parquet"), join(lake.dir, "copy.csv")];
  const cases = {
    "DELETE FROM clients": /exactly one SELECT/,
    "SELECT 1; SELECT 2": /exactly one SELECT/,
    "SET threads = 1": /exactly one SELECT/,
    "": /exactly one SELECT/,
    [`COPY clients TO '${copy}'`]: /exactly one SELECT/,
    "SELECT 1) UNION (SELECT 2": /not valid SQL/,
    [`FROM read_text('${lake.config}')`]: /read_text\(\) is not allowed/,
    "SELECT (FROM query('SELECT 1'))": /query\(\) is not allowed/,
    [`FROM '${source}'`]: /no table|table name/i,
  };
  for (const [query, message] of Object.entries(cases)) {
    await expect(answer(lake, query), query).rejects.toMatchObject({
      kind: "usage",
      message: expect.stringMatching(message),
    });
  }
  // A scalar function that binds SQL of its own is stopped by the engine's lock.
  expect(await answer(lake, `SELECT json_serialize_plan('FROM ''${source}''')`)).toMatch(/disabled by configuration/);
  expect(existsSync(copy)).toBe(false);
  expect(await lake.rows("clients")).toHaveLength(5);
});

test("a mistake in the query is the user's, also one that shows late", async () => {
  const lake = await newLake();
  const cases = {
    "SELECT missing FROM range(1)": /"missing" not found/,
    "FROM nowhere": /nowhere/,
    "SELECT if(range < 300000, '1', 'late')::INT FROM range(300001)": /late/,
  };
  for (const [query, message] of Object.entries(cases)) {
    await expect(answer(lake, query), query).rejects.toMatchObject({
      kind: "usage",
      message: expect.stringMatching(message),
    });
  }
});
