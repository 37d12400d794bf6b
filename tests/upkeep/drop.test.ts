import { renameSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { commitChange, commitMetadata } from "../../src/catalog/commit.ts";
import { loadTable } from "../../src/catalog/table.ts";
import { readMetadata } from "../../src/iceberg/metadata-file.ts";
import { drop, erase, tables } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import * as purging from "../../src/upkeep/drop/purge.ts";
import { failure, newTable, on, state } from "../loader/support.ts";
import { swapPointer } from "../support/pointers.ts";

const EVENTS = ["SELECT 1 AS id, 'a' AS value, DATE '2024-01-01' AS at", { kind: "events", time: "at" }];
const NOTE = "scd2-dropped.txt";
const named = (name) => ({ namespace: "default", name });
const names = async ({ config }) => (await tables({ config })).tables.map(({ table }) => table);

test("drop forgets a table and its events, even a damaged one, and leaves every file", async () => {
  const t = await newTable();
  const { metadataLocation } = await t.init(...EVENTS);
  const [stored, rows] = [await t.stored(), await t.values()];
  expect((await failure(drop({ ...t.common, table: "t__events" }))).message).toMatch(/events of default.t\. Drop that/);
  expect((await drop({ ...t.common, purge: true, dryRun: true })).files.deleted).toBe(8);
  expect(await drop(t.common)).toMatchObject({ metadataLocation, events: [{ table: "default.t__events" }] });
  expect([await names(t), (await t.stored()).filter((name) => !name.endsWith(NOTE))]).toEqual([[], stored]);
  expect((await failure(drop(t.common))).message).toMatch(/There is no table default.t/);

  const again = await t.run(async (run) =>
    run.catalog.create(named("t"), await readMetadata(run.storage, metadataLocation)),
  );
  expect(await t.values()).toEqual(rows);
  writeFileSync(localPathOf(again.metadataLocation), "{");
  await drop(t.common);
  expect(await names(t)).toEqual([]);
});

test("--purge deletes young files too, but for those of another table, and refuses where that is not safe", async () => {
  const t = await newTable();
  await t.init(...EVENTS);
  await t.init(state([1, "a"]), on(1, { table: "other" }));
  await t.init(state([2, "b"]), on(1, { table: "lender" }));
  const { table, files } = await t.inspect("lender");
  const purge = (name) => drop({ ...t.common, table: name, purge: true });
  const setGc = (value) =>
    t.run(async (run) => {
      const events = await loadTable(run, named("t__events"));
      await commitMetadata(run, events, {
        ...events.metadata,
        properties: { ...events.metadata.properties, "gc.enabled": value },
      });
    });
  await setGc("false");
  expect((await failure(purge("t"))).message).toMatch(/^Nothing was dropped.*t__events has gc.enabled = false/);
  await setGc("true");
  await t.run(({ catalog }) => catalog.create(named("twin"), table.metadata));
  expect((await failure(purge("lender"))).message).toMatch(/is shared with the table default.twin/);
  await drop({ ...t.common, table: "twin" });
  expect(await names(t)).toHaveLength(4);

  await t.run(async (run) =>
    commitChange(run, await loadTable(run, named("other")), { added: [files[0].file], removed: [], summary: {} }),
  );
  await purge("t");
  expect((await purge("lender")).files.shared).toBe(1);
  expect(await t.rows("other")).toHaveLength(2);
  await purge("other");
  expect((await t.stored()).filter((name) => /\.|default\/(t|other)/.test(name))).toEqual([
    expect.stringContaining(`lender/${NOTE}`),
  ]);
});

test("a new table of a dropped one's name never takes its files", async () => {
  const t = await newTable();
  await t.init(...EVENTS);
  const rows = await t.values();
  const { metadataLocation } = await drop(t.common);
  const stored = await t.stored();
  expect((await t.init(...EVENTS)).metadataLocation).toContain("/default/t.2/");
  expect((await erase({ ...t.common, id: ["1"] })).status).toBe("committed");
  await drop({ ...t.common, purge: true });
  expect(await t.stored()).toEqual(stored);

  // As a server or another engine may place it.
  const note = localPathOf(metadataLocation).replace(/metadata\/[^/]+$/, NOTE);
  renameSync(note, `${note}.aside`);
  await t.init(state([2, "b"]), on(1));
  renameSync(`${note}.aside`, note);
  expect((await failure(drop({ ...t.common, purge: true }))).message).toContain(metadataLocation);
  await drop(t.common);
  await t.run(async (run) => run.catalog.create(named("t"), await readMetadata(run.storage, metadataLocation)));
  expect(await t.values()).toEqual(rows);
});

test("a purge that stops after the catalog's change is finished by the next, also after a new table", async () => {
  const t = await newTable();
  const purge = (more) => drop({ ...t.common, purge: true, ...more });
  async function stopped() {
    await t.init(...EVENTS);
    const { metadataLocation } = (await t.inspect("t__events")).table;
    vi.spyOn(purging, "deleteFiles").mockRejectedValueOnce(new Error("killed"));
    await expect(purge()).rejects.toThrow("killed");
    expect(await names(t)).toEqual([]);
    return metadataLocation;
  }
  const left = async () => (await t.stored()).filter((name) => name.includes("default/t"));
  const events = await stopped();
  // As if it had stopped between the two tables.
  await t.run((run) => swapPointer(run, named("t__events"), undefined, events));
  expect((await purge({ dryRun: true })).files.deleted).toBe(8);
  expect(await purge()).toMatchObject({ events: [{ table: "default.t__events" }], files: { deleted: 8 } });
  expect([await names(t), await left()]).toEqual([[], []]);
  await stopped();
  await t.init(...EVENTS);
  await purge();
  expect(await left()).toEqual([]);
});
