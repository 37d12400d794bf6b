import { setMaxListeners } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { commitChange } from "../../src/catalog/commit.ts";
import { jdbcCatalog } from "../../src/catalog/jdbc/catalog.ts";
import { openPointers } from "../../src/catalog/jdbc/pointers.ts";
import { newDataLocation, newMetadata } from "../../src/iceberg/layout.ts";
import { readManifestList } from "../../src/iceberg/manifest-list.ts";
import { currentSnapshot, defaultSpec } from "../../src/iceberg/metadata.ts";
import { planFiles } from "../../src/iceberg/scan.ts";
import { openStorage } from "../../src/storage/open.ts";

export const NAME = { namespace: "default", name: "t" };

/** Columns get the ids 1, 2, ...; each partition field is `[column id, transform]`. */
export function layout(types = ["long", "date"], partitions = [[2, "month"]], properties = {}) {
  return {
    schema: {
      type: "struct",
      "schema-id": 0,
      fields: types.map((type, index) => ({ id: index + 1, name: `c${index + 1}`, required: false, type })),
    },
    spec: {
      "spec-id": 0,
      fields: partitions.map(([id, transform]) => ({
        "source-id": id,
        "field-id": 0,
        name: `c${id} ${transform}`,
        transform,
      })),
    },
    sortOrder: { "order-id": 0, fields: [] },
    properties,
  };
}

/** Real local storage and a real SQLite catalog in a folder that goes with the test, and a table to create there. */
export function newWarehouse(tableLayout = layout()) {
  const dir = mkdtempSync(join(tmpdir(), "scd2-iceberg-"));
  const controller = new AbortController();
  const { signal } = controller;
  setMaxListeners(0, signal);
  const pointers = openPointers(
    { name: "default", address: { kind: "sqlite", path: join(dir, "catalog.db") } },
    signal,
  );
  onTestFinished(async () => {
    await pointers.close();
    rmSync(dir, { recursive: true });
  });
  const reopen = () => {
    const storage = openStorage({}, signal);
    return { catalog: jdbcCatalog(pointers, storage, signal), pointers, storage, signal };
  };
  const table = { name: NAME, metadata: newMetadata(`file://${dir}/t`, tableLayout), metadataLocation: undefined };
  return { dir, deps: reopen(), reopen, controller, table };
}

/** Only an entry: the format layer never opens a data file. */
export function dataFile({ metadata }, partition, overrides = {}) {
  const spec = defaultSpec(metadata);
  return {
    content: 0,
    file_path: newDataLocation(metadata, spec, partition),
    file_format: "PARQUET",
    spec_id: spec["spec-id"],
    partition,
    record_count: 10,
    file_size_in_bytes: 1000,
    column_sizes: new Map(),
    value_counts: new Map(),
    null_value_counts: new Map(),
    nan_value_counts: new Map(),
    lower_bounds: new Map(),
    upper_bounds: new Map(),
    ...overrides,
  };
}

export function deleteFile(table, target, overrides = {}) {
  const own = { content: 1, record_count: 2, file_size_in_bytes: 100, referenced_data_file: target.file_path };
  return dataFile(table, target.partition, { ...own, ...overrides });
}

export const commit = (deps, table, change) =>
  commitChange(deps, table, { added: [], removed: [], summary: {}, ...change });

export const plan = (deps, { metadata }, filters = []) =>
  planFiles(deps.storage, metadata, currentSnapshot(metadata), filters);

export const manifestsOf = (deps, { metadata }) => readManifestList(deps.storage, currentSnapshot(metadata));

export const pathsOf = (files) => files.map((each) => (each.file ?? each).file_path).sort();
