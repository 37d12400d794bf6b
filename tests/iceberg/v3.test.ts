import { readdir, readFile, writeFile } from "node:fs/promises";
import { basename, join as joinPath } from "node:path";
import { expect, test } from "vitest";
import { withOnly } from "../../src/catalog/updates.ts";
import { currentSnapshot } from "../../src/iceberg/metadata.ts";
import { decodeFooter, decodeVector, encodePuffin, encodeVector } from "../../src/iceberg/puffin.ts";
import { refuseUnsupported } from "../../src/iceberg/unsupported.ts";
import { alter, check, copyInit, drop, erase, join, maintain, rollback, tables } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { expireSnapshots } from "../../src/upkeep/expire.ts";
import { removeOrphans } from "../../src/upkeep/orphans.ts";
import { type Lake, newLake } from "../support/lake.ts";
import { changeColumns, closing, lineageOf, opening } from "./v3.ts";

const table = "t";

async function history(mode = "merge-on-read") {
  const lake = await newLake();
  const { config } = lake;
  await copyInit({
    config,
    table,
    from: await lake.parquet("0.parquet", opening(40)),
    key: ["id"],
    mode,
    partitioning: "month(eff_from_dt)",
  });
  const close = async (ids: number[], more = {}) =>
    join({ config, table, from: await lake.parquet(`${ids}.parquet`, closing(ids)), ...more });
  return {
    lake,
    config,
    close,
    upgrade: (more = {}) => alter({ config, table, set: { "format-version": "3" }, ...more }),
  };
}

const deletesOf = async (lake: Lake) => (await lake.inspect(table)).files.flatMap(({ deletes }) => deletes);

test("a vector has the bytes that the specification gives", () => {
  const { blob, cardinality } = encodeVector("f", [Uint32Array.of(9, 1), Uint32Array.of(1, 5)]);
  // Length, magic, one bitmap with key 0, and in it one array of three.
  expect(blob.subarray(0, -4).toString("hex")).toBe(
    "00000026d1d33964010000000000000000000000" + "3a300000010000000000020010000000010005000900",
  );
  expect([cardinality, ...decodeVector(blob)]).toEqual([3, 1, 5, 9]);
  const many = Uint32Array.from({ length: 300_000 }, (_, index) => (index < 100_000 ? index : index * 3));
  const second = encodeVector("g", [many]);
  const { bytes, offsets } = encodePuffin([{ target: "f", blob, cardinality }, second]);
  expect(decodeFooter(bytes)?.map(({ offset }) => offset)).toEqual(offsets);
  const read = decodeVector(bytes.subarray(offsets[1], offsets[1] + second.blob.length));
  expect(Buffer.from(read.buffer).equals(Buffer.from(many.buffer))).toBe(true);
});

