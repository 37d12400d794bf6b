import { readdirSync, statSync, utimesSync } from "node:fs";
import { join as joinPath } from "node:path";
import { commitChange, commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { copyInit, join } from "../../src/index.ts";
import { maintain } from "../../src/upkeep/maintain.ts";
import { rollback } from "../../src/upkeep/rollback.ts";
import { TWO_MONTHS } from "../loader/support.ts";
import { newLake } from "../support/lake.ts";

const NAME = { namespace: "default", name: "t" };
const OPEN = "DATE '5999-12-31'";

/** A table `t` of 20 open keys that start in two months. */
export async function newTable(options = {}) {
  const lake = await newLake(options);
  const on = { config: lake.config, table: "t" };
  const start = "DATE '2024-01-01' + (id % 2 * 31)::INT";
  const initial = await lake.parquet(
    "init.parquet",
    `SELECT id, 'first' AS name, ${start} AS eff_from_dt, ${OPEN} AS eff_to_dt FROM range(20) AS t(id)`,
  );
  const created = await copyInit({ ...on, from: initial, partitioning: TWO_MONTHS });
  const edit = (work) => lake.run(async (run) => work(run, await loadTable(run, NAME)));
  const warehouse = joinPath(lake.dir, "data/warehouse");

  /** Every file in a local warehouse. */
  const stored = () =>
    readdirSync(warehouse, { recursive: true })
      .map((name) => joinPath(warehouse, name))
      .filter((path) => statSync(path).isFile())
      .sort();

  const increments = new Map();
  /** Closes key `day` on that day of March and opens its successor. The same day is the same input. */
  async function load(day, mode = "merge-on-read") {
    const sql = `SELECT id::BIGINT AS id, name, eff_from_dt, eff_to_dt FROM (SELECT ${day} AS id), LATERAL (VALUES
      ('first', ${start}, DATE '2024-03-01' + id), ('second', DATE '2024-03-02' + id, ${OPEN})
    ) AS versions(name, eff_from_dt, eff_to_dt)`;
    if (!increments.has(day)) increments.set(day, await lake.parquet(`day${day}.parquet`, sql));
    return join({ ...on, from: increments.get(day), mode });
  }

  return {
    lake,
    on,
    created,
    load,
    stored,
    edit,
    rows: () => lake.rows("t"),
    inspect: () => lake.inspect("t"),
    metadata: () => edit((_, table) => table.metadata),
    maintain: (more = {}) => maintain({ ...on, ...more }),
    rollback: (to, more = {}) => rollback({ ...on, to, ...more }),
    /** A snapshot as another engine would commit it: without our state. */
    foreignCommit: (change = {}) =>
      edit((run, table) => commitChange(run, table, { added: [], removed: [], summary: {}, ...change })),
    alter: (change) =>
      edit((run, table) => commitMetadata(run, table, { ...table.metadata, ...change(table.metadata) })),
    /** Makes every stored file look that many days old. */
    age(days) {
      const time = new Date(Date.now() - days * 86_400_000);
      for (const path of stored()) utimesSync(path, time, time);
    },
  };
}

export const withProperties = (properties) => (metadata) => ({ properties: { ...metadata.properties, ...properties } });
