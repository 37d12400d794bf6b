// A small history, as SQL that DuckDB and Spark both take, and as the rows that `show` prints.
import { IN_SPARK } from "./shared-lake.ts";

const OPEN = "5999-12-31";

export type Version = readonly [id: number, name: string, from: string, to?: string];

export const INITIAL: Version[] = [
  [1, "Ann", "2024-01-05"],
  [2, "Bob", "2024-01-20"],
  [3, "Cat", "2024-01-25"],
  [4, "Dan", "2024-02-10"],
  [5, "Eve", "2024-02-11"],
];

/** Each changes one client, and closes the version that `INITIAL` has. */
export const ANN_MOVES: Version[] = [
  [1, "Ann", "2024-01-05", "2024-03-09"],
  [1, "Anna", "2024-03-10"],
];
export const BOB_MOVES: Version[] = [
  [2, "Bob", "2024-01-20", "2024-04-14"],
  [2, "Bobby", "2024-04-15"],
];
export const DAN_MOVES: Version[] = [
  [4, "Dan", "2024-02-10", "2024-05-31"],
  [4, "Daniel", "2024-06-01"],
];
export const FAY_ARRIVES: Version[] = [[6, "Fay", "2024-01-30"]];

export function select(...lists: Version[][]) {
  const values = lists
    .flat()
    .map(([id, name, from, to = OPEN]) => `(${id}::BIGINT, '${name}', DATE '${from}', DATE '${to}')`);
  return `SELECT * FROM (VALUES ${values.join(", ")}) AS versions(id, name, eff_from_dt, eff_to_dt)`;
}

/** The rows after these loads: a later version replaces an earlier one with its key and start. */
export function rowsAfter(...loads: Version[][]) {
  const versions = new Map(loads.flat().map((version) => [`${version[0]} ${version[2]}`, version]));
  return [...versions.values()].map(([id, name, from, to = OPEN]) => ({ id, name, eff_from_dt: from, eff_to_dt: to }));
}

export function mergeSql(...lists: Version[][]) {
  return `MERGE INTO ${IN_SPARK} stored USING (${select(...lists)}) increment
    ON stored.id = increment.id AND stored.eff_from_dt = increment.eff_from_dt
    WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *`;
}
