import { copyInit, join, type PrintOptions } from "../../src/index.ts";
import { type LakeOptions, newLake } from "../support/lake.ts";

/** Rows of `(id, name, city, from, to)` as a query. */
export function clientRows(values: string) {
  return `SELECT id::BIGINT AS id, name, city::VARCHAR AS city, a::DATE AS eff_from_dt, b::DATE AS eff_to_dt
    FROM (VALUES ${values}) AS t(id, name, city, a, b)`;
}

/** The table `clients` after two loads, the second with delete files. Key 2 has a gap in March 2021. */
export async function clientsLake(options?: LakeOptions) {
  const lake = await newLake(options);
  const { config } = lake;
  const initial = clientRows(`
    (10, 'Cy', 'Oslo', '2020-05-01', '5999-12-31'), (2, 'Bo', 'Lima', '2021-04-01', '5999-12-31'),
    (2, 'Bo', 'Rome', '2020-01-01', '2021-02-28'), (1, 'Al', NULL, '2020-05-10', '5999-12-31')`);
  const increment = clientRows(
    "(1, 'Al', 'Kyiv', '2022-01-01', '5999-12-31'), (1, 'Al', NULL, '2020-05-10', '2021-12-31')",
  );
  const first = await copyInit({ config, table: "clients", from: await lake.parquet("init.parquet", initial) });
  await join({ config, table: "clients", from: await lake.parquet("incr.parquet", increment), mode: "merge-on-read" });
  return { ...lake, firstSnapshot: String(first.snapshotId) };
}

/** What a command that prints rows prints. */
export async function printed<T extends PrintOptions>(
  command: (options: T) => Promise<unknown>,
  options: Omit<T, "write">,
) {
  const pieces: string[] = [];
  await command({ ...options, write: (text: string) => pieces.push(text) } as unknown as T);
  return pieces.join("");
}
