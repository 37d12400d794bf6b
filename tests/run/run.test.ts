import { spawnSync } from "node:child_process";
import { mkdir, readdir, stat, utimes, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { inspect } from "node:util";
import { describe, expect, test } from "vitest";
import { Scd2Error } from "../../src/errors.ts";
import { check, copyInit } from "../../src/index.ts";
import type { ProgressEvent } from "../../src/run/options.ts";
import { withRun } from "../../src/run/with-run.ts";
import { clientRows } from "../query/clients.ts";
import { type Lake, newLake } from "../support/lake.ts";

const SECRET = "hunter2-very-secret";
const WITH_SECRET = `[s3]\nendpoint = http://127.0.0.1:1\naccess_key = someone\nsecret_key = ${SECRET}`;

async function lastLog(lake: Lake) {
  const lines = (await lake.logs()).at(-1)?.trimEnd().split("\n") ?? [];
  return lines.map((line) => JSON.parse(line));
}

function failureOf(lake: Lake, error: unknown) {
  return lake.run(() => Promise.reject(error)).catch((failure) => failure);
}

describe("the log", () => {
  test("records each part, stage and notice, and the outcome", async () => {
    const lake = await newLake();
    const { config } = lake;
    const events: ProgressEvent[] = [];
    const result = await withRun("job", { config, onProgress: (event) => events.push(event) }, async (run) => {
      await run.stage("copy", async (stage) => {
        stage.expect(5);
        stage.done({ name: "2024-01", rows: 2, bytes: 20, seconds: 0.5 });
        stage.done({ name: "2024-02", rows: 3, bytes: 30, seconds: 0.25 });
      });
      run.notice("Upkeep is due.");
      await run.storage.write(join(lake.dir, "file"), new Uint8Array(7));
      return { status: "committed", stages: run.stages() };
    });

    expect(result.stages).toEqual([{ name: "copy", rows: 5, bytes: 50, seconds: expect.any(Number) }]);
    expect(events.map((event) => event.type)).toEqual(["start", "advance", "advance", "advance", "finish", "notice"]);
    expect(events[2]).toMatchObject({ rows: 2, expectedRows: 5 });
    const log = await lastLog(lake);
    expect(log).toMatchObject([
      { event: "start", command: "job" },
      { event: "stage-start", stage: "copy" },
      { event: "part", part: "2024-01", rows: 2, bytes: 20, seconds: 0.5 },
      { event: "part", part: "2024-02", rows: 3, bytes: 30, seconds: 0.25 },
      { event: "stage", stage: "copy", rows: 5, bytes: 50 },
      { event: "notice", message: "Upkeep is due." },
      { event: "end", outcome: "committed", traffic: { bytesWritten: 7 } },
    ]);
    expect(log.at(-1).peakMemoryBytes).toBeGreaterThan(10e6);
  });

  test("is a file of its own for each run, also for runs that start together", async () => {
    const lake = await newLake();
    await Promise.all([1, 2, 3].map(() => lake.run(async () => {})));
    expect(await lake.logs()).toHaveLength(3);
  });

  test.each(["log_dir", "temp_dir"])("names %s when that folder cannot be made", async (setting) => {
    const lake = await newLake({ ini: `[global]\n${setting} = config.ini/below` });
    await expect(lake.run(async () => {})).rejects.toMatchObject({
      kind: "usage",
      message: expect.stringContaining(`Set ${setting}`),
    });
  });
});

describe("failures", () => {
  test("an unknown error is internal, with its stack in the log alone and its secret nowhere", async () => {
    const lake = await newLake({ ini: WITH_SECRET });
    const failure = await failureOf(lake, new TypeError(`bad ${SECRET}`, { cause: new Error(`under ${SECRET}`) }));

    expect(failure).toBeInstanceOf(Scd2Error);
    expect(failure).toMatchObject({ kind: "internal", exitCode: 4, message: expect.stringContaining("bad ***") });
    expect(failure.message).not.toContain("run.test.ts");
    expect(inspect(failure, { depth: null }) + (await lake.logs()).join()).not.toContain(SECRET);
    expect((await lastLog(lake)).at(-1).stacks).toEqual([
      expect.stringContaining("run.test.ts"),
      expect.stringContaining("under ***"),
    ]);
  });

  test("a known error keeps its kind and loses its secret", async () => {
    const lake = await newLake({ ini: WITH_SECRET });
    const failure = await failureOf(lake, new Scd2Error("refused", `No ${SECRET}.`, { cause: { key: SECRET } }));
    expect(failure).toMatchObject({ kind: "refused", message: "No ***." });
    expect(inspect(failure, { depth: null })).not.toContain(SECRET);
  });

  test("a full disk is a service failure", async () => {
    const failure = await failureOf(await newLake(), new Error("ENOSPC: no space left on device, write"));
    expect(failure).toMatchObject({ kind: "service", message: expect.stringContaining("disk is full") });
  });

  test("a stop interrupts the engine and is a service failure", async () => {
    const { config, dir } = await newLake();
    const controller = new AbortController();
    const running = withRun("job", { config, signal: controller.signal }, async (run) => {
      const endless = (await run.duckdb.session()).run("SELECT max(hash(range)) FROM range(1000000000000000)");
      controller.abort();
      await endless;
    });
    await expect(running).rejects.toMatchObject({ kind: "service", message: expect.stringContaining("stopped") });
    expect(await readdir(join(dir, "scratch"))).toEqual([]);
  });

  test("a progress callback that throws after the commit leaves the table its files", async () => {
    const lake = await newLake();
    const on = { config: lake.config, table: "t" };
    const from = await lake.parquet("init.parquet", clientRows("(1, 'Al', NULL, '2020-05-10', '5999-12-31')"));
    const onProgress = (event) => {
      if (event.type === "finish" && event.stage === "commit") throw new Error("the display is gone");
    };
    expect(await copyInit({ ...on, from, onProgress })).toMatchObject({ status: "committed" });
    expect(await lastLog(lake)).toContainEqual(
      expect.objectContaining({ event: "progress-failed", message: "the display is gone" }),
    );
    expect(await check(on)).toMatchObject({ status: "passed", rows: { actual: { open: 1 } } });
  });

  test("a stop that comes after the work is done does not hide its result", async () => {
    const { config } = await newLake();
    const controller = new AbortController();
    const result = await withRun("job", { config, signal: controller.signal }, async () => {
      controller.abort();
      return "committed";
    });
    expect(result).toBe("committed");
  });
});

describe("scratch space", () => {
  test("is private, and is gone after a failure", async () => {
    const lake = await newLake();
    const failing = lake.run(async (run) => {
      const path = run.scratchPath(".parquet");
      await writeFile(path, "rows");
      throw new Scd2Error("refused", `mode ${((await stat(dirname(path))).mode & 0o777).toString(8)}`);
    });
    await expect(failing).rejects.toThrow("mode 700");
    expect(await readdir(join(lake.dir, "scratch"))).toEqual([]);
  });

  test("of dead runs is removed, and that of live runs anywhere is kept", async () => {
    const lake = await newLake();
    const own = await lake.run(async (run) => basename(dirname(run.scratchPath(""))));
    const here = own.split("-")[2];
    const elsewhere = "0123456789ab";
    const deadPid = spawnSync(process.execPath, ["-e", "0"]).pid;
    const kept = [`scd2-run-${elsewhere}-${deadPid}-recent`, `scd2-run-${here}-${process.pid}-living`, "unrelated"];
    const silent = `scd2-run-${elsewhere}-${process.pid}-silent`;
    const scratch = join(lake.dir, "scratch");
    for (const name of [...kept, silent, `scd2-run-${here}-${deadPid}-killed`]) {
      await mkdir(join(scratch, name, "spill"), { recursive: true });
    }
    const twoDaysAgo = new Date(Date.now() - 48 * 3_600_000);
    for (const name of [silent, "unrelated"]) await utimes(join(scratch, name), twoDaysAgo, twoDaysAgo);

    await lake.run(async () => {});
    expect((await readdir(scratch)).sort()).toEqual(kept.sort());
  });
});
