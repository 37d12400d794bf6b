import { expect, test } from "vitest";
import { durationMicros, parseDuration } from "../../src/options/values.ts";

test.each([
  ["0s", 0],
  ["250ms", 250],
  ["30m", 1_800_000],
  ["15 minutes", 900_000],
  [" 12h ", 43_200_000],
  ["5d", 432_000_000],
  ["1 week", 604_800_000],
])("%j is %i ms", (text, milliseconds) => {
  expect(parseDuration(text, "--age")).toBe(milliseconds);
  expect(durationMicros(text)).toBe(BigInt(milliseconds) * 1000n);
});

test.each(["", "5", "d", "-1d", "1.5h", "1M", "1 month", "1h30m"])("%j is no duration", (text) => {
  expect(() => parseDuration(text, "--age")).toThrow(`--age ${JSON.stringify(text)} is not a duration`);
});
