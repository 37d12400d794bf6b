import assert from "node:assert/strict";
import { pull } from "../../src/index.ts";
import { tableJob } from "./job.ts";
import { after, afterSnapshot, INITIAL, increment, OPEN } from "./model.ts";
import { addPull } from "./pull-source.ts";
import { type Site, TABLE } from "./site.ts";
import { loadHistory, snapshotCount } from "./table-jobs.ts";

const incrementalJob = (windows: number) => async (site: Site) => {
  const source = await addPull(site, `hwm = seq\ndrop = seq${windows > 1 ? "\nstep = 1" : ""}`);
  const runAgain = () => pull({ ...site.options, name: TABLE });
  const loads = [INITIAL, ...Array.from({ length: windows }, (_, group) => increment(group))];
  for (const [seq, rows] of loads.entries()) {
    await source.add(rows, seq);
    if (seq === 0) await runAgain();
  }
  return tableJob(site, {
    args: ["pull", TABLE],
    sourceUri: source.uri,
    rows: loads.map((_, last) => after(...loads.slice(0, last + 1))),
    runAgain,
    async assertDone() {
      assert.equal(
        await snapshotCount(site),
        loads.length,
        "the rows and the mark must be committed together, and once",
      );
      assert.equal((await runAgain()).mark?.before, String(windows));
    },
  });
};

export const PULL_JOBS = {
  "pull incremental": incrementalJob(1),
  "pull in windows": incrementalJob(2),

  /** Here a read that is cut short would close the keys that it missed. */
  async "pull snapshot"(site: Site) {
    await loadHistory(site, 0);
    const source = await addPull(site, "columns = id, label\nkind = snapshot\nat = 2024-06-11");
    const newRows = afterSnapshot(1);
    await source.add(
      newRows.filter(({ eff_to_dt }) => eff_to_dt === OPEN),
      0,
    );
    return tableJob(site, {
      args: ["pull", TABLE],
      sourceUri: source.uri,
      rows: [INITIAL, newRows],
      runAgain: () => pull({ ...site.options, name: TABLE }),
    });
  },
};
