import { expect, test } from "vitest";
import { joinByRanges } from "../../src/engine/duckdb/range-join.ts";
import { quoteText, readParquet } from "../../src/engine/sql.ts";
import { newLake } from "../support/lake.ts";

const ROWS = 50_000;
const KEYS = {
  long: [["long", "n - 20000"]],
  text: [["string", "'é''' || md5(n::VARCHAR)"]],
  uuid: [["uuid", "md5(n::VARCHAR)::UUID"]],
  composite: [
    ["binary", "from_hex(md5((n // 7)::VARCHAR))"],
    ["timestamptz", "make_timestamptz(n % 7)"],
  ],
};
const MEMORY = { whole: 1e9, halves: 3.5e6, many: 2e6 };

/** Joins files that differ in some keys and values. Returns how each range read them, and the rows that are wrong. */
async function joined(kind, memory, { isSorted = false, cast = "" } = {}) {
  const lake = await newLake();
  const key = KEYS[kind].map(([type], index) => ({ name: `k${index}`, type }));
  const keys = key.map(({ name }) => name).join(", ");
  const differences = (left, right) => `SELECT ${keys}, kept.v AS old, taken.v::VARCHAR AS new, taken.items
    FROM (${left}) AS kept FULL JOIN (${right}) AS taken USING (${keys})
    WHERE kept.v IS DISTINCT FROM taken.v OR signbit(taken.v)`;

  return lake.run(async (run) => {
    const session = await run.duckdb.session();
    async function side(rows, value, order) {
      const path = run.scratchPath(".parquet");
      await session.run(`COPY (SELECT ${KEYS[kind].map(([, sql], index) => `${sql} AS k${index}`)}, ${value} AS v,
        [n, NULL] AS items FROM (${rows}) AS numbers(n) ORDER BY ${order})
        TO ${quoteText(path)} (ROW_GROUP_SIZE 2048, DICTIONARY_SIZE_LIMIT 0)`);
      return { path, select: `FROM ${readParquet([path])}` };
    }
    const left = await side(`FROM range(${ROWS}) UNION ALL SELECT NULL`, "(n % 9)::DOUBLE", keys);
    const right = await side(
      `FROM range(100, ${ROWS + 99}) UNION ALL SELECT 777`,
      "CASE WHEN n = 9009 THEN '-0.0'::DOUBLE WHEN n % 25 > 0 THEN (n % 9)::DOUBLE END",
      isSorted ? keys : "hash(n)",
    );
    const taken = cast ? `SELECT * REPLACE (${cast} AS k0) ${right.select}` : right.select;
    const reads = [];
    await run.engine.scoped(() =>
      joinByRanges({ ...run, duckdb: { ...run.duckdb, memoryBytes: MEMORY[memory] } }, "found", {
        key,
        left: left.select,
        right: taken,
        rightRows: ROWS,
        select(one, other) {
          reads.push([one.includes(left.path), other.includes(right.path)].map((is) => (is ? "file" : "spill")).join());
          return differences(one, other);
        },
      }),
    );
    const whole = differences(left.select, taken);
    const counts = await session.one(`SELECT (SELECT count(*) FROM found) AS found,
      (SELECT count(*) FROM ((FROM found EXCEPT ALL ${whole}) UNION ALL (${whole} EXCEPT ALL FROM found))) AS wrong`);
    return { ...counts, ranges: reads.length, reads: [...new Set(reads)] };
  });
}

test.each([
  ["long", "whole", {}, 1, "file,file"],
  ["long", "halves", {}, 2, "file,file"],
  ["long", "many", { isSorted: true }, 12, "file,file"],
  ["long", "many", { isSorted: true, cast: "k0::VARCHAR::BIGINT" }, 12, "file,spill"],
  ["text", "many", {}, 16, "file,spill"],
  ["uuid", "many", {}, 16, "spill,spill"],
  ["composite", "many", {}, 24, "file,spill"],
])("a join on a %s key (%s, %j) gives the rows of one statement", async (kind, memory, how, ranges, reads) => {
  const result = await joined(kind, memory, how);
  expect(result).toMatchObject({ wrong: 0n, ranges, reads: [reads] });
  expect(result.found).toBeGreaterThan(2000n);
});
