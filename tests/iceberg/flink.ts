// Commits to the table `t` of a lake as Flink's upsert writer would.
import { readFileSync } from "node:fs";
import { commitChange } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { newDataLocation } from "../../src/iceberg/layout.ts";
import { specById } from "../../src/iceberg/metadata.ts";
import { runSql } from "../support/duckdb.ts";
import { dataFile, NAME } from "./support.ts";

/** Each file is `{ select, ids, ...entry }`, with `ids` as DuckDB's FIELD_IDS and any later options. With `equality_ids` it deletes. */
export function commitFiles(lake, ...files) {
  return lake.run(async (run) => {
    const table = await loadTable(run, NAME);
    const added = [];
    for (const { select, ids, partition = [], spec_id = table.metadata["default-spec-id"], ...entry } of files) {
      const path = run.scratchPath(".parquet");
      const { rowsChanged } = await runSql(`COPY (${select}) TO '${path}' (FORMAT parquet, FIELD_IDS ${ids})`);
      const bytes = readFileSync(path);
      const file_path = newDataLocation(table.metadata, specById(table.metadata, spec_id), partition);
      await run.storage.write(file_path, bytes);
      const facts = { file_path, spec_id, record_count: rowsChanged, file_size_in_bytes: bytes.length };
      added.push(dataFile(table, partition, { ...facts, content: entry.equality_ids ? 2 : 0, ...entry }));
    }
    await commitChange(run, table, { added, removed: [], summary: {} });
    return added;
  });
}

/** A file that deletes by the column with the id 1. */
export const deletingIds = (ids, more = {}) => ({
  select: `SELECT unnest([${ids}])::BIGINT AS id`,
  ids: "{id: 1}",
  equality_ids: [1],
  ...more,
});
