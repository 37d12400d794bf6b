import { statSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { CommitConflictError } from "../../src/catalog/commit.ts";
import { withLayout } from "../../src/iceberg/layout.ts";
import { readManifests } from "../../src/iceberg/manifest-reader.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { commit, dataFile, deleteFile, layout, manifestsOf, newWarehouse, pathsOf, plan } from "./support.ts";

const summaryOf = (table) => currentSnapshot(table.metadata).summary;

describe("a snapshot", () => {
  test("returns its files as they were added", async () => {
    const { deps, table } = newWarehouse();
    const file = dataFile(table, [648], {
      record_count: 5_000_000_000,
      column_sizes: new Map([[1, 77]]),
      value_counts: new Map([[1, 10]]),
      null_value_counts: new Map([[1, 0]]),
      nan_value_counts: new Map([[2, 3]]),
      lower_bounds: new Map([[1, Buffer.of(1, 0, 0, 0, 0, 0, 0, 0)]]),
      upper_bounds: new Map([[1, Buffer.of(9, 0, 0, 0, 0, 0, 0, 0)]]),
      split_offsets: [4, 500],
      sort_order_id: 0,
    });
    const next = await commit(deps, table, { added: [file] });
    expect(await plan(deps, next)).toEqual([{ file, deletes: [] }]);
    const [manifest] = await manifestsOf(deps, next);
    expect(manifest.manifest_length).toBe(statSync(manifest.manifest_path.slice("file://".length)).size);
  });

  test("derives its operation and keeps running totals", async () => {
    const { deps, table } = newWarehouse();
    const [a, b, c] = [1, 2, 2].map((month) => dataFile(table, [month]));
    const appended = await commit(deps, table, { added: [a, b], summary: { mine: "x" } });
    expect(summaryOf(appended)).toMatchObject({ operation: "append", "added-records": "20", mine: "x" });
    const deleted = await commit(deps, appended, { added: [deleteFile(table, a)] });
    expect(summaryOf(deleted)).toMatchObject({ operation: "delete", "total-position-deletes": "2" });
    const overwritten = await commit(deps, deleted, { added: [c], removed: [a] });
    expect(summaryOf(overwritten)).toEqual({
      operation: "overwrite",
      "added-data-files": "1",
      "added-records": "10",
      "added-files-size": "1000",
      "deleted-data-files": "1",
      "deleted-records": "10",
      "removed-files-size": "1100",
      "removed-delete-files": "1",
      "removed-position-delete-files": "1",
      "removed-position-deletes": "2",
      "changed-partition-count": "2",
      "total-data-files": "2",
      "total-records": "20",
      "total-files-size": "2000",
      "total-delete-files": "0",
      "total-position-deletes": "0",
      "total-equality-deletes": "0",
    });
  });

  test("counts the totals that its parent lacks, but for the size, until every file is replaced", async () => {
    const { deps, table } = newWarehouse();
    const first = await commit(deps, table, { added: [dataFile(table, [1])] });
    const snapshots = [{ ...first.metadata.snapshots[0], summary: { operation: "append" } }];
    const second = await commit(deps, { ...first, metadata: { ...first.metadata, snapshots } }, {});
    expect(summaryOf(second)["total-records"]).toBe("10");
    expect(summaryOf(second)).not.toHaveProperty("total-files-size");
    const file = dataFile(table, [5]);
    const third = await commit(deps, second, { added: [file], removeAll: true });
    expect(summaryOf(third)).toMatchObject({ "total-records": "10", "deleted-records": "10" });
    expect(pathsOf(await plan(deps, third))).toEqual([file.file_path]);
  });

  test("keeps the numbers of surviving files, and drops the record of a removal at the next commit", async () => {
    const { deps, table } = newWarehouse();
    const [a, b] = [dataFile(table, [1]), dataFile(table, [1])];
    const first = await commit(deps, table, { added: [a, b] });
    const second = await commit(deps, first, { removed: [a] });
    const manifests = await manifestsOf(deps, second);
    expect(manifests).toMatchObject([
      { existing_files_count: 1, existing_rows_count: 10, sequence_number: 2, min_sequence_number: 1 },
      { deleted_files_count: 1, added_snapshot_id: second.metadata["current-snapshot-id"] },
    ]);
    expect((await readManifests(deps.storage, second.metadata, manifests)).flat()).toEqual([
      { file: b, snapshotId: first.metadata["current-snapshot-id"], sequenceNumber: 1, fileSequenceNumber: 1 },
    ]);
    expect(await manifestsOf(deps, await commit(deps, second, {}))).toEqual([manifests[0]]);
  });

  test("keeps groups in separate manifests, also when it rewrites them", async () => {
    const { deps, table } = newWarehouse();
    const manifestGroup = (file) => (file.partition[0] === 48359 ? "open" : "closed");
    const files = [48359, 48359, 1, 1].map((month) => dataFile(table, [month]));
    const first = await commit(deps, table, { added: files, manifestGroup });
    const second = await commit(deps, first, { removed: [files[0], files[2]], manifestGroup });
    for (const each of [first, second]) {
      const live = (await manifestsOf(deps, each)).filter((manifest) => manifest.deleted_files_count === 0);
      const ranges = live.map(({ partitions: [range] }) => [range.lower_bound, range.upper_bound]);
      expect(ranges.map((range) => range.map((bound) => bound.readInt32LE()))).toEqual([
        [48359, 48359],
        [1, 1],
      ]);
    }
  });

  test("reads no manifest that cannot hold a removed file", async () => {
    const { deps, reopen, table } = newWarehouse();
    const recent = dataFile(table, [9]);
    const first = await commit(deps, table, { added: [dataFile(table, [1])] });
    const second = await commit(deps, first, { added: [recent] });
    await deps.storage.remove([(await manifestsOf(deps, first))[0].manifest_path]);
    expect(summaryOf(await commit(reopen(), second, { removed: [recent] }))["total-data-files"]).toBe("1");
  });

  test("conflicts when a removed file is no longer live", async () => {
    const { deps, table } = newWarehouse();
    const file = dataFile(table, [1]);
    const removed = await commit(deps, await commit(deps, table, { added: [file] }), { removed: [file] });
    await expect(commit(deps, removed, { removed: [file] })).rejects.toThrow(CommitConflictError);
  });

  test("may be empty, and moves its tag", async () => {
    const { deps, table } = newWarehouse();
    const first = await commit(deps, table, { tag: "mark" });
    expect(await plan(deps, first)).toEqual([]);
    const { metadata } = await commit(deps, first, { tag: "mark" });
    expect(metadata.refs.mark).toMatchObject({ type: "tag", "snapshot-id": metadata["current-snapshot-id"] });
    expect(currentSnapshot(metadata)["parent-snapshot-id"]).toBe(first.metadata["current-snapshot-id"]);
  });

  test("merges small manifests of one range once they pile up", async () => {
    const { deps, table } = newWarehouse(layout(undefined, undefined, { "commit.manifest.min-count-to-merge": "3" }));
    let head = table;
    for (const month of [1, 2, 7, 7, 7, 7]) head = await commit(deps, head, { added: [dataFile(table, [month])] });
    const sizes = (await manifestsOf(deps, head)).map((each) => each.added_files_count + each.existing_files_count);
    expect(sizes).toEqual([1, 3, 1, 1]);
  });
});

describe("partition values", () => {
  const cases = [
    ["boolean", "identity", true],
    ["int", "truncate[10]", -10],
    ["long", "identity", -(2n ** 63n)],
    ["float", "identity", Number.NaN],
    ["double", "identity", -0],
    ["decimal(38, 2)", "identity", -(10n ** 38n) + 1n],
    ["decimal(9,2)", "truncate[50]", 12_800n],
    ["date", "day", -1],
    ["time", "identity", 86_399_999_999n],
    ["timestamp", "identity", 253_402_300_799_999_999n],
    ["timestamptz", "hour", 480_000],
    ["string", "identity", "a/b?c#🙂"],
    ["string", "bucket[16]", 15],
    ["uuid", "identity", Buffer.alloc(16, 0xfe)],
    ["fixed[3]", "identity", Buffer.of(1, 2, 3)],
    ["binary", "truncate[2]", Buffer.of(0, 255)],
    ["long", "void", null],
  ];
  const wide = layout(
    cases.map(([type]) => type),
    cases.map(([, transform], index) => [index + 1, transform]),
  );

  test("of every type survive a rewrite, also after their columns are dropped", async () => {
    const { deps, table } = newWarehouse(wide);
    const values = cases.map(([, , value]) => value);
    const nulls = cases.map(() => null);
    const [full, empty, doomed] = [values, nulls, values].map((partition) => dataFile(table, partition));
    expect(full.file_path).toMatch(/^file:[\w/=.-]+$/);
    const first = await commit(deps, table, { added: [full, empty, doomed] });
    const narrowed = { ...first, metadata: withLayout(first.metadata, layout(["boolean"], [])) };
    const second = await commit(deps, narrowed, { removed: [doomed] });
    expect((await plan(deps, second)).map(({ file }) => file.partition)).toEqual([values, nulls]);
  });

  test("follow the promotion of their column", async () => {
    const { deps, table } = newWarehouse(layout(["int"], [[1, "identity"]]));
    const first = await commit(deps, table, { added: [dataFile(table, [7]), dataFile(table, [8])] });
    const promoted = { ...first, metadata: withLayout(first.metadata, layout(["long"], [[1, "identity"]])) };
    const [seven, ...others] = await plan(deps, promoted, [{ fieldId: 1, max: 7n }]);
    expect([seven.file.partition, others]).toEqual([[7n], []]);
    const second = await commit(deps, promoted, { removed: [seven.file] });
    expect((await plan(deps, second)).map(({ file }) => file.partition)).toEqual([[8n]]);
  });
});

describe("position deletes", () => {
  const bounds = (lower, upper) => ({
    referenced_data_file: undefined,
    lower_bounds: new Map([[2147483546, Buffer.from(lower)]]),
    upper_bounds: new Map([[2147483546, Buffer.from(upper)]]),
  });

  test("apply by path or by partition, and never to a later file", async () => {
    const { deps, table } = newWarehouse();
    const [a, b, elsewhere, later] = [1, 1, 2, 1].map((month) => dataFile(table, [month]));
    const byReference = deleteFile(table, a);
    const byBounds = deleteFile(table, b, bounds(b.file_path, b.file_path));
    const shared = deleteFile(table, a, { referenced_data_file: undefined });
    const outOfBounds = deleteFile(table, a, bounds("s3://a", "s3://b"));
    const added = [a, b, elsewhere, byReference, byBounds, shared, outOfBounds];
    const head = await commit(deps, await commit(deps, table, { added }), { added: [later] });
    expect(await plan(deps, head)).toEqual([
      { file: later, deletes: [] },
      { file: a, deletes: [byReference, shared] },
      { file: b, deletes: [byBounds, shared] },
      { file: elsewhere, deletes: [] },
    ]);

    const after = await commit(deps, head, { removed: [b] });
    expect(summaryOf(after)).toMatchObject({ "removed-delete-files": "1", "total-delete-files": "3" });
    expect(await plan(deps, after)).toContainEqual({ file: a, deletes: [byReference, shared] });
  });
});

test.each([
  ["ORC files", { file_format: "ORC" }],
  ["AVRO files", { file_format: "avro" }],
])("a scan refuses %s by name", async (name, overrides) => {
  const { deps, table } = newWarehouse();
  const head = await commit(deps, table, { added: [dataFile(table, [1], overrides)] });
  await expect(plan(deps, head)).rejects.toMatchObject({ kind: "refused", message: expect.stringContaining(name) });
});

test("a rewritten manifest keeps every optional field of its entries", async () => {
  const { deps, table } = newWarehouse();
  const optional = { key_metadata: Buffer.of(1, 2), split_offsets: [4, 90], sort_order_id: 3 };
  const [kept, gone] = [dataFile(table, [1], optional), dataFile(table, [1])];
  const first = await commit(deps, table, { added: [kept, gone] });
  expect(await plan(deps, await commit(deps, first, { removed: [gone] }))).toMatchObject([{ file: optional }]);
});
