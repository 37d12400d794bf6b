import { readdir } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { copyInit, join } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";

export const OPEN = "5999-12-31";

/** Rows of `[id, value, start, end]`; an end left out is open. */
export function versions(...rows) {
  const text = (value) => (value === null ? "NULL" : `'${value}'`);
  const values = rows.map(([id, value, start, end = OPEN]) => `(${id}, ${text(value)}, ${text(start)}, ${text(end)})`);
  return `SELECT a::BIGINT AS id, b::VARCHAR AS value, c::DATE AS eff_from_dt, d::DATE AS eff_to_dt
    FROM (VALUES ${values.join(", ") || "(0, 0, NULL, NULL)"}) AS t(a, b, c, d) WHERE ${rows.length > 0}`;
}

/** A lake with shorthands for its table `t`. */
export async function newTable(options = {}) {
  const lake = await newLake(options);
  const notices = [];
  const onProgress = (event) => event.type === "notice" && notices.push(event.message);
  const common = { config: lake.config, table: "t", onProgress };
  let count = 0;
  const source = (select) => lake.parquet(`in/${count++}.parquet`, select);
  return {
    ...lake,
    common,
    notices,
    source,
    init: async (select, more = {}) => copyInit({ ...common, from: await source(select), ...more }),
    join: async (select, more = {}) => join({ ...common, from: await source(select), ...more }),
    values: async () => (await lake.rows("t")).map(Object.values),
    stored: async () => (await readdir(joinPath(lake.dir, "data/warehouse"), { recursive: true })).sort(),
  };
}

export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error("It did not fail.")),
    (error) => error,
  );
