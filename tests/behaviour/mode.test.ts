import { expect, test } from "vitest";
import { check } from "../../src/index.ts";
import { newTable, OPEN } from "./support.ts";

/** Digests do not compress, so 20,000 rows make a file that is too large to count as small. */
const rows = (keys, tag) =>
  `SELECT range AS id, md5('${tag}' || range) AS value, DATE '2024-01-01' AS eff_from_dt, DATE '${OPEN}' AS eff_to_dt FROM range(${keys})`;

test("auto adds deletes while they are few, and then rewrites the file", async () => {
  const lake = await newTable();
  await lake.embedded.init(rows(20_000, "a"), { mode: "auto" });
  const { properties } = (await lake.inspect("t")).table.metadata;
  expect(properties).toMatchObject({ "scd2.mode": "auto", "write.merge.mode": "merge-on-read" });

  expect((await lake.join(rows(2000, "b"))).files).toMatchObject({ removed: 0, addedDeletes: 1 });
  expect((await lake.join(rows("5000, 7000", "c"))).files).toMatchObject({ removed: 1, addedDeletes: 0 });
  expect((await lake.embedded.join(rows(1, "d"))).files).toMatchObject({ removed: 1, addedDeletes: 0 });
  const against = [];
  for (const each of [
    [20_000, "a"],
    [2000, "b"],
    ["5000, 7000", "c"],
    [1, "d"],
  ])
    against.push(await lake.source(rows(...each)));
  expect((await check({ ...lake.common, against })).status).toBe("passed");
  expect(lake.notices.join()).not.toContain("--mode auto");

  await lake.embedded.init(rows(10, "e"), { replace: true, mode: "merge-on-read" });
  expect((await lake.embedded.join(rows(5, "f"))).files).toMatchObject({ removed: 0, addedDeletes: 1 });
});

test("a copy-on-write load that rewrites over a hundred rows for each changed one says what to set", async () => {
  const lake = await newTable();
  await lake.embedded.init(rows(300, "a"));
  await lake.embedded.join(rows("297, 300", "b"));
  expect(lake.notices.splice(0).join()).not.toContain("rewrote");
  await lake.join(rows(2, "c"));
  expect(lake.notices).toEqual([
    expect.stringMatching(/rewrote (297|300) rows to change 2 rows.*scd2 alter default.t --mode auto/),
  ]);
});
