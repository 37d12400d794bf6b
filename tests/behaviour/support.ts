// These tests run on the embedded engine in `npm test`, and on Spark in the interop run. A load takes seconds there,
// so pack cases into one table by key, and let `lake.embedded` do what only sets the scene.
import { withLoads } from "../loader/support.ts";
import { type LakeOptions, newLake } from "../support/lake.ts";

export { day, failure, OPEN, on, state, TWO_MONTHS, versions } from "../loader/support.ts";

export const engine = process.env.SCD2_TEST_ENGINE === "spark" ? "spark" : "duckdb";

/** A lake whose `init` and `join` run on the engine under test. */
export async function newTable(options: LakeOptions = {}) {
  const open = engine === "spark" ? (await import("../interop/support/spark-lake.ts")).sparkLake : newLake;
  return withLoads(await open(options), engine);
}
