import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { installDuckDbReader } from "../../stand/peers.ts";
import { newTable } from "../loader/support.ts";
import { ANN_MOVES, BOB_MOVES, INITIAL, rowsAfter, select } from "./support/clients.ts";
import { MODES, sorted } from "./support/shared-lake.ts";

const SCRIPT = fileURLToPath(new URL("support/duckdb_query.py", import.meta.url));

const FILTERS = {
  true: () => true,
  "id = 1": (row) => row.id === 1,
  "name = 'Bob'": (row) => row.name === "Bob",
  "eff_to_dt = DATE '5999-12-31'": (row) => row.eff_to_dt === "5999-12-31",
  "eff_to_dt < DATE '2024-04-01'": (row) => row.eff_to_dt < "2024-04-01",
};

test.each(MODES)("DuckDB's Iceberg extension reads a %s table, whole and filtered", async (mode) => {
  const lake = await newTable();
  await lake.init(select(INITIAL), { partitioning: "year(eff_to_dt),bucket(2,id)" });
  const { files } = await lake.join(select(ANN_MOVES), { mode });
  expect(files.addedDeletes).toBe(mode === "merge-on-read" ? 1 : 0);
  await lake.join(select(BOB_MOVES), { mode });

  const { metadataLocation } = (await lake.inspect("t")).table;
  const queries = Object.keys(FILTERS).map((where) => `FROM iceberg_scan('${metadataLocation}') WHERE ${where}`);
  const { stdout } = await promisify(execFile)(await installDuckDbReader(), ["-B", SCRIPT, ...queries]);
  const rows = sorted(rowsAfter(INITIAL, ANN_MOVES, BOB_MOVES));
  expect(JSON.parse(stdout).map(sorted)).toEqual(Object.values(FILTERS).map((passes) => rows.filter(passes)));
});
