import { expect, test } from "vitest";
import { stateAt } from "../../src/history/state.ts";
import { currentSchema, currentSnapshot, defaultSpec } from "../../src/iceberg/metadata.ts";
import { copyInit } from "../../src/index.ts";
import { snapshots } from "../../src/upkeep/snapshots.ts";
import { newTable } from "./support.ts";

const stateOf = (metadata) => stateAt(metadata, currentSnapshot(metadata));

test("rows and load state follow a rollback, back and forth", async () => {
  const t = await newTable();
  const first = await t.load(1);
  const rowsAfterFirst = await t.rows();
  const second = await t.load(2, "copy-on-write");
  const [rowsAfterSecond, files] = [await t.rows(), t.stored()];

  expect(await t.rollback(first.snapshotId, { dryRun: true })).toMatchObject({ status: "dry-run" });
  expect(t.stored()).toEqual(files);
  expect(await t.rollback(first.snapshotId)).toMatchObject({
    status: "committed",
    snapshotId: first.snapshotId,
    fromSnapshotId: second.snapshotId,
    restoresDefinition: false,
  });
  expect(await t.rows()).toEqual(rowsAfterFirst);
  expect((await t.metadata()).refs["scd2-state"]["snapshot-id"]).toBe(BigInt(first.snapshotId));
  expect(await t.rollback(first.snapshotId)).toMatchObject({ status: "unchanged" });

  expect((await snapshots(t.on)).snapshots).toMatchObject([
    { command: "copy_init", operation: "append", parentId: null, rows: { added: 20, total: 20 }, current: false },
    { command: "join", source: expect.stringContaining("day1"), rows: { replaced: 1, total: 21 }, current: true },
    { operation: "overwrite", parentId: first.snapshotId, rows: { added: 1, total: 22 }, current: false },
  ]);

  expect(await t.load(2)).toMatchObject({ status: "committed" });
  await t.rollback(second.snapshotId);
  expect(await t.rows()).toEqual(rowsAfterSecond);
});

test("a rollback to another engine's commit takes the state of our load before it, also after expiry", async () => {
  const t = await newTable();
  await t.load(1);
  const { metadata } = await t.foreignCommit();
  await t.load(2, "copy-on-write");
  await t.maintain();
  const count = (await t.metadata()).snapshots.length;
  expect(await t.maintain({ expireOlderThan: "0s", retainLast: count - 2 })).toMatchObject({
    expired: { snapshots: 1 },
  });
  await t.rollback(String(metadata["current-snapshot-id"]));
  expect(stateOf(await t.metadata())).toEqual(stateOf(metadata));
});

test("a rollback across copy_init --replace restores the columns, partitioning and settings", async () => {
  const t = await newTable();
  const definition = (metadata) => [
    currentSchema(metadata),
    defaultSpec(metadata),
    metadata["default-sort-order-id"],
    Object.entries(metadata.properties)
      .filter(([key]) => key.startsWith("scd2."))
      .sort(),
  ];
  const before = [definition(await t.metadata()), await t.rows()];
  const from = await t.lake.parquet(
    "other.parquet",
    "SELECT 'a' AS code, TIMESTAMP '2020-01-01 10:00' AS since, NULL::TIMESTAMP AS until",
  );
  const replaced = await copyInit({
    ...t.on,
    from,
    replace: true,
    key: ["code"],
    validFrom: "since",
    validTo: "until",
  });
  const after = [definition(await t.metadata()), await t.rows()];

  expect(await t.rollback(t.created.snapshotId)).toMatchObject({ restoresDefinition: true });
  expect([definition(await t.metadata()), await t.rows()]).toEqual(before);
  expect(await t.load(1)).toMatchObject({ status: "committed" });
  await t.rollback(replaced.snapshotId);
  expect([definition(await t.metadata()), await t.rows()]).toEqual(after);
});

test("a rollback to before our first commit removes the state and the settings", async () => {
  const t = await newTable();
  await t.alter(({ snapshots: [only], refs: { main } }) => ({
    snapshots: [{ ...only, summary: { operation: "append" } }],
    refs: { main },
    properties: {},
  }));
  const rows = await t.rows();
  const from = await t.lake.parquet(
    "other.parquet",
    "SELECT 'a' AS id, DATE '2020-01-01' AS eff_from_dt, NULL::DATE AS eff_to_dt",
  );
  await copyInit({ ...t.on, from, replace: true });
  await t.rollback(t.created.snapshotId);
  const { refs, properties } = await t.metadata();
  expect([Object.keys(refs), properties["scd2.key"], await t.rows()]).toEqual([["main"], undefined, rows]);
});

test("an unknown or unreadable snapshot is refused", async () => {
  const t = await newTable();
  const list = currentSnapshot(await t.metadata())["manifest-list"];
  await t.load(1);
  await t.edit((run) => run.storage.remove([list]));
  await expect(t.rollback("12")).rejects.toMatchObject({ kind: "usage" });
  await expect(t.rollback(t.created.snapshotId)).rejects.toMatchObject({ kind: "refused" });
});
