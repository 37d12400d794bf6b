import { expect, test } from "vitest";
import { HASHING } from "../../src/engine/duckdb/scanner.ts";
import { fieldsOf } from "../checks/plant.ts";
import { newLake } from "../support/lake.ts";

test("tells apart texts that differ only in the last bytes of their 8-byte words", async () => {
  const lake = await newLake();
  const texts = `SELECT 'account' || chr(a::INTEGER) || 'number-' || chr(b::INTEGER) AS text, encode(text) AS bytes
    FROM range(32, 127) x(a), range(32, 127) y(b)`;
  const hashes = fieldsOf({ text: "string", bytes: "binary" }).map(
    (field) => `count(DISTINCT ${HASHING.row([field])})`,
  );
  const { counts } = await lake.run(async (run) =>
    (await run.duckdb.session()).one(`SELECT [${hashes}] AS counts FROM (${texts})`),
  );
  expect(counts).toEqual([95n * 95n, 95n * 95n]);
});
