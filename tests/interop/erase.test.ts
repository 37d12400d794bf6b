import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, drop, erase } from "../../src/index.ts";
import { newTable } from "../loader/support.ts";
import { cleanEnv, cliPath } from "../support/cli.ts";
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

test.each(["sqlite", "rest"])(
  "an erasure and a load each start again if the other overtakes it (%s)",
  async (catalog) => {
    const t = await newTable({ catalog });
    const EVENTS = { kind: "events", time: "at" };
    const event = (id, value, day) => `SELECT ${id} AS id, '${value}' AS value, DATE '2024-01-0${day}' AS "at"`;
    /** Runs a command to its end just before the first commit of another. */
    const overtakenBy = (...args) => {
      let isDone = false;
      return ({ type, stage }) => {
        if (isDone || type !== "start" || stage !== "commit") return;
        isDone = true;
        execFileSync(process.execPath, [cliPath(), ...args], { cwd: t.dir, env: cleanEnv(), stdio: "ignore" });
      };
    };
    const traces = () => whatHolds(join(t.dir, "data/warehouse"), /Zelda|Yann/);
    await t.init([event(1, "Ann", 1), event(8, "Yann", 1), event(9, "Zelda", 1)].join(" UNION ALL "), EVENTS);
    expect(await traces()).not.toEqual([]);

    const from = await t.source(`${event(2, "Bob", 2)} UNION ALL ${event(9, "Zelda B", 2)}`);
    const onProgress = overtakenBy("join", "t", "--from", from, "--kind", "events", "--time", "at");
    expect((await erase({ ...t.common, id: ["9"], onProgress })).rows).toEqual({ deleted: 2, events: 2 });
    await t.join(event(1, "Anna", 3), { ...EVENTS, onProgress: overtakenBy("erase", "t", "--id", "8") });
    expect((await t.values()).map(([, value]) => value)).toEqual(["Ann", "Anna", "Bob"]);
    expect(await traces()).toEqual([]);
    expect((await check(t.common)).problems).toEqual([]);

    await drop({ ...t.common, purge: true });
    expect((await t.stored()).filter((name) => /\.(avro|parquet)$/.test(name))).toEqual([]);
  },
);
