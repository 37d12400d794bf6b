// Making a site ready costs more than a round, so each is put back as it was and used again. Metadata holds absolute
// paths, which rules out a copy elsewhere.

import assert from "node:assert/strict";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { swapPointer } from "../support/pointers.ts";
import { runCommand } from "./command.ts";
import type { Profile } from "./faults.ts";
import type { Job } from "./job.ts";
import { JOBS, type JobName } from "./jobs.ts";
import { digestsBelow, newSite, type Setup, type Site } from "./site.ts";

export interface Prepared {
  readonly site: Site;
  readonly job: Job;
  readonly profile: Profile;
  /** The stored files before the job. */
  readonly files: ReadonlyMap<string, string>;
  restore(): Promise<void>;
}

const sites: Site[] = [];
const idle = new Map<string, Prepared[]>();
const profiles = new Map<string, Profile>();

/** A site on which `work` has failed is not used again. */
export async function withPrepared<T>(name: JobName, setup: Setup, work: (prepared: Prepared) => Promise<T>) {
  const key = `${name} ${setup}`;
  const free = idle.get(key) ?? [];
  idle.set(key, free);
  const prepared = free.pop() ?? (await prepare(name, setup, key));
  const result = await work(prepared);
  await prepared.restore();
  free.push(prepared);
  return result;
}

export async function removeSites(): Promise<void> {
  idle.clear();
  await Promise.all(sites.splice(0).map((site) => site.remove()));
}

async function prepare(name: JobName, setup: Setup, key: string): Promise<Prepared> {
  const site = await newSite(setup);
  sites.push(site);
  const job = await JOBS[name](site);
  const { files, restore: restoreSite } = await save(site);
  const saved = { files, restore: async () => void (await Promise.all([restoreSite(), job.restore?.()])) };
  let profile = profiles.get(key);
  if (!profile) {
    const clean = await runCommand(site, job);
    assert.equal(clean.code, 0, clean.stderr);
    profile = clean.profile;
    profiles.set(key, profile);
    await saved.restore();
  }
  assert.equal(await job.examine(), "old");
  return { site, job, profile, ...saved };
}

function save(site: Site) {
  return site.run(async ({ storage, catalog }) => {
    const files = await digestsBelow(storage, site.root);
    const bytes = new Map<string, Buffer>();
    for (const location of files.keys()) bytes.set(location, await storage.read(location));
    const pointers = new Map<string, string | undefined>();
    for (const table of await catalog.list()) pointers.set(table.name, await catalog.metadataLocation(table));

    async function restore() {
      await site.run(async (run) => {
        // Before the files, which a REST server reads to answer.
        for (const table of await run.catalog.list()) {
          const [now, then] = [await run.catalog.metadataLocation(table), pointers.get(table.name)];
          if (then === undefined) await run.catalog.drop(table);
          else assert.equal(await swapPointer(run, table, now, then), "swapped");
        }
        const present = await digestsBelow(run.storage, site.root);
        const added = [...present.keys()].filter((location) => !files.has(location));
        await run.storage.remove(added);
        for (const [location, content] of bytes) {
          if (present.get(location) !== files.get(location)) await run.storage.write(location, content);
        }
      });
      await rm(join(site.dir, "logs"), { recursive: true });
    }
    return { files, restore };
  });
}
