import { expect, test } from "vitest";
import { spillOnWorker } from "../../src/engine/duckdb/spill.ts";
import { readParquet } from "../../src/engine/sql.ts";
import { newLake } from "../support/lake.ts";

test.each([
  ["zero", "x"],
  ["zero::FLOAT", "x"],
  ["[{y: zero}]", "x[1].y"],
])("a late negative zero in %s keeps its sign, and no row is spilled twice", async (value, read) => {
  const lake = await newLake();
  const select = `SELECT id, id % 2 AS bin, ${value} AS x
    FROM (SELECT range AS id, CAST(if(range = 5000, '-0.0', '0.0') AS DOUBLE) AS zero FROM range(6000))`;
  const [found] = await lake.run((run) =>
    run.duckdb.sideBySide([select], async (_, session) => {
      const format = "COMPRESSION snappy, DICTIONARY_SIZE_LIMIT 128";
      const pieces = await spillOnWorker(run.duckdb, session, {
        select,
        by: "bin",
        bins: 2,
        folder: run.scratchPath(""),
        format,
      });
      return session.one(`SELECT count(*) AS total, list(id) FILTER (signbit(${read})) AS negative
        FROM ${readParquet(pieces.map(({ path }) => path))}`);
    }),
  );
  expect(found).toEqual({ total: 6000n, negative: [5000n] });
});
