import { randomUUID } from "node:crypto";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { IS_TEMPORARY } from "../../src/catalog/temporary.ts";
import { newMetadata } from "../../src/iceberg/layout.ts";
import { printMetadata } from "../../src/iceberg/metadata-file.ts";
import { copyInit } from "../../src/index.ts";
import { commit, layout } from "../iceberg/support.ts";
import { swapPointer } from "../support/pointers.ts";
import { newTable, withProperties } from "./support.ts";

async function tableWithOrphan() {
  const t = await newTable();
  const root = (await t.metadata()).location.slice("file://".length);
  const plant = (name, content = "junk") => {
    writeFileSync(`${root}/${name}`, content);
    return `${root}/${name}`;
  };
  return { t, root, plant, orphan: plant("data/orphan.parquet") };
}

test("old files that nothing refers to are removed, and no others", async () => {
  const { t, root, plant, orphan } = await tableWithOrphan();
  await t.load(1, "copy-on-write");
  const orphans = [orphan, plant(`metadata/.${randomUUID()}.tmp`), plant("metadata/00009-cut.metadata.json")];
  plant("data/_SUCCESS");
  plant("users-own-source.parquet");
  const statistics = `file:${plant("metadata/x.stats")}`;
  await t.edit((run, { metadata, metadataLocation }) => {
    const files = [{ "snapshot-id": metadata["current-snapshot-id"], "statistics-path": statistics }];
    return run.storage.write(metadataLocation, printMetadata({ ...metadata, statistics: files }, metadataLocation));
  });
  await t.alter(() => ({ location: `file:${root}/` }));
  await t.maintain();
  t.age(4);
  plant("data/in-flight.parquet");
  const before = t.stored();

  expect((await t.maintain({ orphansOlderThan: "5d" })).orphans.files).toBe(0);
  expect((await t.maintain({ dryRun: true })).orphans).toEqual({ files: 3, bytes: 12 });
  expect(t.stored()).toEqual(before);
  expect(await t.maintain()).toMatchObject({ status: "unchanged", orphans: { files: 3 } });
  expect(t.stored()).toEqual(before.filter((path) => !orphans.includes(path)));
});

test.each([
  ["lies within it", (root) => newMetadata(`file:${root}/inner`, layout())],
  ["writes its data there", (root) => newMetadata(`${root}-2`, layout([], [], { "write.data.path": `${root}/data` }))],
])("a location is not swept if another table %s", async (_, metadataAt) => {
  const { t, root, orphan } = await tableWithOrphan();
  await t.lake.run((run) => commit(run, { name: { namespace: "other", name: "u" }, metadata: metadataAt(root) }, {}));
  t.age(4);
  const notices = [];
  await t.maintain({ onProgress: (event) => notices.push(event.message) });
  expect([existsSync(orphan), notices.join()]).toEqual([true, expect.stringContaining("the table other.u")]);
});

test("a table of another catalog stops the sweep, but a neighbour with a longer name does not", async () => {
  const { t, root, plant, orphan } = await tableWithOrphan();
  const neighbour = { name: { namespace: "default", name: "t2" }, metadata: newMetadata(`${root}2`, layout()) };
  await t.lake.run((run) => commit(run, neighbour, {}));
  const stranger = plant("metadata/00000-x.metadata.json", printMetadata(newMetadata(root, layout()), ""));
  t.age(4);
  await t.maintain();
  expect(existsSync(orphan)).toBe(true);
  rmSync(stranger);
  await t.maintain();
  expect(existsSync(orphan)).toBe(false);
});

test.each([
  ["a failed commit's files are swept", 1, false],
  ["commits made through a copy of the catalog stop the sweep", 2, true],
])("%s", async (_, commits, kept) => {
  const { t, orphan } = await tableWithOrphan();
  for (let day = 1; day <= commits; day++) await t.load(day, "copy-on-write");
  await t.edit((run, table) => swapPointer(run, table.name, table.metadataLocation, t.created.metadataLocation));
  t.age(4);
  await t.maintain();
  expect(existsSync(orphan)).toBe(kept);
});

