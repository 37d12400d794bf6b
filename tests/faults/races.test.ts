import { expect, onTestFinished, test } from "vitest";
import { runCli } from "../support/cli.ts";
import { ON_REST } from "../support/services.ts";
import { after, INITIAL, increment } from "./model.ts";
import { newSite, type Setup, type Site, TABLE } from "./site.ts";
import { loadHistory } from "./table-jobs.ts";

const modeOf = (index: number) => (index % 2 === 0 ? "copy-on-write" : "merge-on-read");

async function siteFor(setup: Setup) {
  const site = await newSite(ON_REST ? "rest" : setup);
  onTestFinished(site.remove);
  return site;
}

/** Like a scheduler, runs a command again that lost every race of its own retries. */
async function finish(site: Site, ...args: string[]): Promise<{ status: string; snapshotId?: string }> {
  const { code, stdout, stderr } = await runCli([...args, "--json"], { cwd: site.dir });
  if (code === 3 && stderr.includes("Other writers")) return finish(site, ...args);
  expect([0, 1], stderr).toContain(code);
  return JSON.parse(stdout);
}

async function snapshotIds(site: Site) {
  return (await site.table())?.metadata.snapshots.map((snapshot) => String(snapshot["snapshot-id"])) ?? [];
}

test("eight different increments end as some serial order, in which rivals for a key are refused", async () => {
  const site = await siteFor("remote");
  await loadHistory(site, 0);
  // Groups 0 and 1 come twice, with different days: each such pair would leave two open versions.
  const increments = [0, 1, 2, 3, 4, 5].map((group) => increment(group)).concat([increment(0, 20), increment(1, 20)]);
  const sources = await Promise.all(increments.map(site.source));
  const results = await Promise.all(
    sources.map((from, i) => finish(site, "join", TABLE, "--from", from, "--mode", modeOf(i))),
  );

  const statuses = results.map(({ status }) => status);
  expect(statuses.slice(2, 6)).toEqual(Array(4).fill("committed"));
  for (const group of [0, 1]) expect([statuses[group], statuses[group + 6]].sort()).toEqual(["committed", "refused"]);
  const order = (await snapshotIds(site))
    .slice(1)
    .map((id) => results.findIndex(({ snapshotId }) => snapshotId === id));
  expect(order).toHaveLength(6);
  expect(await site.verifiedRows()).toEqual(after(INITIAL, ...order.map((index) => increments[index] ?? [])));
});

test("eight copies of one increment commit once", async () => {
  const site = await siteFor("local");
  await loadHistory(site, 0);
  const from = await site.source(increment(0));
  const results = await Promise.all(
    Array.from({ length: 8 }, (_, i) => finish(site, "join", TABLE, "--from", from, "--mode", modeOf(i))),
  );
  expect(results.map(({ status }) => status).sort()).toEqual(["committed", ...Array(7).fill("unchanged")]);
  expect(await snapshotIds(site)).toHaveLength(2);
  expect(await site.verifiedRows()).toEqual(after(INITIAL, increment(0)));
});

test.each([0, 1])("a load racing maintain loses no row (%i)", async (index) => {
  const site = await siteFor(index === 0 ? "local" : "remote");
  const { rows } = await loadHistory(site, 3);
  const from = await site.source(increment(3));
  const results = await Promise.all([
    finish(site, "join", TABLE, "--from", from, "--mode", modeOf(index)),
    finish(site, "maintain", TABLE, "--expire-older-than", "0s"),
  ]);
  expect(results.map(({ status }) => status)).toEqual(["committed", "committed"]);
  expect(await site.verifiedRows()).toEqual(after(rows, increment(3)));
});
