import { expect, test, vi } from "vitest";
import { newDatabase } from "../support/services.ts";
import { newPull } from "./support.ts";

// Plans follow the memory that the engine reports, so a small figure leads small data down the paths of large data.
vi.mock("../../src/engine/duckdb/database.ts", async (original) => {
  const real = await original();
  return { ...real, openDuckDb: (settings) => ({ ...real.openDuckDb(settings), memoryBytes: 1e6 }) };
});

test("a relation that arrives in many pieces and exceeds the memory is loaded whole", async () => {
  const { pull, lake } = await newPull({
    uri: await newDatabase(),
    from: "generate_series(1, 20000) AS id",
    columns: "id, md5(id::text) AS name, DATE '2024-01-01' + id % 90 AS eff_from_dt, NULL::date AS eff_to_dt",
    strategy: "snapshot_batch",
    hwm: "id",
    step: 9000,
    fetch_size: 3000,
  });
  const { stages, rows } = await pull();
  expect(stages.map(({ name }) => name)).toContain("split");
  expect(rows).toMatchObject({ read: 20_000, added: 20_000, duplicates: 0 });
  expect(new Set((await lake.rows("t")).map(({ id }) => id)).size).toBe(20_000);
});
