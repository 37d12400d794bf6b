import { expect, test } from "vitest";
import { commitChange } from "../../src/catalog/commit.ts";
import { upkeepDue } from "../../src/history/advice.ts";
import { stateAt } from "../../src/history/state.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { compact } from "../../src/upkeep/compact.ts";
import { filesInUse } from "../../src/upkeep/reachable.ts";
import { dataFile, deleteFile, manifestsOf, pathsOf, plan } from "../iceberg/support.ts";
import { newTable, withProperties } from "./support.ts";

const stateOf = (metadata) => stateAt(metadata, currentSnapshot(metadata));

test.each([
  { mode: "merge-on-read", storage: "s3" },
  { mode: "copy-on-write", storage: "local" },
])("after $mode loads on $storage, maintain keeps the rows and the state, and only needed files", async (setUp) => {
  const t = await newTable({ storage: setUp.storage });
  for (const day of [1, 2, 3]) await t.load(day, setUp.mode);
  const [rows, state] = [await t.rows(), stateOf(await t.metadata())];

  const result = await t.maintain({ expireOlderThan: "0s" });
  expect(result).toMatchObject({ status: "committed", files: { removedDeletes: setUp.storage === "s3" ? 2 : 0 } });
  const { table, files } = await t.inspect();
  expect([await t.rows(), stateOf(table.metadata)]).toEqual([rows, state]);
  expect(files.map(({ deletes }) => deletes.length)).toEqual([0, 0, 0, 0, 0]);
  expect(table.metadata.snapshots).toMatchObject([{ summary: { operation: "replace", "total-records": "23" } }]);
  await t.lake.run(async (run) => {
    const live = (await manifestsOf(run, table)).filter((manifest) => manifest.deleted_files_count === 0);
    expect(live.map((manifest) => manifest.added_files_count + manifest.existing_files_count).sort()).toEqual([2, 3]);
    const stored = new Set();
    for await (const { location } of run.storage.list(table.metadata.location)) {
      if (!location.endsWith(".metadata.json")) stored.add(location);
    }
    expect(stored).toEqual(await filesInUse(run.storage, table.metadata));
  });

  const again = await t.maintain({ expireOlderThan: "0s" });
  expect(again).toMatchObject({ status: "unchanged", metadataLocation: result.metadataLocation });
  expect(await t.load(4, setUp.mode)).toMatchObject({ status: "committed" });
});

test("a dry run counts, and writes nothing", async () => {
  const t = await newTable();
  for (const day of [1, 2]) await t.load(day);
  const before = t.stored();
  expect(await t.maintain({ dryRun: true, expireOlderThan: "0s" })).toMatchObject({
    status: "dry-run",
    files: { removed: 4, removedDeletes: 2 },
    expired: { snapshots: 2 },
  });
  expect(t.stored()).toEqual(before);
});

test("a load that lands during compaction is kept, and so is the work on the other partitions", async () => {
  const t = await newTable();
  for (const day of [1, 2]) await t.load(day);

  let overtaking: object[] | undefined;
  await t.edit((run, { name }) => {
    const commit = async (...args) => {
      overtaking ??= await t.load(3).then(t.rows);
      return run.catalog.commit(...args);
    };
    return run.stage("compact", (stage) =>
      compact({ ...run, catalog: { ...run.catalog, commit } }, stage, name, false),
    );
  });
  expect(await t.rows()).toEqual(overtaking);
  const { table, files } = await t.inspect();
  expect(files.flatMap(({ deletes }) => deletes)).toEqual([]);
  expect(stateOf(table.metadata).inputs).toHaveLength(4);
  t.age(4);
  expect(await t.maintain()).toMatchObject({ orphans: { files: 0 } });
});

test("compaction refuses files that hold other counts than their manifests say", async () => {
  const t = await newTable();
  for (const day of [1, 2]) await t.load(day);
  const { file } = (await t.inspect()).files.find(({ file }) => file.record_count === 1 && file.partition[0] === 48359);
  await t.foreignCommit({ removed: [file] });
  await t.foreignCommit({ added: [{ ...file, record_count: 2 }] });
  const before = t.stored();
  await expect(t.maintain()).rejects.toMatchObject({ kind: "refused", message: expect.stringContaining("say 3") });
  expect(t.stored()).toEqual(before);
});

