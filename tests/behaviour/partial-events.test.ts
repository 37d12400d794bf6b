import { expect, test } from "vitest";
import { playEvents } from "./partial-events.ts";
import { newTable } from "./support.ts";

test("partial events, truncates, key changes and a log's order give one history, however they arrive", async () => {
  const played = { seed: 1, keys: 100, count: 150, loads: 2, onEngine: [1], isLog: true, type: "timestamp" };
  const { stored, expected } = await playEvents(await newTable(), played);
  expect(stored).toEqual(expected);
});
