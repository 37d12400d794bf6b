import { expect, test } from "vitest";
import { check } from "../../src/index.ts";
import { commitFiles, deletingIds } from "../iceberg/flink.ts";
import { day, newTable, OPEN, on, state, versions } from "./support.ts";

test("a load takes rows that equality deletes remove for absent, and brings none back", async () => {
  const lake = await newTable();
  await lake.embedded.init(versions(...[1, 2, 3, 4, 5].map((id) => [id, "a", day(1)])));
  const partition = [5999 - 1970];
  await commitFiles(lake, deletingIds([2, 3], { partition }));

  const same = versions([1, "b", day(1)], [2, "a", day(1)]);
  expect((await lake.join(same, { mode: "merge-on-read" })).rows).toMatchObject({ added: 1, replaced: 1 });
  await commitFiles(lake, deletingIds([4], { partition }));
  await lake.join(state([1, "b"], [2, "a"], [4, "a"]), on(5, { mode: "copy-on-write" }));
  expect(await lake.values()).toEqual([
    [1, "b", day(1), OPEN],
    [2, "a", day(1), OPEN],
    [4, "a", day(5), OPEN],
    [5, "a", day(1), day(4)],
  ]);
  expect(await check(lake.onEngine)).toMatchObject({ status: "passed" });
});
