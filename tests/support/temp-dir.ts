import { mkdtemp, realpath, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** An empty folder that is removed after the current test. */
export async function tempDir(parent = tmpdir()): Promise<string> {
  const dir = await realpath(await mkdtemp(join(parent, "scd2-test-")));
  onTestFinished(() => rm(dir, { recursive: true, force: true }));
  return dir;
}
