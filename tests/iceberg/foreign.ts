// Changes the table `t` of a lake as another engine would.
import { statSync } from "node:fs";
import { commitChange, commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { newMetadata, withLayout } from "../../src/iceberg/layout.ts";
import { currentSchema, defaultSpec } from "../../src/iceberg/metadata.ts";
import { dataFile, NAME } from "./support.ts";

export const FROM_JANUARY = "DATE '2024-01-01' AS eff_from_dt, DATE '5999-12-31' AS eff_to_dt";
export const MAPPING = "schema.name-mapping.default";

export const field = (id, name, type, more = {}) => ({ id, name, type, required: false, ...more });
export const struct = (...fields) => ({ type: "struct", fields });
export const list = (id, element, required = false) => ({
  type: "list",
  "element-id": id,
  element,
  "element-required": required,
});
export const map = (id, key, value, required = false) => ({
  type: "map",
  "key-id": id,
  key,
  "value-id": id + 1,
  value,
  "value-required": required,
});

const UNSORTED = { "order-id": 0, fields: [] };

const edit = (lake, work) => lake.run(async (run) => work(run, await loadTable(run, NAME)));

/** An empty, unpartitioned table of `id`, these columns with ids from 4, and the validity columns. */
export function createTable(lake, columns, properties = {}) {
  const fields = [field(1, "id", "long"), ...columns, field(2, "eff_from_dt", "date"), field(3, "eff_to_dt", "date")];
  const metadata = newMetadata(`file://${lake.dir}/data/warehouse/default/t`, {
    schema: { type: "struct", "schema-id": 0, fields },
    spec: { "spec-id": 0, fields: [] },
    sortOrder: UNSORTED,
    properties,
  });
  return lake.run((run) => commitMetadata(run, { name: NAME, metadata, metadataLocation: undefined }, metadata));
}

/** A name mapping of such a table, for these top-level columns by id. */
export function mappingOf(columns) {
  const names = { id: 1, eff_from_dt: 2, eff_to_dt: 3, ...columns };
  return { [MAPPING]: JSON.stringify(Object.entries(names).map(([name, id]) => ({ "field-id": id, names: [name] }))) };
}

/** Commits a Parquet file as it is. */
export function addFile(lake, path, summary = {}, rows = 1) {
  return edit(lake, (run, table) => {
    const file = { file_path: `file://${path}`, record_count: rows, file_size_in_bytes: statSync(path).size };
    return commitChange(run, table, { added: [dataFile(table, [], file)], removed: [], summary });
  });
}

export function alterSchema(lake, change) {
  return edit(lake, (run, table) => {
    const { metadata } = table;
    const schema = { ...currentSchema(metadata), ...change(currentSchema(metadata).fields) };
    const layout = { schema, spec: defaultSpec(metadata), sortOrder: UNSORTED, properties: {} };
    return commitMetadata(run, table, withLayout(metadata, layout));
  });
}

export const commitOn = (lake, change) =>
  edit(lake, (run, table) => commitChange(run, table, { added: [], removed: [], summary: {}, ...change }));

export const metadataOf = (lake) => edit(lake, (_, table) => table.metadata);
