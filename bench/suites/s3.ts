import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import type { S3Settings } from "../../src/s3-settings.ts";
import { createBucket } from "../../stand/s3.ts";
import { startCeph } from "../../stand/s3-servers.ts";
import { once, step } from "../bench.ts";
import { Lake, MODES } from "../contenders/scd2.ts";
import { generated } from "../data/dataset.ts";
import { parquetFiles } from "../data/duck.ts";
import { afterEvents, eventsSource } from "../data/kinds.ts";
import { inspectTable, withStorage } from "../data/stored-table.ts";
import { folderSize, remove } from "../data/workspace.ts";
import { race } from "../race.ts";
import { formatBytes, formatCount, formatShare } from "../report/format.ts";
import { factOf, markdownTable, samplesOf, timesTable } from "../report/tables.ts";
import type { Suite } from "../suite.ts";
import { EVENT_FLAGS } from "./kinds.ts";

const BUCKET = "bench";
const [WAREHOUSE, INCREMENT] = [`s3://${BUCKET}/warehouse`, `s3://${BUCKET}/increment`];
const DISK_BYTES = 200 * 2 ** 30;
const TEN_EVENTS = "ten-events";

async function withCeph<T>(work: (settings: S3Settings) => Promise<T>): Promise<T> {
  const { stop, ...server } = await step("start Ceph", () => startCeph(DISK_BYTES));
  try {
    await createBucket(server, BUCKET);
    return await work({ ...server, pathStyle: true });
  } finally {
    await stop();
  }
}

export const s3: Suite = {
  name: "s3",

  async run(bench) {
    const { rows } = bench;
    const data = await generated(bench, rows);
    return withCeph(async (settings) => {
      await withStorage(settings, async (storage) => {
        for (const path of await parquetFiles(data.incr)) {
          await storage.write(`${INCREMENT}/${basename(path)}`, await readFile(path));
        }
      });
      const s3 = { settings, warehouse: WAREHOUSE, increment: INCREMENT };
      const lake = await Lake.open(bench, data, { name: "s3", s3 });
      try {
        // Always afresh: a catalog that an interrupted run left behind would point into a bucket that is gone.
        await lake.workspace.forget("initial");
        await lake.restoreInitial();
        const { files } = await inspectTable(lake.address);
        const tableBytes = files.reduce((sum, { file }) => sum + file.file_size_in_bytes, 0);
        const incrementBytes = (await folderSize(data.incr)).bytes;
        const events = once(() => eventsSource(data, 10));
        const eventsDigest = once(async () => afterEvents(data, await events()));
        return await race(bench, [
          ...MODES.map((mode) => ({
            name: mode,
            rows,
            attempt: async () => {
              const sample = await lake.join(mode);
              return { ...sample, facts: { ...sample.facts, tableBytes, incrementBytes } };
            },
          })),
          {
            name: TEN_EVENTS,
            rows,
            attempt: async () => {
              await lake.restoreInitial();
              const args = [lake.address.table, "--from", await events(), "--mode", "merge-on-read", ...EVENT_FLAGS];
              const sample = await lake.run("committed", "join", ...args);
              await lake.expect(await eventsDigest());
              // The events are a local file.
              return { ...sample, facts: { ...sample.facts, tableBytes, incrementBytes: 0 } };
            },
          },
        ]);
      } finally {
        await remove(lake.root);
      }
    });
  },

  describe(result) {
    const traffic = [...MODES, TEN_EVENTS]
      .filter((mode) => samplesOf(result, mode).length > 0)
      .map((mode) => [
        mode,
        ...["tableBytes", "incrementBytes", "bytesRead", "bytesWritten"].map((fact) =>
          formatBytes(factOf(result, mode, fact)),
        ),
        formatCount(factOf(result, mode, "requests")),
      ]);
    const downloaded = (name: string): number =>
      (factOf(result, name, "bytesRead") - factOf(result, name, "incrementBytes")) / factOf(result, name, "tableBytes");
    const figures = MODES.map((mode) => ({
      label: `of the table downloaded by ${mode}`,
      value: downloaded(mode),
      format: formatShare,
      atMost: mode === "merge-on-read" && result.rows === 1e7 ? 0.15 : undefined,
    }));
    const ofEvents = {
      label: "of the table downloaded",
      value: downloaded(TEN_EVENTS),
      format: formatShare,
      atMost: result.rows >= 1e8 ? 0.05 : undefined,
    };
    const header = ["", "Table", "Increment", "Downloaded", "Uploaded", "Requests"];
    return {
      rows: [
        { label: `On S3: ${MODES.join(" / ")}`, contenders: MODES, figures },
        { label: "On S3: ten events, merge-on-read", contenders: [TEN_EVENTS], figures: [ofEvents] },
      ],
      details: [timesTable(result), markdownTable(header, traffic)],
    };
  },
};
