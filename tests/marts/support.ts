import { execFile } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { copyInit } from "../../src/loader/copy-init.ts";
import { mart } from "../../src/marts/mart.ts";
import { runSql } from "../support/duckdb.ts";
import { newLake } from "../support/lake.ts";

export const EXAMPLES = fileURLToPath(new URL("../../examples", import.meta.url));

const SUMS = { facts: "in/facts", time: "t", period: "day", group_by: "k", measures: "sum(x) AS total" };

/** A SELECT of rows under typed column names, such as `k INT, t TIMESTAMP`. */
export function rowsOf(columns, ...rows) {
  const typed = columns.split(/, (?=[a-z])/).map((column) => /^(\S+) (.*)$/.exec(column).slice(1));
  const text = (value) => (value === null ? "NULL" : `'${value}'`);
  const values = (rows.length > 0 ? rows : [typed.map(() => null)]).map((row) => `(${row.map(text).join(", ")})`);
  return `SELECT ${typed.map(([name, type], index) => `CAST(c${index} AS ${type}) AS ${name}`).join(", ")}
    FROM (VALUES ${values.join(", ")}) AS v(${typed.map((_, index) => `c${index}`).join(", ")}) WHERE ${rows.length > 0}`;
}

export const facts = (...rows) => rowsOf("k BIGINT, t TIMESTAMP, x INT", ...rows);

/** A table's rows as sorted lines. */
export async function linesOf(lake, table) {
  return (await lake.rows(table)).map((row) => Object.values(row).map(String).join(" ")).sort();
}

/** Shorthands for the mart `m` of a lake. `common` goes into every build. */
export async function martIn(lake, settings = {}, common = {}) {
  const base = await readFile(lake.config, "utf8");
  const notices = [];
  const onProgress = (event) => event.type === "notice" && notices.push(event.message);
  const define = (changes = {}) => {
    const lines = Object.entries({ ...SUMS, ...settings, ...changes }).map((pair) => pair.join(" = "));
    return writeFile(lake.config, `${base}\n[mart.m]\n${lines.join("\n")}\n`);
  };
  await define();
  const build = (options = {}) => mart({ config: lake.config, name: "m", onProgress, ...common, ...options });
  return {
    ...lake,
    notices,
    define,
    build,
    day: (date, options = {}) => build({ date, ...options }),
    facts: (select, path = "f.parquet") => lake.parquet(`in/facts/${path}`, select),
    async history(select, options = {}) {
      const from = await lake.parquet("in/history.parquet", select);
      return copyInit({ config: lake.config, table: "h", from, replace: true, ...options });
    },
    lines: () => linesOf(lake, "m"),
    async manifest() {
      const text = await readFile(join(lake.dir, "logs/mart-m.jsonl"), "utf8");
      return text
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    },
  };
}

export const newMart = async (settings = {}, lakeOptions = {}) => martIn(await newLake(lakeOptions), settings);

/** Each value as text, read without the product. */
export async function textRows(select) {
  return (await runSql(`SELECT COLUMNS(*)::VARCHAR FROM (${select})`)).getRowObjects();
}

/** Adds an example's own settings to a lake's. */
export async function withExample(lake, name, edit = (text) => text) {
  const example = await readFile(join(EXAMPLES, name, "config.ini"), "utf8");
  await writeFile(lake.config, `${await readFile(lake.config, "utf8")}\n${edit(example)}`);
}

export async function cardsIn(lake) {
  const sizes = ["--facts", "6000", "--links", "600", "--days", "62"];
  const data = join(lake.dir, "data");
  await promisify(execFile)(process.execPath, [join(EXAMPLES, "cards/generate.mjs"), "--out", data, ...sizes]);
  await withExample(lake, "cards");
  await copyInit({ config: lake.config, table: "epk_lnk_host_id", from: join(data, "epk_lnk_host_id") });
  return {
    txn: await textRows(`FROM '${data}/txn/*/*.parquet'`),
    links: await textRows(`FROM '${data}/epk_lnk_host_id/*/*.parquet'`),
  };
}

/** The ad example's two relations as files, in place of ClickHouse. */
export async function adsIn(lake) {
  const events = await lake.parquet(
    "in/events.parquet",
    `SELECT TIMESTAMPTZ '2024-03-01' + to_milliseconds((range + 1) * 86400 - 1) AS event_time,
      (CASE WHEN range % 10 < 7 THEN range % 3 ELSE range % 200 END)::BIGINT AS user_id, 'site' || range % 7 AS host,
      '192.0.2.' || range % 51 AS ip, (hash(range) % 21)::INT AS campaign_id, (hash(-range) % 5)::INT AS creative_id,
      ((hash(range, 1) % 5000000000)::DECIMAL(12, 0) * 0.000001)::DECIMAL(18, 6) AS cost,
      CASE WHEN range % 5 < 2 THEN range % 599 END AS visit_seconds, (hash(range, 2) % 8)::INT AS pages,
      CASE WHEN range % 5 < 3 THEN range * 37 % 4999 END AS to_view_ms FROM range(2000)`,
  );
  const creatives = await lake.parquet(
    "in/creatives.parquet",
    `SELECT range // 15 AS campaign_id, range // 3 % 5 AS creative_id, 'c' || hash(range) % 30 AS category,
      DATE '2024-02-01' + least(range % 3, 1)::INT AS updated_at, range % 3 AS revision FROM range(300) ORDER BY hash(range)`,
  );
  await withExample(lake, "ads", (text) => text.replace(/pull:(\w+)/g, "in/$1.parquet"));
  return { events: await textRows(`FROM '${events}'`), creatives: await textRows(`FROM '${creatives}'`) };
}
