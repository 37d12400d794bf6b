import assert from "node:assert/strict";
import { appendFile } from "node:fs/promises";
import { join, mart } from "../../src/index.ts";
import { tableJob } from "./job.ts";
import { after, INITIAL, increment, labelCounts } from "./model.ts";
import { type Site, TABLE } from "./site.ts";
import { loadHistory, snapshotCount } from "./table-jobs.ts";

const MART = "labels";
const [JANUARY, FEBRUARY] = ["2024-01-31", "2024-02-29"];
const ARGS = ["mart", MART, "--start", JANUARY, "--end", FEBRUARY];

/** A mart of two months, whose facts are the initial rows and whose lookup is the history. */
async function addMart(site: Site) {
  const { sources } = await loadHistory(site, 0);
  const facts = `facts = ${sources[0]}\ntime = eff_from_dt\nperiod = month`;
  const figures = "group_by = lookup.label AS label\nmeasures = count(*) AS facts";
  await appendFile(site.options.config, `\n[mart.${MART}]\n${facts}\nlookup = ${TABLE}\nlookup_on = id\n${figures}\n`);
  return (missing: boolean) =>
    mart({ config: site.options.config, name: MART, start: JANUARY, end: FEBRUARY, missing });
}

export const MART_JOBS = {
  async "mart --missing"(site: Site) {
    const build = await addMart(site);
    const january = labelCounts(INITIAL, JANUARY);
    return tableJob(site, {
      table: MART,
      args: [...ARGS, "--missing"],
      rows: [undefined, january, [...january, ...labelCounts(INITIAL, FEBRUARY)]],
      runAgain: () => build(true),
      assertDone: async () => assert.equal(await snapshotCount(site, MART), 2, "each period must be committed once"),
    });
  },

  async "mart rebuild"(site: Site) {
    const build = await addMart(site);
    await build(false);
    await join({ ...site.options, from: await site.source(increment(1)) });
    const changed = after(INITIAL, increment(1));
    const from = (january, february) => [...labelCounts(january, JANUARY), ...labelCounts(february, FEBRUARY)];
    return tableJob(site, {
      table: MART,
      args: ARGS,
      rows: [from(INITIAL, INITIAL), from(changed, INITIAL), from(changed, changed)],
      runAgain: () => build(false),
      assertDone: async () => assert.equal((await build(true)).status, "unchanged", "both periods must count as built"),
    });
  },
};
