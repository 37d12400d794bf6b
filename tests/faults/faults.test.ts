import { afterAll, expect, test } from "vitest";
import { required } from "../../src/errors.ts";
import { FAULTS } from "./faults.ts";
import type { JobName } from "./jobs.ts";
import { removeSites } from "./prepared.ts";
import { seeded } from "./random.ts";
import { playRound } from "./round.ts";
import type { Setup } from "./site.ts";

// Every command and every family of faults once. `npm run faults` mixes them all.
const ROUNDS: [string, JobName, Setup][] = [
  ["SIGKILL", "join copy-on-write", "remote"],
  ["SIGKILL", "maintain", "local"],
  ["SIGKILL", "pull incremental", "local"],
  ["SIGINT", "join copy-on-write", "remote"],
  ["SIGTERM", "maintain", "local"],
  ["S3 flip", "join copy-on-write", "remote"],
  ["S3 dies at any moment", "export replace", "remote"],
  ["connection lost before the swap", "copy_init", "remote"],
  ["connection lost after the swap", "rollback", "remote"],
  ["catalog dies after the swap", "mart rebuild", "remote"],
  ["full disk", "copy_init --replace", "local"],
  ["source cut off at any moment", "pull snapshot", "local"],
  ["SIGKILL", "erase events", "local"],
  ["SIGKILL", "alter of events", "local"],
];

afterAll(removeSites);

for (const [index, [name, job, setup]] of ROUNDS.entries()) {
  test(`${name} in ${job} (${setup}) leaves whole data, and the command can be run again`, async () => {
    const fault = required(
      FAULTS.find((each) => each.name === name),
      name,
    );
    const { struck } = await playRound({ fault, job, setup, random: seeded(1, index) });
    // Only a signal can come too late.
    expect(struck || name.startsWith("SIG")).toBe(true);
  });
}