test("metadata files that have fallen off the log are swept", async () => {
  const { t } = await tableWithOrphan();
  for (let count = 0; count < 4; count++)
    await t.alter(withProperties({ "write.metadata.previous-versions-max": "1" }));
  t.age(4);
  await t.maintain();
  expect(t.stored().filter((path) => path.endsWith(".metadata.json"))).toHaveLength(2);
});

test("nothing is deleted while a kept snapshot cannot be read, but an unreadable one can be expired", async () => {
  const { t, orphan } = await tableWithOrphan();
  const [first] = (await t.metadata()).snapshots;
  await t.load(1, "copy-on-write");
  const rows = await t.rows();
  rmSync(first["manifest-list"].slice("file://".length));
  t.age(4);
  await expect(t.maintain()).rejects.toThrow(first["manifest-list"]);
  expect(existsSync(orphan)).toBe(true);
  await t.maintain({ expireOlderThan: "0s" });
  expect([existsSync(orphan), await t.rows()]).toEqual([false, rows]);
});

test("a view's metadata is left alone, and a v1 table without a UUID stops the sweep", async () => {
  const { t, root, plant, orphan } = await tableWithOrphan();
  const view = plant("metadata/00000-v.metadata.json", JSON.stringify({ "view-uuid": "v", "format-version": 1 }));
  const old = plant("metadata/v1.metadata.json", JSON.stringify({ "format-version": 1, location: root }));
  t.age(4);
  expect((await t.maintain()).orphans.files).toBe(0);
  rmSync(old);
  await t.maintain();
  expect([existsSync(view), existsSync(orphan)]).toEqual([true, false]);
});

test.each([
  ["a first copy_init that never reached the catalog is swept", { loads: 0, catalog: "catalog.db" }, false],
  ["a table that left the catalog after more commits is not", { loads: 1, catalog: "catalog.db" }, true],
  ["nor is the first copy_init of another catalog", { loads: 0, catalog: "other.db" }, true],
])("%s", async (_, { loads, catalog }, kept) => {
  const t = await newTable();
  if (loads > 0) await t.load(1);
  const earlier = t.stored();
  await t.edit((run, table) => run.catalog.drop(table.name));
  writeFileSync(t.lake.config, readFileSync(t.lake.config, "utf8").replace("catalog.db", catalog));
  await copyInit({ ...t.on, from: `${t.lake.dir}/init.parquet` });
  t.age(4);
  await t.maintain();
  expect(earlier.filter((path) => existsSync(path))).toEqual(kept ? earlier : []);
});

test("the draft of a first copy_init that was killed on a cluster is swept", async () => {
  const { t, plant, orphan } = await tableWithOrphan();
  const metadata = await t.metadata();
  const draft = {
    ...metadata,
    "table-uuid": randomUUID(),
    properties: { ...metadata.properties, [IS_TEMPORARY]: "true" },
    "metadata-log": [{ "metadata-file": "00000-draft.metadata.json", "timestamp-ms": 0 }],
  };
  const left = plant("metadata/00001-draft.metadata.json", printMetadata(draft, ""));
  t.age(4);
  await t.maintain();
  expect([existsSync(orphan), existsSync(left)]).toEqual([false, false]);
});

test.each([
  ["a temporary table's own commits are swept", "true", false],
  ["the same commits of any other table stop the sweep", "false", true],
])("%s", async (_, isTemporary, kept) => {
  const { t, plant, orphan } = await tableWithOrphan();
  const metadata = await t.metadata();
  const draft = { ...metadata, properties: { ...metadata.properties, [IS_TEMPORARY]: isTemporary } };
  const first = plant("metadata/00001-draft.metadata.json", printMetadata(draft, ""));
  const log = [{ "metadata-file": first, "timestamp-ms": metadata["last-updated-ms"] + 1 }];
  const second = plant("metadata/00002-draft.metadata.json", printMetadata({ ...draft, "metadata-log": log }, ""));
  t.age(4);
  await t.maintain();
  expect([orphan, first, second].map(existsSync)).toEqual([kept, kept, kept]);
});
