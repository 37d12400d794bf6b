import { rm } from "node:fs/promises";
import { expect, test } from "vitest";
import { snapshots, tables } from "../../src/index.ts";
import { runCli } from "../support/cli.ts";
import { newTable } from "../upkeep/support.ts";

test.each([
  [{ "total-position-deletes": "3" }, 17],
  [{ "total-position-deletes": "21" }, null],
  [{ "total-equality-deletes": "1" }, null],
])("tables and snapshots count the rows alike with the totals %j", async (summary, rows) => {
  const t = await newTable();
  await t.foreignCommit({ summary });
  expect((await tables(t.on)).tables).toMatchObject([{ rows }]);
  expect((await snapshots(t.on)).snapshots.at(-1).rows.total).toBe(rows);
});

test("a table that cannot be read is listed, and fails the command", async () => {
  const t = await newTable();
  await rm(t.created.metadataLocation.replace(/^file:/, ""));
  const { code, stdout, stderr } = await runCli(["tables", "--json"], { cwd: t.lake.dir });
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({ status: "failed", tables: [{ table: "default.t", kind: null }] });
  expect(stderr).toContain("Cannot read default.t");
});
