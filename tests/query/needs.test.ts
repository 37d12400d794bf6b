import { expect, test } from "vitest";
import { copyInit, join, sql } from "../../src/index.ts";
import { runSql } from "../support/duckdb.ts";
import { newLake } from "../support/lake.ts";
import { printed } from "./clients.ts";

/** Eight years, and so eight files, in each of which every column has a range of its own. */
const ROWS = `SELECT 9007199254740990 + range AS id, (range // 2000)::INT AS n, 'é' || range // 2000 AS s, md5(range::VARCHAR) AS wide,
  (range * 0.25)::DECIMAL(9, 2) AS m, (range * 0.25)::DECIMAL(30, 2) AS big, nullif(range // 2000, 3)::DOUBLE AS f, {'a': n} AS st,
  TIMESTAMPTZ '2000-01-01' + to_years(n) AS ts, DATE '1990-01-01' AS eff_from_dt, ts::DATE AS eff_to_dt FROM range(16000)`;

test("a query fetches only the files and columns that it can touch, and gives the whole answer", async () => {
  const lake = await newLake({ storage: "s3" });
  const target = { config: lake.config, table: "t" };
  const from = await lake.parquet("t.parquet", ROWS);
  await copyInit({ ...target, from, partitioning: "year(eff_to_dt)" });
  const gone = await lake.parquet("gone.parquet", `FROM '${from}' WHERE id % 1000 = 0`);
  await join({ ...target, from: gone, deleteWhen: "true", mode: "merge-on-read" });

  async function bytesFor(query) {
    const text = `SELECT coalesce(string_agg(q::VARCHAR, ' ' ORDER BY q::VARCHAR), 'none') AS answer FROM (${query}) AS q`;
    const whole = await runSql(`SET TimeZone = 'UTC'; WITH t AS (FROM '${from}' WHERE id % 1000 <> 0) ${text}`);
    const answer = JSON.parse(await printed(sql, { config: lake.config, query: text, format: "jsonl" }));
    expect(answer, query).toEqual(whole.getRowObjects()[0]);
    const ends = (await lake.logs())
      .join("")
      .split("\n")
      .filter((line) => line.includes('"traffic"'));
    return ends
      .map((line) => JSON.parse(line))
      .sort((a, b) => a.time.localeCompare(b.time))
      .at(-1).traffic.bytesRead;
  }
  const all = await bytesFor("SELECT max(t) FROM t");
  const narrow = [
    "SELECT count(*) FROM t",
    "SELECT n, count(*) FROM t GROUP BY n",
    "FROM t WHERE id = 9007199254742991",
    "FROM t WHERE id IN (9007199254742989, 9007199254740993)",
    "SELECT max(wide) FROM t WHERE s LIKE 'é3%'",
    "SELECT max(wide) FROM t WHERE m BETWEEN 500 AND 999.75",
    "SELECT max(wide) FROM t WHERE ts > now() AND ts < TIMESTAMPTZ 'infinity'",
    "SELECT max(wide) FROM t WHERE eff_to_dt < DATE '2000-06-01' AND eff_to_dt > DATE '-infinity'",
    "SELECT max(a.wide), min(b.wide) FROM t AS a JOIN t AS b ON a.id = b.id + 2000 WHERE a.n = 1 AND b.n = 0",
  ];
  const others = [
    "SELECT count(*) FROM t WHERE n <> 2 AND (n = 1 OR n = 4 OR n > 6)",
    "SELECT count(*) FROM t WHERE f IS NULL OR f = 'inf'::DOUBLE",
    "SELECT count(*) FROM t WHERE big > 1000 AND st.a < 5 AND f < 'inf'::DOUBLE",
    "SELECT count(*) FROM t WHERE n IS NOT DISTINCT FROM 2 AND s COLLATE nocase = 'É2'",
    "SELECT id FROM t WHERE n = 7 AND m > (SELECT avg(m) FROM t) * 1.99 ORDER BY wide LIMIT 3",
    "SELECT count(*) FROM (SELECT n, row_number() OVER (ORDER BY id) AS r FROM t) WHERE n = 2 AND r > 5000",
    "SELECT column_name, max FROM (SUMMARIZE SELECT n, s FROM t)",
  ];
  for (const query of narrow) expect(await bytesFor(query), query).toBeLessThan(all * 0.4);
  for (const query of others) await bytesFor(query);
});
