import { readdir } from "node:fs/promises";
import { join as joinPath } from "node:path";
import { copyInit, join } from "../../src/index.ts";
import { newLake } from "../support/lake.ts";

export const OPEN = "5999-12-31";
/** A partitioning that spreads a few rows over several files. */
export const TWO_MONTHS = "month(eff_to_dt),month(eff_from_dt)";

/** Rows of `[id, value, start, end]`; an end left out is open. */
export function versions(...rows) {
  const text = (value) => (value === null ? "NULL" : `'${value}'`);
  const values = rows.map(([id, value, start, end = OPEN]) => `(${id}, ${text(value)}, ${text(start)}, ${text(end)})`);
  return `SELECT a::BIGINT AS id, b::VARCHAR AS value, c::DATE AS eff_from_dt, d::DATE AS eff_to_dt
    FROM (VALUES ${values.join(", ") || "(0, 0, NULL, NULL)"}) AS t(a, b, c, d) WHERE ${rows.length > 0}`;
}

/** Rows of `[id, value]`. */
export function state(...rows) {
  const values = rows.map(([id, value]) => `(${id}, ${value === null ? "NULL" : `'${value}'`})`);
  return `SELECT a::INT AS id, b::VARCHAR AS value FROM (VALUES ${values.join(", ") || "(0, 0)"}) AS t(a, b)
    WHERE ${rows.length > 0}`;
}

export const day = (number) => `2024-01-${String(number).padStart(2, "0")}`;
/** The options of a snapshot of that day of January. */
export const on = (number, more = {}) => ({ kind: "snapshot", at: day(number), ...more });

/** Adds shorthands for the table `t`. Loads run on `engine`; `common` and those under `embedded` never leave DuckDB. */
export function withLoads(lake, engine = "duckdb") {
  const notices = [];
  const onProgress = (event) => event.type === "notice" && notices.push(event.message);
  const common = { config: lake.config, table: "t", onProgress };
  let count = 0;
  const source = (select) => lake.parquet(`in/${count++}.parquet`, select);
  const loads = (options) => ({
    init: async (select, more = {}) => copyInit({ ...options, from: await source(select), ...more }),
    join: async (select, more = {}) => join({ ...options, from: await source(select), ...more }),
  });
  return {
    ...lake,
    ...loads({ ...common, engine }),
    embedded: loads(common),
    common,
    onEngine: { ...common, engine },
    notices,
    source,
    values: async () => (await lake.rows("t")).map(Object.values),
    stored: async () => (await readdir(joinPath(lake.dir, "data/warehouse"), { recursive: true })).sort(),
  };
}

export async function newTable(options = {}) {
  return withLoads(await newLake(options));
}

export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error("It did not fail.")),
    (error) => error,
  );