test("an upgraded table gets vectors, and its rows keep their ids through every rewrite", async () => {
  const { lake, config, close, upgrade } = await history();
  const { snapshotId: inV2 } = await close([1, 2]);
  expect(await upgrade({ dryRun: true })).toMatchObject({ lasting: [expect.stringContaining("for good")] });
  expect((await lake.inspect(table)).table.metadata["format-version"]).toBe(2);
  await upgrade();
  const upgraded = await lineageOf(lake, table);
  expect(new Set(Object.values(upgraded).map(([id]) => id)).size).toBe(42);

  let before = upgraded;
  async function expectChanged(ids: number[]) {
    const after = await lineageOf(lake, table);
    const sequenceNumber = currentSnapshot((await lake.inspect(table)).table.metadata)?.["sequence-number"];
    const changed = ids.flatMap((id) => [
      [`${id} old`, [before[`${id} old`][0], sequenceNumber]],
      [`${id} new`, [expect.any(Number), sequenceNumber]],
    ]);
    expect(after).toEqual({ ...before, ...Object.fromEntries(changed) });
    expect(new Set(Object.values(after).map(([id]) => id)).size).toBe(Object.keys(after).length);
    before = after;
  }

  // The odd keys' file has a vector and the even keys' a position delete file, and one load reads both.
  await close([3]);
  await expectChanged([3]);
  expect((await deletesOf(lake)).map((file) => `${file.file_format} ${file.record_count}`).sort()).toEqual([
    "PARQUET 1",
    "PUFFIN 2",
  ]);
  await close([4, 5]);
  await expectChanged([4, 5]);
  const shared = await deletesOf(lake);
  expect(shared.map((file) => file.record_count).sort()).toEqual([2, 3]);
  expect(new Set(shared.map((file) => file.file_path)).size).toBe(1);
  expect(currentSnapshot((await lake.inspect(table)).table.metadata)?.summary).toMatchObject({
    "added-dvs": "2",
    "removed-dvs": "1",
    "removed-position-delete-files": "1",
    "total-delete-files": "2",
    "total-position-deletes": "5",
  });
  expect(await check({ config, table, deep: true })).toMatchObject({ problems: [] });

  await rollback({ config, table, to: inV2 });
  expect(await lake.rows(table)).toHaveLength(42);
  await close([3, 4, 5]);
  before = await lineageOf(lake, table);
  const [puffin] = await deletesOf(lake);

  // One of the two vectors leaves with its data file, and their Puffin file must stay.
  await close([7], { mode: "copy-on-write" });
  await expectChanged([7]);
  expect((await deletesOf(lake)).map((file) => file.file_path)).toEqual([puffin.file_path]);
  const { name } = (await lake.inspect(table)).table;
  await lake.run(async (run) => {
    await expireSnapshots(
      run,
      name,
      (metadata) => withOnly(metadata, new Set([metadata["current-snapshot-id"]])),
      false,
    );
    await removeOrphans(run, name, 0, false);
  });
  await expectChanged([]);

  await erase({ config, table, id: ["8"] });
  delete before["8 old"];
  await expectChanged([]);
  await close([9]);
  await expectChanged([9]);
  await alter({ config, table, types: { id: "string" } });
  await expectChanged([]);
  await alter({ config, table, partitioning: "none" });
  await maintain({ config, table, expireOlderThan: "0s" });
  await expectChanged([]);
  expect(await deletesOf(lake)).toEqual([]);
  expect((await readdir(joinPath(localPathOf(puffin.file_path), ".."))).includes(basename(puffin.file_path))).toBe(
    false,
  );
  expect(await check({ config, table, deep: true })).toMatchObject({ problems: [] });
});

test("a damaged vector is refused by name, and check finds a wrong footer", async () => {
  const { lake, config, close, upgrade } = await history();
  await upgrade();
  await close([1]);
  const [{ file_path: location }] = await deletesOf(lake);
  const path = localPathOf(location);
  const bytes = await readFile(path);
  await writeFile(
    path,
    Buffer.from(bytes.toString("latin1").replace('"cardinality":"1"', '"cardinality":"2"'), "latin1"),
  );
  expect(JSON.stringify((await check({ config, table, deep: true })).problems)).toContain("the footer says 2");
  bytes[40] ^= 2;
  await writeFile(path, bytes);
  await expect(close([3])).rejects.toThrow(/deletes\.puffin is damaged.*CRC-32/);
  expect((await check({ config, table })).problems).toMatchObject([{ rule: "unreadable-file" }]);
});

test("other versions and types that cannot be held are refused by name", async () => {
  const { lake, config, close, upgrade } = await history();
  expect(await upgrade()).toMatchObject({ status: "committed", undoSnapshotId: null });
  expect(await upgrade()).toMatchObject({ status: "unchanged" });
  await expect(upgrade({ set: { "format-version": "2" } })).rejects.toThrow("no way back to v2");
  await expect(upgrade({ set: { "format-version": "4" } })).rejects.toThrow("writes 2 and 3");
  const from = await lake.parquet("id.parquet", `SELECT *, 1 AS _row_id FROM (${closing([1])})`);
  await expect(join({ config, table, from })).rejects.toThrow('cannot have a column "_row_id"');
  const { metadata } = (await lake.inspect(table)).table;
  const zorder = { "spec-id": 9, fields: [{ "source-ids": [1, 2], "field-id": 1009, name: "z", transform: "zorder" }] };
  const refusing = (change) => () => refuseUnsupported({ ...metadata, ...change }, table);
  expect(refusing({ "partition-specs": [zorder] })).toThrow("multi-argument transform zorder");
  expect(refusing({ properties: { "encryption.key-id": "k" } })).toThrow("is encrypted");
  const list = { type: "list", "element-id": 51, element: "geometry(srid:3857)", "element-required": false };
  await changeColumns(lake, (fields) => [...fields, { id: 50, name: "places", required: false, type: list }]);
  await expect(close([1])).rejects.toThrow('the type geometry(srid:3857) in its column "places"');
  expect(await tables({ config })).toMatchObject({ status: "unchanged", tables: [{ rows: 40 }] });
  expect((await drop({ config, table, purge: true })).files.deleted).toBeGreaterThan(0);
});
