import { test } from "vitest";
import { playManyEvents } from "./plain-keys.ts";
import { newTable } from "./support.ts";

test("a load of many events gives each key the history that few would", async () => {
  await playManyEvents(await newTable(), {});
});
