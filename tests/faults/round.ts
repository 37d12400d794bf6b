import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { text } from "node:stream/consumers";
import { localPathOf } from "../../src/storage/location.ts";
import { cleanEnv, cliPath } from "../support/cli.ts";
import { startPostgresProxy, startS3Proxy } from "../support/proxy.ts";
import { FAULTS, type Fault, type Profile, type Proxies } from "./faults.ts";
import { JOBS, type Job, type JobName } from "./jobs.ts";
import { type Random, seeded } from "./random.ts";
import { newSite, type Setup, type Site } from "./site.ts";

const HANG_MS = 90_000;
const UNMEASURED: Profile = { milliseconds: 0, s3Requests: 0, catalogMessages: 0 };

export interface Round {
  readonly fault: Fault;
  readonly job: JobName;
  readonly setup: Setup;
  readonly random: Random;
}

export interface Outcome {
  /** False if the command ended before the fault's moment, or stayed under the file size limit. */
  readonly struck: boolean;
  readonly table: "old" | "new";
  readonly exit: number | null;
  readonly secondsToExit: number;
}

/** The faults take turns, and SIGKILL, which has the most moments to try, takes several. */
const TURNS = FAULTS.flatMap((fault) => Array<Fault>(fault.name === "SIGKILL" ? 4 : 1).fill(fault));

export function planRound(seed: number, index: number): Round {
  const random = seeded(seed, index);
  const fault = TURNS[index % TURNS.length] as Fault;
  return { fault, job: random.pick(Object.keys(JOBS) as JobName[]), setup: random.pick(fault.setups), random };
}

export function describeRound({ fault, job, setup }: Round): string {
  return `${fault.name} in ${job} (${setup})`;
}

/** Runs the job under the fault and then again without it. Throws if a guarantee is broken. */
export async function playRound({ fault, job: jobName, setup, random }: Round): Promise<Outcome> {
  const profile = fault.atRandomMoment ? await profileOf(jobName, setup) : UNMEASURED;
  return withJob(jobName, setup, async (site, job) => {
    if (fault.endsCatalog && job.oldRows) await site.setProperties({ "commit.status-check.num-retries": "0" });
    const before = { location: (await site.table())?.metadataLocation, files: await site.warehouseFiles() };
    const metadataPath = before.location && localPathOf(before.location);
    let struckAt: number | undefined;

    const fileSizeLimit = fault.fileSizeLimit?.(random);
    const result = await runCommand(site, job, { env: fault.env, fileSizeLimit }, (started) =>
      fault.arm?.({
        ...started,
        random,
        profile,
        metadataFolder: metadataPath && dirname(metadataPath),
        struck: () => {
          struckAt ??= performance.now();
        },
      }),
    );
    const said = `exit ${result.code}${fileSizeLimit === undefined ? "" : ` under ulimit -f ${fileSizeLimit}`}: ${result.stderr}`;
    assert.ok(fault.exits.includes(result.code), `unexpected ${said}`);
    assert.doesNotMatch(result.stderr, /^\s+at .+:\d+/m, `a stack trace, with ${said}`);
    if (fault.name !== "SIGKILL") assert.deepEqual(await site.scratchFolders(), [], `scratch is left after ${said}`);

    const table = (await site.table())?.metadataLocation === before.location ? "old" : "new";
    assert.deepEqual(await site.verifiedRows(), table === "old" ? job.oldRows : job.newRows);
    assert.ok(result.code !== 0 || table === "new", `nothing was committed, yet ${said}`);
    // On S3, a request that was under way can land after the clean-up.
    if (table === "old" && setup === "local" && !fault.leavesOrphans) {
      const orphans = (await site.warehouseFiles()).filter((file) => !before.files.includes(file));
      assert.equal(orphans.length, 0, `${orphans.join(", ")} left after ${said}`);
    }

    const again = await runCommand(site, job);
    // A table that exists is never created over, so there the answer to a job that is already done is "it exists".
    const exists = table === "new" && job.oldRows === undefined;
    assert.equal(again.code, exists ? 2 : 0, `the same command again failed on the ${table} table: ${again.stderr}`);
    assert.deepEqual(await site.scratchFolders(), [], "scratch piles up");
    assert.deepEqual(await site.verifiedRows(), job.newRows);
    await job.assertDone();

    const struck = fileSizeLimit === undefined ? struckAt !== undefined : result.code !== 0;
    return { struck, table, exit: result.code, secondsToExit: (result.endedAt - (struckAt ?? result.endedAt)) / 1000 };
  });
}

const profiles = new Map<string, Profile>();

async function profileOf(jobName: JobName, setup: Setup): Promise<Profile> {
  const key = `${jobName} ${setup}`;
  const profile =
    profiles.get(key) ??
    (await withJob(jobName, setup, async (site, job) => {
      const { code, stderr, profile } = await runCommand(site, job);
      assert.equal(code, 0, stderr);
      return profile;
    }));
  profiles.set(key, profile);
  return profile;
}

async function withJob<T>(jobName: JobName, setup: Setup, work: (site: Site, job: Job) => Promise<T>): Promise<T> {
  const site = await newSite(setup);
  try {
    return await work(site, await JOBS[jobName](site));
  } finally {
    await site.remove();
  }
}

/** The real CLI, behind fresh proxies if the site is remote. */
async function runCommand(
  site: Site,
  job: Job,
  { env, fileSizeLimit }: { env?: Record<string, string>; fileSizeLimit?: number } = {},
  onStart?: (started: { child: ReturnType<typeof spawn>; proxies: Proxies | undefined; ended: AbortSignal }) => void,
) {
  const proxies =
    site.s3 && site.catalogUri
      ? { s3: await startS3Proxy(site.s3.endpoint), postgres: await startPostgresProxy(site.catalogUri) }
      : undefined;
  const addresses = proxies && { SCD2_S3_ENDPOINT: proxies.s3.endpoint, SCD2_CATALOG_URI: proxies.postgres.uri };
  const limit = fileSizeLimit === undefined ? "" : `ulimit -f ${fileSizeLimit} && `;
  const ended = new AbortController();
  const startedAt = performance.now();
  const child = spawn("sh", ["-c", `${limit}exec "$@"`, "sh", process.execPath, cliPath(), ...job.args], {
    cwd: site.dir,
    env: { ...cleanEnv(), ...addresses, ...env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  try {
    onStart?.({ child, proxies, ended: ended.signal });
    const [stderr, [code]] = await Promise.all([
      text(child.stderr),
      once(child, "close", { signal: AbortSignal.timeout(HANG_MS) }).catch(() => assert.fail("the command hangs")),
    ]);
    const endedAt = performance.now();
    const profile = {
      milliseconds: endedAt - startedAt,
      s3Requests: proxies?.s3.requests.length ?? 0,
      catalogMessages: proxies?.postgres.sent.length ?? 0,
    };
    return { code: code as number | null, stderr, endedAt, profile };
  } finally {
    child.kill("SIGKILL");
    ended.abort();
    await Promise.all([proxies?.s3.close(), proxies?.postgres.close()]);
  }
}
