import { execFileSync } from "node:child_process";
import { Readable } from "node:stream";
import { expect, onTestFinished, test, vi } from "vitest";
import { copyInit, join } from "../../src/index.ts";
import { cleanEnv, cliPath } from "../support/cli.ts";
import { day, failure, newTable, on } from "./support.ts";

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

test("a load of standard input starts again after a commit conflict", async () => {
  const lake = await newTable();
  const stdin = vi.spyOn(process, "stdin", "get");
  onTestFinished(() => stdin.mockRestore());
  await lake.init("SELECT 1 AS id, 'a' AS value", on(1));
  stdin.mockReturnValue(Readable.from([Buffer.from("id,value\n1,c\n")]));
  let commits = 0;
  function onProgress({ type, stage }) {
    if (type !== "start" || stage !== "commit" || commits++ > 0) return;
    const args = [cliPath(), "join", "t", "--from", "-", "--kind", "snapshot", "--at", day(2)];
    execFileSync(process.execPath, args, { cwd: lake.dir, env: cleanEnv(), input: "id,value\n1,b\n", stdio: "pipe" });
  }
  await join({ ...lake.common, from: "-", ...on(3), onProgress });
  expect([commits, (await lake.values()).map(([, value]) => value)]).toEqual([2, ["a", "b", "c"]]);
});
