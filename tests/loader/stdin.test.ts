import { Readable } from "node:stream";
import { expect, onTestFinished, test, vi } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { failure, newTable, on } from "./support.ts";

test("standard input is known by its bytes, unless it is a snapshot of now", async () => {
  const lake = await newTable();
  const stdin = vi.spyOn(process, "stdin", "get");
  onTestFinished(() => stdin.mockRestore());
  function piped(command, text, options) {
    stdin.mockReturnValue(Readable.from([Buffer.from(text)]));
    return command({ ...lake.common, from: "-", ...options });
  }
  const [a, b] = ["id,value\n1,a\n", "id,value\n1,b\n"];
  await piped(copyInit, a, on(1));
  await piped(join, a, on(1));
  expect(lake.notices.at(-1)).toMatch(/Skipped: \(standard input\) is already loaded/);
  for (const text of [b, a, b]) expect((await piped(join, text, { kind: "snapshot" })).status).toBe("committed");
  expect((await failure(piped(join, "", on(9)))).message).toMatch(/Standard input is empty/);
});
