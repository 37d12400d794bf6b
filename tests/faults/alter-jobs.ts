import assert from "node:assert/strict";
import { alter, copyInit, join, maintain } from "../../src/index.ts";
import { tableJob } from "./job.ts";
import { INITIAL, type Version } from "./model.ts";
import { type Site, TABLE } from "./site.ts";
import { loadHistory, snapshotCount } from "./table-jobs.ts";

const CHANGES = { rename: { label: "title" }, types: { id: "decimal(9,1)" } };
const ARGS = ["alter", TABLE, "--rename", "label=title", "--types", "id=decimal(9,1)"];

const altered = (rows: readonly Version[]) =>
  rows.map(({ label, ...row }) => ({ ...row, id: `${row.id}.0`, title: label }));

export const ALTER_JOBS = {
  async alter(site: Site) {
    const { rows } = await loadHistory(site, 1);
    return tableJob(site, {
      args: ARGS,
      rows: [rows, altered(rows)],
      runAgain: () => alter({ ...site.options, ...CHANGES }),
      assertDone: async () => assert.equal(await snapshotCount(site), 3, "the change must be committed once"),
    });
  },

  async "alter of events"(site: Site) {
    const from = await site.source(INITIAL);
    const events = { ...site.options, from, kind: "events", time: "at" } as const;
    await copyInit({ ...events, select: ["id, label, eff_from_dt AS at"] });
    const job = await tableJob(site, {
      args: ARGS,
      rows: [INITIAL, altered(INITIAL)],
      runAgain: () => alter({ ...site.options, ...CHANGES }),
      async assertDone() {
        const replay = await join({ ...events, select: ["id, label AS title, eff_from_dt AS at"], dryRun: true });
        assert.equal(replay.rows.unchanged, INITIAL.length, "the events must be known in their new columns");
      },
    });
    return { ...job, loadsEvents: true };
  },

  async "maintain into a new layout"(site: Site) {
    const { rows } = await loadHistory(site, 1);
    await alter({ ...site.options, partitioning: "month(eff_from_dt)" });
    return tableJob(site, {
      args: ["maintain", TABLE],
      rows: [rows, rows],
      runAgain: () => maintain(site.options),
      assertDone: async () => assert.equal((await maintain(site.options)).status, "unchanged"),
    });
  },
};