test("another engine's delete files are applied, although they repeat positions or name no live file", async () => {
  const t = await newTable();
  const { table, files } = await t.inspect();
  const [{ file }] = files;
  const path = await t.lake.parquet(
    "deletes.parquet",
    `FROM (VALUES ('${file.file_path}', 0::BIGINT), ('${file.file_path}', 0), ('gone', 1)) AS t(file_path, pos)`,
  );
  const shared = deleteFile(table, file, { file_path: path, record_count: 3, referenced_data_file: undefined });
  await t.foreignCommit({ added: [shared, deleteFile(table, { ...file, file_path: "gone" })] });
  const rows = await t.rows();
  expect(rows).toHaveLength(19);
  expect(await t.maintain()).toMatchObject({ rows: { rewritten: 9 }, files: { removed: 1, removedDeletes: 2 } });
  expect(await t.rows()).toEqual(rows);
});

test("closed files are clustered by month, so that a load reads a bounded part of a long history", async () => {
  const t = await newTable();
  const { table } = await t.inspect();
  const added = Array.from({ length: 1000 }, (_, index) => dataFile(table, [600 + (index % 50), index]));
  await t.foreignCommit({ added: added.slice(0, 100) });
  await t.foreignCommit({ added: added.slice(100) });
  expect(await t.maintain()).toMatchObject({ manifests: { merged: 6 } });
  await t.edit(async (run, head) => {
    const months = (await manifestsOf(run, head)).map(({ partitions: [range] }) =>
      [range.lower_bound, range.upper_bound].map((bound) => bound.readInt32LE()).join("-"),
    );
    expect(months.sort()).toEqual(["48359-48359", "600-609", "610-619", "620-629", "630-639", "640-649"]);
    expect(pathsOf(await plan(run, head))).toEqual(expect.arrayContaining(pathsOf(added)));
  });
  expect(await t.maintain()).toMatchObject({ status: "unchanged" });
});

test("a table that holds no history is maintained too", async () => {
  const t = await newTable();
  for (const day of [1, 2]) await t.load(day);
  const rows = await t.rows();
  const { schemas, properties } = await t.metadata();
  await t.alter(({ snapshots, refs: { main } }) => ({
    schemas: schemas.map((each) => ({
      ...each,
      fields: each.fields.map((field) => ({ ...field, name: `x${field.id}` })),
    })),
    snapshots: snapshots.map((each) => ({ ...each, summary: { operation: "overwrite" } })),
    refs: { main },
    properties: {},
  }));
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({ files: { removedDeletes: 2 } });
  expect(Object.keys((await t.metadata()).refs)).toEqual(["main"]);
  await t.alter(() => ({ schemas, properties }));
  expect(await t.rows()).toEqual(rows);
});

test("expiry keeps the state when another engine committed last, and even dropped our tag", async () => {
  const t = await newTable();
  const state = stateOf(await t.metadata());
  for (let count = 0; count < 3; count++) await t.foreignCommit();
  await t.alter(({ refs: { main } }) => ({ refs: { main } }));
  expect(await t.maintain({ expireOlderThan: "0s" })).toMatchObject({ expired: { snapshots: 2 } });
  expect(stateOf(await t.metadata())).toEqual(state);
});

test("gc.enabled = false leaves snapshots and files alone", async () => {
  const t = await newTable();
  await t.load(1);
  await t.alter(withProperties({ "gc.enabled": "false", "history.expire.max-snapshot-age-ms": "0" }));
  const before = t.stored();
  await expect(t.maintain({ expireOlderThan: "0s" })).rejects.toThrow("gc.enabled");
  expect(await t.maintain()).toMatchObject({ status: "committed", expired: { snapshots: 0 } });
  expect(t.stored()).toEqual(expect.arrayContaining(before));
});

test("upkeep falls due, and maintain quiets that even when it finds nothing to merge", async () => {
  const t = await newTable();
  const { metadata } = await t.edit(async (run, table) => {
    let head = table;
    for (let count = 0; count < 30; count++) {
      expect(upkeepDue(head.metadata)).toBeUndefined();
      head = await commitChange(run, head, { added: [], removed: [], summary: {} });
    }
    return head;
  });
  expect(upkeepDue(metadata)).toContain("30 commits");
  expect(await t.maintain()).toMatchObject({ status: "committed" });
  expect(upkeepDue(await t.metadata())).toBeUndefined();
  expect(await t.maintain()).toMatchObject({ status: "unchanged" });
});

test("bad options are refused before anything is done", async () => {
  const t = await newTable();
  await t.load(1);
  const before = t.stored();
  for (const options of [{ expireOlderThan: "5" }, { orphansOlderThan: "23h" }, { retainLast: 0 }, { table: "u" }]) {
    await expect(t.maintain(options)).rejects.toMatchObject({ kind: "usage" });
  }
  expect(t.stored()).toEqual(before);
});
