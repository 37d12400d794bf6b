import { readFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { stateAt } from "../../src/history/state.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { check, join, maintain, pull } from "../../src/index.ts";
import { failure } from "../loader/support.ts";
import { newDatabase } from "../support/services.ts";
import { fixtureFile, restore, storedRows } from "./fixture.ts";
import { createClients, pullOfCities } from "./jobs.ts";

test("tables stored in format 3 keep their rows, inferred types, untracked columns, snapshots, order and reset", async () => {
  const lake = await restore(3, JSON.parse(readFileSync(fixtureFile(3, "tables.json"), "utf8")));
  const { config } = lake;
  for (const table of ["rates", "clients"]) expect(await lake.rows(table)).toEqual(storedRows(3, `${table}.jsonl`));
  let count = 0;
  async function load(table, text, options) {
    const from = `${lake.dir}/${count++}.csv`;
    await writeFile(from, text);
    return join({ config, table, from, ...options });
  }

  const events = { kind: "events", time: "changed" };
  expect((await failure(load("rates", "id,rate,seen,changed\n002,1,c,2024-02-01\n", events))).message).toContain("002");
  // The snapshot of that evening outranks the first, and the second changes an untracked column alone.
  await load("rates", "id,rate,seen,changed\n1,9.00,b,2024-01-05 09:00:00\n2,2.25,c,2024-02-01 00:00:00\n", events);
  expect((await lake.rows("rates")).map((row) => row.rate + row.seen)).toEqual(["1.50a", "1.75b", "2.25c"]);

  const client = (row) =>
    load("clients", `id,city,changed,file,pos\n${row}\n`, { ...events, orderBy: ["file", "pos"] });
  expect((await failure(client("k1,Lima,2022-03-01,log.1,4"))).message).toContain("forgot");
  await client("k2,Lima,2023-07-01,log.1,20\nk2,Bern,2024-01-09,log.2,9");
  await maintain({ config, table: "clients" });
  expect((await lake.rows("clients")).map((row) => row.city)).toEqual(["Oslo", "Rome", "Lima", "Rome"]);
  expect((await check({ config, table: "clients", deep: true })).status).toBe("passed");
});

test("a pull stored in format 3 keeps its mark, and knows that its source had no row-level security", async () => {
  const uri = await newDatabase();
  const lake = await restore(3, JSON.parse(readFileSync(fixtureFile(3, "tables.json"), "utf8")), pullOfCities(uri));
  expect(await lake.rows("cities")).toEqual(storedRows(3, "cities.jsonl"));
  const { table } = await lake.inspect("cities");
  expect(stateAt(table.metadata, currentSnapshot(table.metadata)).rowSecurity).toHaveProperty("cities");
  await createClients(uri, "(1, 1, 'below the mark', '2024-01-03'), (2, 1, 'Lima', '2024-01-05')");
  await pull({ config: lake.config, name: "cities" });
  expect((await lake.rows("cities")).map((row) => row.city)).toEqual(["Rome", "Lima"]);
});
