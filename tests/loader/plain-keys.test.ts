import { expect, test, vi } from "vitest";
import { playManyEvents } from "../behaviour/plain-keys.ts";
import { newTable } from "./support.ts";

const found = vi.hoisted(() => ({ keys: [] }));

vi.mock("../../src/loader/kinds/plain-keys.ts", async (original) => {
  const real = await original();
  return {
    ...real,
    async plainKeysOf(work, ...rest) {
      const plain = await real.plainKeysOf(work, ...rest);
      const rows = await work.engine.all(
        `SELECT DISTINCT k0 FROM (${plain.decisive}) WHERE k0 NOT LIKE '#%' ORDER BY k0`,
      );
      found.keys = rows.map(({ k0 }) => k0);
      return plain;
    },
  };
});

test.each([{}, { keepPrevious: "absent" }])(
  "the keys whose events only add versions are plain: %j",
  async (options) => {
    found.keys = [];
    await playManyEvents(await newTable(), options);
    expect(found.keys).toEqual(["changed", "deleted", "never", "new", "returns"]);
  },
);
