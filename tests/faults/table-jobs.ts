import assert from "node:assert/strict";
import { copyInit, join, maintain, rollback } from "../../src/index.ts";
import { tableJob } from "./job.ts";
import { after, INITIAL, increment } from "./model.ts";
import { type Site, TABLE } from "./site.ts";

/** Loads the initial rows, then increments 0, 1 and so on by merge-on-read. */
export async function loadHistory(site: Site, increments: number) {
  const loads = [INITIAL, ...Array.from({ length: increments }, (_, group) => increment(group))];
  const sources = await Promise.all(loads.map(site.source));
  const first = await copyInit({ ...site.options, from: sources[0] });
  for (const from of sources.slice(1)) await join({ ...site.options, from, mode: "merge-on-read" });
  return { rows: after(...loads), sources, firstSnapshotId: String(first.snapshotId) };
}

export async function snapshotCount(site: Site, table = TABLE) {
  return (await site.table(table))?.metadata.snapshots.length;
}

const joinJob = (mode: "copy-on-write" | "merge-on-read") => async (site: Site) => {
  const { rows } = await loadHistory(site, 1);
  const from = await site.source(increment(1));
  return tableJob(site, {
    args: ["join", TABLE, "--from", from, "--mode", mode],
    rows: [rows, after(rows, increment(1))],
    runAgain: () => join({ ...site.options, from, mode }),
    assertDone: async () => assert.equal(await snapshotCount(site), 3, "the increment must be committed once"),
  });
};

export const TABLE_JOBS = {
  async copy_init(site: Site) {
    const from = await site.source(INITIAL);
    return tableJob(site, {
      args: ["copy_init", TABLE, "--from", from],
      rows: [undefined, INITIAL],
      runAgain(state) {
        const again = copyInit({ ...site.options, from });
        // A table that exists is never created over.
        return state === "new" ? assert.rejects(again, { exitCode: 2, message: /exists/ }) : again;
      },
      assertDone: async () => assert.equal(await snapshotCount(site), 1),
    });
  },

  async "copy_init --replace"(site: Site) {
    const { rows } = await loadHistory(site, 0);
    const newRows = after(INITIAL, increment(2));
    const from = await site.source(newRows);
    return tableJob(site, {
      args: ["copy_init", TABLE, "--replace", "--from", from],
      rows: [rows, newRows],
      runAgain: () => copyInit({ ...site.options, from, replace: true }),
      assertDone: async () => assert.ok(Number(await snapshotCount(site)) > 1, "the old snapshot must be kept"),
    });
  },

  "join copy-on-write": joinJob("copy-on-write"),
  "join merge-on-read": joinJob("merge-on-read"),

  async maintain(site: Site) {
    const { rows, sources } = await loadHistory(site, 2);
    const runAgain = () => maintain({ ...site.options, expireOlderThan: "0s" });
    return tableJob(site, {
      args: ["maintain", TABLE, "--expire-older-than", "0s"],
      rows: [rows, rows],
      runAgain,
      async assertDone() {
        assert.equal((await runAgain()).status, "unchanged");
        const before = (await site.table())?.metadataLocation;
        const again = await join({ ...site.options, from: sources[1] });
        assert.equal(again.metadataLocation, before, "upkeep must keep the record of loaded inputs");
      },
    });
  },

  async rollback(site: Site) {
    const { rows, sources, firstSnapshotId: to } = await loadHistory(site, 1);
    return tableJob(site, {
      args: ["rollback", TABLE, "--to", to],
      rows: [rows, INITIAL],
      runAgain: () => rollback({ ...site.options, to }),
      async assertDone() {
        const again = await join({ ...site.options, from: sources[1] });
        assert.equal(again.status, "committed", "a rollback must forget the inputs that it undid");
      },
    });
  },
};
