import { join } from "node:path";
import { expect, test } from "vitest";
import { erase } from "../../src/index.ts";
import { whatHolds } from "../support/decoded.ts";
import { ANN_MOVES, BOB_MOVES, DAN_MOVES, INITIAL, mergeSql, rowsAfter, select } from "./support/clients.ts";
import { EMBEDDED, expectRows, IN_SPARK, procedure, sharedLake, sorted } from "./support/shared-lake.ts";

test("Spark and PyIceberg read a table after an erasure, which reaches Spark's own files and respects its tags", async () => {
  const lake = await sharedLake(EMBEDDED);
  const zelda = [[9, "Zelda", "2024-01-07"]] as const;
  await lake.init(select(INITIAL, [...zelda]), { mode: "merge-on-read" });
  await lake.spark(
    mergeSql(BOB_MOVES, [
      [9, "Zelda", "2024-01-07", "2024-04-14"],
      [9, "Zelda B", "2024-04-15"],
    ]),
  );
  await lake.join(select(ANN_MOVES));
  await lake.spark(`ALTER TABLE ${IN_SPARK} CREATE TAG audit`);
  const erasing = () => erase({ ...lake.target, id: ["9"] });
  await expect(erasing()).rejects.toThrow('the tag "audit"');
  await lake.spark(`ALTER TABLE ${IN_SPARK} DROP TAG audit`);

  expect((await erasing()).rows.deleted).toBe(2);
  expect(await whatHolds(join(lake.dir, "data/warehouse"), /Zelda/)).toEqual([]);
  const expected = rowsAfter(INITIAL, BOB_MOVES, ANN_MOVES);
  await expectRows(lake, expected);
  expect(sorted((await lake.pyiceberg()).rows)).toEqual(sorted(expected));

  await lake.spark(mergeSql(DAN_MOVES));
  await lake.spark(procedure("expire_snapshots", ", older_than => TIMESTAMP '2999-01-01 00:00:00'"));
  expect(sorted(await lake.shown())).toEqual(sorted(rowsAfter(INITIAL, BOB_MOVES, ANN_MOVES, DAN_MOVES)));
});
