import { readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { quoteText, readParquet } from "../../src/engine/sql.ts";
import { exportTable } from "../../src/export/export.ts";
import { newTable, versions } from "../loader/support.ts";
import { runSql } from "../support/duckdb.ts";

export const HISTORY = versions(
  [1, "a", "2024-01-05", "2024-02-09"],
  [1, "b", "2024-02-10"],
  [2, "c", "2024-01-20"],
  [3, null, "2024-01-01"],
);

export function filesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();
}

export const dataIn = (folder) => filesIn(folder).filter((name) => /(^|\/)part-.*\.parquet$/.test(name));
export const foldersIn = (folder) => [...new Set(dataIn(folder).map(dirname))];

/** A table `t`, and the folder `out` to export it to. */
export async function exportable(select = HISTORY, settings = {}, lakeOptions = {}) {
  const t = await newTable(lakeOptions);
  await t.init(select, settings);
  t.notices.length = 0;
  const out = join(t.dir, "out");
  const query = async (sql) => (await runSql(sql)).getRowObjectsJS();
  return {
    ...t,
    out,
    query,
    export: (more = {}) => exportTable({ ...t.common, to: out, ...more }),
    /** The files' own columns. */
    stored: (folder = out) => readParquet(dataIn(folder).map((name) => join(folder, name))),
    /** With the columns of the folders, as another reader sees them. */
    hive: () => `read_parquet(${quoteText(`${out}/**/*.parquet`)}, hive_partitioning = true)`,
  };
}
