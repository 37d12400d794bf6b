import { rm } from "node:fs/promises";
import { expect, test } from "vitest";
import { snapshots, tables } from "../../src/index.ts";
import { runCli } from "../support/cli.ts";
import { newTable } from "../upkeep/support.ts";

async function listedRows(t) {
  return [(await tables(t.on)).tables[0].rows, (await snapshots(t.on)).snapshots.at(-1).rows.total];
}

test("tables and snapshots count rows by the manifest list, and give no figure that it contradicts", async () => {
  const t = await newTable();
  await t.foreignCommit({ summary: { "total-records": "3", "total-position-deletes": "1" } });
  expect(await listedRows(t)).toEqual([20, 20]);
  await t.load(1, "merge-on-read");
  expect(await listedRows(t)).toEqual([21, 21]);
  await t.foreignCommit({ summary: { "total-position-deletes": "3" } });
  expect(await listedRows(t)).toEqual([null, null]);
  await t.maintain();
  await rm((await t.metadata()).snapshots.at(-1)["manifest-list"].slice("file://".length));
  expect(await listedRows(t)).toEqual([null, null]);
});

test("a table that cannot be read is listed, and fails the command", async () => {
  const t = await newTable();
  await rm(t.created.metadataLocation.replace(/^file:/, ""));
  const { code, stdout, stderr } = await runCli(["tables", "--json"], { cwd: t.lake.dir });
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({ status: "failed", tables: [{ table: "default.t", kind: null }] });
  expect(stderr).toContain("Cannot read default.t");
});
