import assert from "node:assert/strict";
import { mkdir, rm } from "node:fs/promises";
import { basename, join as joinPath } from "node:path";
import { copyInit, erase, join } from "../../src/index.ts";
import { whatHolds } from "../support/decoded.ts";
import { tableJob } from "./job.ts";
import { INITIAL, increment } from "./model.ts";
import { type Site, TABLE } from "./site.ts";
import { loadHistory } from "./table-jobs.ts";

/** Its label is the greatest, and so a bound in the manifests. */
const KEY = 99;
const LABEL = /first 99/;

async function traces(site: Site) {
  const copies = joinPath(site.dir, "copies");
  await mkdir(copies);
  const locations = [...(await site.files()).keys()];
  await site.run(({ storage }) =>
    Promise.all(locations.map((location) => storage.download(location, joinPath(copies, basename(location))))),
  );
  return whatHolds(copies, LABEL).finally(() => rm(copies, { recursive: true }));
}

/** `loadAgain` repeats a load that the table remembers. */
async function eraseJob(site: Site, loadAgain: () => ReturnType<typeof join>, loadsEvents = false) {
  const rows = (await site.verifiedRows()) as { id: number }[];
  assert.notDeepEqual(await traces(site), []);
  const runAgain = () => erase({ ...site.options, id: [String(KEY)] });
  return tableJob(site, {
    args: ["erase", TABLE, "--id", String(KEY)],
    rows: [rows, rows.filter(({ id }) => id !== KEY)],
    loadsEvents,
    runAgain,
    async assertDone() {
      assert.deepEqual(await traces(site), []);
      const { status, metadataLocation } = await runAgain();
      assert.equal(status, "unchanged");
      assert.equal((await loadAgain()).metadataLocation, metadataLocation, "the record of loaded inputs must stay");
    },
  });
}

export const ERASE_JOBS = {
  async erase(site: Site) {
    const { sources } = await loadHistory(site, 2);
    return eraseJob(site, () => join({ ...site.options, from: sources[1] }));
  },

  async "erase events"(site: Site) {
    const select = ["id, label, eff_from_dt AS happened"];
    const events = { ...site.options, kind: "events", select, time: "happened" } as const;
    await copyInit({ ...events, from: await site.source(INITIAL) });
    const from = await site.source(increment(9).slice(0, -1));
    await join({ ...events, from });
    return eraseJob(site, () => join({ ...events, from }), true);
  },
};
