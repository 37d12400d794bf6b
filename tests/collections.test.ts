import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { mapInPool } from "../src/collections.ts";

test("a pool keeps the items' order and its size", async () => {
  let running = 0;
  let most = 0;
  const results = await mapInPool([5, 1, 3, 0, 2], 2, async (turns) => {
    most = Math.max(most, ++running);
    for (let turn = 0; turn < turns; turn++) await nextTurn();
    running--;
    return turns * 10;
  });
  expect([results, most]).toEqual([[50, 10, 30, 0, 20], 2]);
});

test("a failure ends a pool only after the work under way, and nothing new starts", async () => {
  const finished = [];
  const pool = mapInPool(["bad", "slow", "later"], 2, async (item) => {
    if (item === "bad") throw new Error("bad");
    await nextTurn();
    finished.push(item);
  });
  await expect(pool).rejects.toThrow("bad");
  expect(finished).toEqual(["slow"]);
});
