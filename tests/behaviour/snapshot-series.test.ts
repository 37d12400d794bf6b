import { expect, test } from "vitest";
import { DATED, modelOf, randomRows, selectOf } from "../loader/snapshot-model.ts";
import { newTable } from "./support.ts";

const of = (rows, ...days) => selectOf(rows.filter(({ at }) => days.includes(at)));

test("dated snapshots with a scope, their own times and untracked columns load at once, as one by one", async () => {
  const lake = await newTable();
  const rows = randomRows([3, 6, 8, 11, 12, 15], {
    absent: [
      [8, "y"],
      [12, "y"],
      [11, null],
    ],
  });
  const options = { ...DATED, scope: ["tenant"], changedAt: "changed", untracked: ["seen"] };
  await lake.embedded.init(of(rows, 3, 6), options);
  const loaded = await lake.join(selectOf([...rows, rows.at(-1)]), options);
  expect(await lake.values()).toEqual(modelOf(rows, options));
  expect(loaded.rows).toMatchObject({ read: rows.length + 1, duplicates: 1 });
  expect(lake.notices).toContain("Skipped, as loaded before: the snapshot of 2024-01-03.");
});

test("older snapshots take their places before, between and after those loaded", async () => {
  const lake = await newTable();
  const rows = randomRows([1, 3, 4, 5, 7, 9, 11, 13]);
  const wrong = randomRows([9], { seed: 2 });
  await lake.embedded.init(of([...rows.filter(({ at }) => at !== 9), ...wrong], 3, 7, 9, 11), DATED);
  await lake.join(of(rows, 1, 4, 5, 9, 13), { ...DATED, backfill: true });
  expect(await lake.values()).toEqual(modelOf(rows));
});
