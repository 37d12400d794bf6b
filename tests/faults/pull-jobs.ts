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

  /** Here a slot that is advanced too early would lose the changes. */
  async "pull replication"(site: Site) {
    await loadHistory(site, 0);
    const { uri, add, sql } = await addPull(
      site,
      "columns = id, label\nstrategy = replication\npublication = $t\nslot = $t",
    );
    const runAgain = () => pull({ ...site.options, name: TABLE });
    await add(INITIAL, 0);
    await sql("ALTER TABLE $t ADD PRIMARY KEY (id); CREATE PUBLICATION $t FOR TABLE $t");
    await runAgain();
    await sql("SELECT pg_copy_logical_replication_slot('$t', '$t_before')");
    await sql("DELETE FROM $t WHERE id = 0; UPDATE $t SET label = 'new' WHERE id = 1");
    const [today = "", yesterday = ""] = [0, 1].map((days) =>
      new Date(Date.now() - days * 864e5).toISOString().slice(0, 10),
    );
    const closed = INITIAL.slice(0, 2).map((row) => ({ ...row, eff_to_dt: yesterday }));
    return tableJob(site, {
      args: ["pull", TABLE],
      sourceUri: uri,
      loadsEvents: true,
      rows: [INITIAL, after(INITIAL, closed, [{ id: 1, label: "new", eff_from_dt: today, eff_to_dt: OPEN }])],
      runAgain,
      restore: () =>
        sql("SELECT pg_drop_replication_slot('$t'); SELECT pg_copy_logical_replication_slot('$t_before', '$t')"),
    });
  },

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
