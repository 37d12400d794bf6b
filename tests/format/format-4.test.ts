import { readFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { check, describe, join, pull, rollback, snapshots } from "../../src/index.ts";
import { failure } from "../loader/support.ts";
import { newDatabase } from "../support/services.ts";
import { fixtureFile, restore, storedRows } from "./fixture.ts";
import { createClients, PUBLISH, replicationOfCities } from "./jobs.ts";

test("tables stored in format 4 keep their snapshots' times, computed columns, alterations, kept values and log position", async () => {
  const uri = await newDatabase();
  const lake = await restore(
    4,
    JSON.parse(readFileSync(fixtureFile(4, "tables.json"), "utf8")),
    replicationOfCities(uri),
  );
  const { config } = lake;
  for (const table of ["rates", "clients", "cities"])
    expect(await lake.rows(table)).toEqual(storedRows(4, `${table}.jsonl`));
  async function load(table, text, options) {
    const from = `${lake.dir}/${table}.csv`;
    await writeFile(from, text);
    await join({ config, table, from, ...options });
    expect((await check({ config, table })).status).toBe("passed");
  }
  const lines = async (table, ...columns) =>
    (await lake.rows(table)).map((row) => columns.map((name) => row[name]).join(" "));

  // Only the state knows of the snapshot of the 5th, which changed nothing.
  await load("rates", "id,percent\n1,9.00\n", { kind: "snapshot", at: "2024-01-03", backfill: true });
  expect(await lines("rates", "percent", "eff_from_dt", "is_current")).toEqual([
    "1.50 2024-01-01 false",
    "9.00 2024-01-03 false",
    "1.50 2024-01-05 false",
    "1.75 2024-01-09 true",
  ]);
  expect(JSON.stringify(await describe({ config, table: "rates" }))).toContain('"mode":"auto"');
  const first = (await snapshots({ config, table: "rates" })).snapshots.find(({ command }) => command === "copy_init");
  await rollback({ config, table: "rates", to: first.snapshotId });
  expect(await lines("rates", "rate")).toEqual(["1.50", "1.75"]);

  await load("clients", "id,city,phone,changed\nk1,,007,2024-01-05\nk2,Bern,2,2024-01-20\n", {
    kind: "events",
    time: "changed",
    keepPrevious: "null",
  });
  expect(await lines("clients", "city", "phone", "eff_to_dt")).toEqual([
    "Oslo 1 2024-01-04",
    "Oslo 007 2024-01-09",
    "Rome 007 2024-01-31",
    "Bern 2 2024-01-31",
  ]);

  await createClients(uri, "(1, 1, 'Lima', '2024-01-05')", PUBLISH);
  expect((await failure(pull({ config, name: "cities" }))).message).toMatch(/another.*--reset-mark/s);
});
