// The inputs have the columns, types and ways of the tables that dbt-core 1.11 and dlt 1.31 write.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { ENTRIES } from "../../src/options/derived.ts";
import { surrogate } from "./computed.ts";
import { newTable } from "./support.ts";

const page = readFileSync(new URL("../../docs/moving-in.md", import.meta.url), "utf8");
const recipes = [...page.matchAll(/```sh\n(.*?)\n```/gs)].map(([, text]) => text.replaceAll("\\\n", "").split("\n"));

/** `id, city, start, end`, in days of January. 2 moves and moves back, 3 leaves, and 4 leaves and returns. */
const VERSIONS = [
  [1, "Leeds", 1, null],
  [2, "York", 1, 2],
  [2, "Hull", 2, 3],
  [2, "York", 3, null],
  [3, "Bath", 1, 2],
  [4, "Ely", 1, 2],
  [4, "Ely", 3, null],
];
const DELETES = [
  [3, "Bath", 2, null],
  [4, "Ely", 2, 3],
];
const TODAY = "FROM (VALUES (1, 'Leeds'), (2, 'Ripon'), (5, 'Wells')) t(id, city)";

const rowsOf = (rows) => `(
  SELECT id::BIGINT AS id, city, make_timestamp(2024, 1, s, 6, 0, 0.440448) AS s, make_timestamp(2024, 1, e, 6, 0, 0.440448) AS e
  FROM (VALUES ${rows.map(([id, city, start, end]) => `(${id}, '${city}', ${start}, ${end})`)}) t(id, city, s, e))`;
const dbt = (rows, end = "e", more = "") => `SELECT id, city, md5(id || '|' || s) AS dbt_scd_id, s AS dbt_updated_at,
  s AS dbt_valid_from, ${end} AS dbt_valid_to ${more} FROM ${rowsOf(rows)}`;
const FAR = "coalesce(e, TIMESTAMP '9999-12-31')";

const TABLES = {
  "dbt.parquet": dbt(VERSIONS),
  "dbt-deletes.parquet": `${dbt(VERSIONS, FAR, ", 'False' AS dbt_is_deleted")} UNION ALL ${dbt(DELETES, FAR, ", 'True'")}`,
  "dlt.parquet": `SELECT s AT TIME ZONE 'UTC' AS _dlt_valid_from, e AT TIME ZONE 'UTC' AS _dlt_valid_to, id, city,
    epoch(s)::VARCHAR AS _dlt_load_id, left(md5(id || city), 14) AS _dlt_id FROM ${rowsOf(VERSIONS)}`,
};

async function runCommand(lake, line) {
  const [, command, , ...words] = line.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ""));
  const options = { ...lake.common };
  for (let at = 0; at < words.length; at += 2) {
    const { name, type } = ENTRIES.find(({ flag }) => flag === words[at]);
    options[name] = type.parseFlag?.(words[at + 1], expect.unreachable) ?? words[at + 1];
  }
  options.from = await lake.parquet(options.from, TABLES[options.from] ?? TODAY);
  return { copy_init: copyInit, join }[command](options);
}

test.each(Object.keys(TABLES))("%s moves in as the manual says, and takes the next snapshot", async (file) => {
  const lake = await newTable();
  const [init, daily] = recipes.find(([first]) => first.includes(` ${file} `));
  await runCommand(lake, init);
  expect((await runCommand(lake, daily)).rows).toMatchObject({ added: 2, replaced: 2, unchanged: 1 });

  const rows = await lake.rows("t");
  const dayIn = (row, suffix) => {
    const time = row[Object.keys(row).find((name) => name.endsWith(suffix))];
    return time?.startsWith("2024") ? Number(time.slice(8, 10)) : null;
  };
  expect(rows.map((row) => [row.id, row.city, dayIn(row, "valid_from"), dayIn(row, "valid_to")])).toEqual([
    ...VERSIONS.slice(0, 3),
    [2, "York", 3, 4],
    [2, "Ripon", 4, null],
    ...VERSIONS.slice(4, 6),
    [4, "Ely", 3, 4],
    [5, "Wells", 4, null],
  ]);
  const computed = { client_sk: surrogate(1, 1_704_088_800_440_448), is_current: true };
  const others = Object.entries(rows[0]).filter(([name]) => !name.includes("_valid_"));
  expect(Object.fromEntries(others)).toEqual({ id: 1, city: "Leeds", ...(init.includes("client_sk") && computed) });
});
