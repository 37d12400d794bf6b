import { readFile, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { copyInit } from "../../src/index.ts";
import { localPathOf } from "../../src/location.ts";
import { failure, newTable, OPEN, versions } from "./support.ts";

const INCREMENT = versions([1, "a", "2023-01-10", "2024-01-04"]);

async function loaded() {
  const lake = await newTable();
  await lake.init(versions([1, "a", "2023-01-10"], [2, "b", "2023-01-20"]));
  return lake;
}

test("damage that still decodes is not copied into a new file", async () => {
  const lake = await loaded();
  const stored = (await lake.inspect("t")).files[0].file.file_path;
  const bytes = await readFile(localPathOf(stored));
  await writeFile(localPathOf(stored), bytes.fill("X", bytes.lastIndexOf("DuckDB"), bytes.lastIndexOf("DuckDB") + 1));
  expect((await failure(lake.join(INCREMENT))).message).toContain("do not match the checksum");
});

test("a setting that contradicts the table is an error; one that agrees is not", async () => {
  const lake = await loaded();
  for (const setting of [
    { key: ["value"] },
    { openEnd: "null" },
    { endBound: "exclusive" },
    { timeZone: "Asia/Tokyo" },
  ]) {
    expect(await failure(lake.join(INCREMENT, setting))).toMatchObject({
      kind: "usage",
      message: expect.stringContaining("contradicts"),
    });
  }
  expect(await lake.join(INCREMENT, { key: ["ID"], openEnd: OPEN })).toMatchObject({ status: "committed" });
});

test("copy_init takes a level or a table, not both", async () => {
  const { common } = await newTable();
  expect(await failure(copyInit({ ...common, level: 1 }))).toMatchObject({ kind: "usage" });
});

test("a late row has closed files searched for its own key alone, up to their last day", async () => {
  const lake = await newTable();
  const stored = versions(
    [1, "a", "2020-01-01", "2020-12-31"],
    [2, "b", "2020-01-01", "2021-12-31"],
    [3, "c", "2022-01-01"],
  );
  await lake.init(stored);
  const recent = [2, "b2", "2024-01-01"];
  const onLastDay = await failure(lake.join(versions([2, "b2", "2021-12-31"], [1, "a2", "2024-01-01"])));
  expect(onLastDay.message).toContain("overlap (1 row)");

  const { rows, stages } = await lake.join(versions([1, "fixed", "2020-01-01", "2020-12-31"], recent));
  expect(rows).toMatchObject({ added: 1, replaced: 1 });
  expect(stages.find(({ name }) => name === "probe").rows).toBe(1);
});
