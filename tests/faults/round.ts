import assert from "node:assert/strict";
import { messageOf } from "../../src/errors.ts";
import { maintain } from "../../src/index.ts";
import { runCommand } from "./command.ts";
import { FAULTS, type Fault } from "./faults.ts";
import type { State } from "./job.ts";
import { type JobName, jobsWith } from "./jobs.ts";
import { withPrepared } from "./prepared.ts";
import { type Random, seeded } from "./random.ts";
import { type Setup, type Site, TABLE } from "./site.ts";

export interface Round {
  readonly fault: Fault;
  readonly job: JobName;
  readonly setup: Setup;
  readonly random: Random;
}

export interface Outcome {
  /** False if the command ended before the fault's moment, or stayed under the file size limit. */
  readonly struck: boolean;
  readonly state: State;
  readonly exit: number | null;
  readonly secondsToExit: number;
}

/** The faults take turns, and SIGKILL, which has the most moments to try, takes several. */
const TURNS = FAULTS.flatMap((fault) => Array<Fault>(fault.name === "SIGKILL" ? 4 : 1).fill(fault));

/** `only` takes the place of the setups that each fault has. */
export function planRound(seed: number, index: number, only?: Setup): Round {
  const random = seeded(seed, index);
  const fault = TURNS[index % TURNS.length] as Fault;
  return { fault, job: random.pick(jobsWith(fault.needs)), setup: only ?? random.pick(fault.setups), random };
}

/** A metadata file may stay for as long as the events table logs it. */
export async function assertMaintainRemoves(site: Site, paths: readonly string[]): Promise<void> {
  await maintain(site.options);
  const logged = (await site.table(`${TABLE}__events`))?.metadata["metadata-log"].map(
    (entry) => entry["metadata-file"],
  );
  const files = await site.files();
  const left = paths.filter((path) => files.has(path) && !logged?.includes(path));
  assert.deepEqual(left, [], "maintain must remove the events of a load that failed");
}

/** Runs the job under the fault and then again without it. Throws if a guarantee is broken. */
export function playRound({ fault, job: jobName, setup, random }: Round): Promise<Outcome> {
  return withPrepared(jobName, setup, async ({ site, job, profile, files }) => {
    let struckAt: number | undefined;
    const fileSizeLimit = fault.fileSizeLimit?.(random);
    const result = await runCommand(site, job, { env: fault.env, fileSizeLimit }, (started) =>
      fault.arm?.({
        ...started,
        random,
        profile,
        watched: job.watched,
        struck: () => {
          struckAt ??= performance.now();
        },
      }),
    );

    try {
      assert.ok(fault.exits.includes(result.code), "an unexpected exit code");
      assert.doesNotMatch(result.stderr, /^\s+at .+:\d+/m, "a stack trace");
      if (fault.name !== "SIGKILL") assert.deepEqual(await site.scratchFolders(), [], "scratch is left");
      const state = await job.examine();
      assert.ok(result.code !== 0 || state === "new", "the job is not done");
      // On S3, a request that was under way can land after the clean-up.
      const isTidy = state === "old" && setup === "local" && !fault.leavesOrphans;
      const found = isTidy ? await site.files() : files;
      const unnamed = [...found.keys()].filter(
        (path) => job.loadsEvents && path.includes("__events/") && !files.has(path),
      );
      assert.deepEqual(new Map([...found].filter(([path]) => !unnamed.includes(path))), files);

      await job.runAgain(state);
      assert.deepEqual(await site.scratchFolders(), [], "scratch piles up");
      assert.equal(await job.examine(), "new", "the same command again did not finish the job");
      await job.assertDone?.();
      if (unnamed.length > 0) await assertMaintainRemoves(site, unnamed);

      // A kill that the command outlives has reached it only after its end.
      const isFatal = fileSizeLimit !== undefined || fault.name === "SIGKILL";
      const struck = isFatal ? result.code !== 0 : struckAt !== undefined;
      return {
        struck,
        state,
        exit: result.code,
        secondsToExit: (result.endedAt - (struckAt ?? result.endedAt)) / 1000,
      };
    } catch (error) {
      const limit = fileSizeLimit === undefined ? "" : ` under ulimit -f ${fileSizeLimit}`;
      throw new Error(`${messageOf(error)}\nAfter exit ${result.code}${limit}: ${result.stderr}`, { cause: error });
    }
  });
}
