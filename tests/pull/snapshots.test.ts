import { expect, test } from "vitest";
import { failure } from "../loader/support.ts";
import { newDatabase, queryPostgres } from "../support/services.ts";
import { newPull } from "./support.ts";

test("a pull loads dated snapshots, backfills one, and takes a scope and the rows' own times", async () => {
  const uri = await newDatabase();
  await queryPostgres(uri, "CREATE TABLE daily (dt date, id int, shop text, city text, changed timestamptz)");
  const add = (rows: string) => queryPostgres(uri, `INSERT INTO daily VALUES ${rows}`);
  const { pull, set, rows } = await newPull({
    ...{ uri, from: "daily", strategy: "snapshot" },
    ...{ kind: "snapshot", at_column: "dt", drop: "changed" },
  });
  await add("('2024-01-01', 1, 'x', 'Oslo'), ('2024-01-05', 1, 'x', 'Oslo')");
  await pull();
  await add("('2024-01-03', 1, 'x', 'Rome')");
  expect((await failure(pull())).message).toContain("--backfill");
  await pull({ backfill: true });
  await set({ strategy: "incremental", hwm: "dt", scope: "shop", changed_at: "changed" });
  await add("('2024-01-09', 2, 'y', 'Lima', '2024-01-07 12:00Z')");
  await pull();
  expect((await rows()).map((row) => [row.city, row.eff_from_dt, row.eff_to_dt])).toEqual([
    ["Oslo", "2024-01-01", "2024-01-02"],
    ["Rome", "2024-01-03", "2024-01-04"],
    ["Oslo", "2024-01-05", "5999-12-31"],
    ["Lima", "2024-01-07", "5999-12-31"],
  ]);
});
