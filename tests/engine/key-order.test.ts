import { expect, test } from "vitest";
import { ascending, proveAscent } from "../../src/engine/duckdb/key-order.ts";
import { readParquet } from "../../src/engine/sql.ts";
import { localPathOf } from "../../src/location.ts";
import { newTable, OPEN } from "../loader/support.ts";
import { newLake } from "../support/lake.ts";

const COLUMNS = [
  { name: "the tenant", type: "string" },
  { name: "id", type: "long" },
];
/** `a1 b2` is the rows ('a', 1) and ('b', 2). A dash is a NULL. */
function rows(text) {
  const values = text.split(" ").map((row) => `('${row[0]}', ${row.slice(1).replace("-", "NULL") || 0})`);
  return `SELECT a AS "the tenant", b::BIGINT AS id FROM (VALUES ${values}) AS t(a, b) WHERE ${text !== ""}`;
}

test("keys ascend only if each SELECT does, in a range of its own", async () => {
  const cases = {
    "a9 a10 b1": "distinct",
    "b1 b2||a9 a10": "distinct",
    "a1 a9|a10 b0": "distinct",
    "a1 a2 a2 b1": "repeats",
    "a1 a2|a2 b1": "repeats",
    "a1|a1": "repeats",
    "a1 a10|a9 b1": "no",
    "a1 c1|b1|d1": "no",
    "a2 a1": "no",
    "b1 a2": "no",
    "a1 b- b2": "no",
  };
  const found = {};
  await (await newLake()).run(async ({ duckdb }) => {
    for (const text of Object.keys(cases)) {
      const ascent = await proveAscent(duckdb, text.split("|").map(rows), COLUMNS);
      // Over a UNION, the engine does not stream its window.
      const unions = text.split("|").map((each) => `${rows(each)} UNION ALL ${rows("a0")} AND random() > 1`);
      expect(await proveAscent(duckdb, unions, COLUMNS)).toEqual(ascent);
      found[text] = ascent ? (ascent.repeats ? "repeats" : "distinct") : "no";
    }
  });
  expect(found).toEqual(cases);
});

test("rows that must ascend fail at one that does not, also where a batch of the engine begins", async () => {
  await (await newLake()).run(async ({ duckdb }) => {
    const session = await duckdb.session();
    const count = (id) =>
      session.one(
        `SELECT count(*)::INT AS total FROM (${ascending(`SELECT ${id} AS id FROM range(5000)`, [COLUMNS[1]])})`,
      );
    expect(await count("range // 2")).toEqual({ total: 5000 });
    await expect(count("range % 4096")).rejects.toThrow("out of order");
  });
});

test("a file that loses nearly all of a batch of rows stays in order", async () => {
  const lake = await newTable();
  const rows = (count, end) =>
    `SELECT range AS id, DATE '2024-01-01' AS eff_from_dt, DATE '${end}' AS eff_to_dt FROM range(${count})`;
  await lake.init(rows(5000, OPEN));
  await lake.join(rows(2040, "2024-01-05"));
  const { file } = (await lake.inspect("t")).files.find((each) => each.file.record_count === 2960);
  const { ids } = await lake.run(async ({ duckdb }) =>
    (await duckdb.session()).one(
      `SELECT list(id::INT ORDER BY file_row_number) AS ids FROM ${readParquet([localPathOf(file.file_path)])}`,
    ),
  );
  expect(ids).toEqual(Array.from({ length: 2960 }, (_, index) => 2040 + index));
});
