import { expect, onTestFinished, test } from "vitest";
import { pull } from "../../src/pull/pull.ts";
import { startCli } from "../support/cli.ts";
import { swapPointer } from "../support/pointers.ts";
import { startPostgresProxy } from "../support/proxy.ts";
import { after, INITIAL, increment } from "./model.ts";
import { PULL_JOBS } from "./pull-jobs.ts";
import { addPull } from "./pull-source.ts";
import { assertMaintainRemoves } from "./round.ts";
import { newSite, TABLE } from "./site.ts";

test("SIGKILL while a window is read keeps the earlier windows, and the next run loads just the rest", async () => {
  const site = await newSite("local");
  onTestFinished(site.remove);
  const source = await addPull(site, "hwm = seq\ndrop = seq\nstep = 1");
  const windows = [INITIAL, increment(0), increment(1), increment(2)];
  for (const [seq, rows] of windows.entries()) await source.add(rows, seq);

  const proxy = await startPostgresProxy(source.uri);
  onTestFinished(proxy.close);
  const { child, done } = startCli(["pull", TABLE], { cwd: site.dir, env: { SCD2_PULL_HISTORY_URI: proxy.uri } });
  let reads = 0;
  proxy.inject = (text) => void (text.includes("COPY (") && ++reads === 3 && child.kill("SIGKILL"));
  expect((await done).code).toBeNull();
  expect(await site.verifiedRows()).toEqual(after(...windows.slice(0, 2)));

  const rest = { loads: 2, rows: { read: windows.slice(2).flat().length }, mark: { before: "1", after: "3" } };
  expect(await pull({ ...site.options, name: TABLE })).toMatchObject(rest);
  expect(await site.verifiedRows()).toEqual(after(...windows));
  expect(await site.scratchFolders()).toEqual([]);
});

test("maintain removes the events of a replication run that failed between its two commits", async () => {
  const site = await newSite("local");
  onTestFinished(site.remove);
  const job = await PULL_JOBS["pull replication"](site);
  const [before, files] = [await site.table(), await site.files()];
  await job.runAgain("old");
  const committed = await site.table();
  await site.run((run) => swapPointer(run, before.name, committed.metadataLocation, before.metadataLocation));
  await job.restore();
  const unnamed = [...(await site.files()).keys()].filter((path) => path.includes("__events/") && !files.has(path));
  expect(unnamed.join()).toContain(".parquet");

  await job.runAgain("old");
  await assertMaintainRemoves(site, unnamed);
  expect(await job.examine()).toBe("new");
});
