import { expect, test } from "vitest";
import { alter } from "../../src/index.ts";
import { RENAMES } from "../../src/options/entry.ts";
import { newTable, on } from "../loader/support.ts";

test.each([
  ["a=b,c=d, e=f", { a: "b", c: "d", e: "f" }],
  ["Name, first=Name, given", { "Name, first": "Name, given" }],
])("--rename %s", (text, renames) => {
  expect(RENAMES.parseFlag(text)).toEqual(renames);
});

test("only the alter that takes a former partition's column warns of older readers", async () => {
  const t = await newTable();
  await t.init("SELECT 1 AS id, 2 AS region, 3 AS fax", on(1, { partitioning: "region" }));
  async function warns(changes) {
    const events = [];
    await alter({ ...t.common, ...changes, onProgress: (event) => events.push(event) });
    return events.some(({ message }) => message?.includes("Older releases"));
  }
  expect(await warns({ partitioning: "none", types: { region: "string" } })).toBe(true);
  expect(await warns({ dropColumn: ["fax"] })).toBe(false);
});
