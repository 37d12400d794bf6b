import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { check, join, maintain, mart, pull } from "../../src/index.ts";
import { failure } from "../loader/support.ts";
import { newDatabase } from "../support/services.ts";
import { fixtureFile, restore, storedRows } from "./fixture.ts";
import { createClients, jobs, ROOT } from "./jobs.ts";

test("tables stored in format 2 keep their rows, snapshot time, inputs, events, mark and built periods", async () => {
  const uri = await newDatabase();
  const lake = await restore(2, JSON.parse(readFileSync(fixtureFile(2, "tables.json"), "utf8")), jobs(uri));
  const { config } = lake;
  for (const table of ["rates", "clients", "daily"]) {
    expect(await lake.rows(table)).toEqual(storedRows(2, `${table}.jsonl`));
  }

  const rates = { config, table: "rates", from: `${ROOT}/source/rates-2.csv` };
  expect(await join({ ...rates, at: "2024-01-02" })).toMatchObject({ status: "unchanged", rows: { read: 0 } });
  expect((await failure(join({ ...rates, at: "2024-01-04" }))).message).toMatch(/before the last snapshot's/);
  expect((await failure(join({ ...rates, at: "2024-01-04", backfill: true }))).message).toMatch(
    /before scd2 recorded the snapshots' times.*\n.*copy_init --replace/,
  );

  // Rome on the 9th changed nothing, so only the events table knows of it.
  await createClients(uri, "(2, 1, 'below the mark', '2024-01-03'), (3, 1, 'Lima', '2024-01-05')");
  expect((await pull({ config, name: "clients" })).mark).toMatchObject({ before: "2", after: "3" });
  await maintain({ config, table: "clients" });
  expect((await lake.rows("clients")).map((row) => row.city)).toEqual(["Rome", "Lima", "Rome"]);
  expect((await check({ config, table: "clients", deep: true })).status).toBe("passed");

  const built = await mart({ config, name: "daily", start: "2024-01-01", end: "2024-01-04", missing: true });
  expect(built).toMatchObject({ skipped: 3, periods: [{ period: "2024-01-04" }] });
});

test("a reset knows how far the events of format 2 reached", async () => {
  const lake = await restore(2, JSON.parse(readFileSync(fixtureFile(2, "tables.json"), "utf8")));
  const load = async (id, changed, more = {}) => {
    const select = `SELECT 9 AS seq, ${id} AS id, 'Lima' AS city, DATE '${changed}' AS changed`;
    const from = await lake.parquet(`${id}.parquet`, select);
    return join({
      config: lake.config,
      table: "clients",
      from,
      kind: "events",
      time: "changed",
      orderBy: "seq",
      ...more,
    });
  };
  await load(2, "2024-01-02", { resetState: true });
  expect((await failure(load(1, "2024-01-05"))).message).toMatch(/forgot, which reached 2024-01-09/);
});
