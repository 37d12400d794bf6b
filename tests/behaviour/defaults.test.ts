import { expect, test } from "vitest";
import { planFiles } from "../../src/iceberg/scan.ts";
import { alter } from "../../src/index.ts";
import { changeColumns } from "../iceberg/v3.ts";
import { newTable } from "./support.ts";

const EVENTS = { kind: "events", time: "seen" };
const events = (values: string) => `SELECT *, {'city': 'Oslo'} AS home FROM (VALUES ${values}) AS t(id, v, seen)`;

const defaulted = (id: number, name: string, type: string, initial: unknown, written: unknown) => ({
  ...{ id, name, type, required: true },
  ...{ "initial-default": initial, "write-default": written },
});

test("stored rows read a new field's initial default, and a source that lacks it stores its write default", async () => {
  const lake = await newTable();
  await lake.embedded.init(events("(1, 'a', DATE '2020-01-01'), (1, 'c', DATE '2020-03-01')"), EVENTS);
  await alter({ ...lake.common, set: { "format-version": "3" } });
  const withZip = (home) => ({ ...home, fields: [...home.fields, defaulted(51, "zip", "int", 1, 2)] });
  await changeColumns(lake, (fields) => [
    ...fields.map((each) => (each.name === "home" ? { ...each, type: withZip(each.type) } : each)),
    defaulted(50, "tier", "string", "old", "new"),
  ]);

  // A late event rebuilds its neighbours from events that are older than the fields.
  await lake.join(events("(1, 'b', DATE '2020-02-01')"), EVENTS);
  expect((await lake.rows("t")).map(({ v, tier, home }) => [v, tier, home.zip])).toEqual([
    ["a", "old", 1],
    ["b", "new", 2],
    ["c", "old", 1],
  ]);
  expect(lake.notices).toContainEqual(expect.stringContaining('lacks "tier"'));
  expect((await lake.inspect("t__events")).table.metadata["format-version"]).toBe(3);

  const { metadata } = (await lake.inspect("t")).table;
  const filters = [{ fieldId: 50, min: "old", max: "old" }];
  expect(await lake.run((run) => planFiles(run.storage, metadata, metadata.snapshots[0], filters))).toHaveLength(2);
});
