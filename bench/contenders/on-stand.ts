import { readdir, readFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { loadConfig } from "../../src/options/load.ts";
import type { Stand } from "../../stand/spark/stand.ts";
import type { Bench, Sample } from "../bench.ts";
import type { Dataset } from "../data/dataset.ts";
import { parquetFiles } from "../data/duck.ts";
import { withStorage } from "../data/stored-table.ts";
import { measure } from "../measure.ts";
import { runCli } from "./cli.ts";
import type { Mode } from "./scd2.ts";

export const ENGINES = ["duckdb", "spark"] as const;
export type Engine = (typeof ENGINES)[number];

export interface StandSources {
  readonly rows: number;
  readonly init: string;
  readonly incr: string;
}

export async function upload(stand: Stand, data: Dataset): Promise<StandSources> {
  const { source, s3 } = await loadConfig({ config: stand.config }, {});
  const folderOf = (part: string): string => `${source}/${data.rows}/${part}`;
  await withStorage(s3.shared, async (storage) => {
    for (const part of ["init", "incr"] as const) {
      for (const path of await parquetFiles(data[part])) {
        await storage.write(`${folderOf(part)}/${basename(path)}`, await readFile(path));
      }
    }
  });
  return { rows: data.rows, init: folderOf("init"), incr: folderOf("incr") };
}

/** One engine's table on the stand, driven through the CLI. */
export class StandTable {
  readonly name: string;
  readonly #bench: Bench;
  readonly #stand: Stand;
  readonly #sources: StandSources;
  readonly #engine: Engine;
  #initialSnapshot: string | undefined;
  #joined = false;

  constructor(bench: Bench, stand: Stand, sources: StandSources, engine: Engine) {
    this.name = `${engine}_${sources.rows}`;
    this.#bench = bench;
    this.#stand = stand;
    this.#sources = sources;
    this.#engine = engine;
  }

  async copyInit(): Promise<Sample> {
    const sample = await this.#timed("committed", "copy_init", "--from", this.#sources.init, "--replace");
    this.#initialSnapshot = (await this.#untimed<{ snapshotId: string }>("snapshots", this.name)).snapshotId;
    this.#joined = false;
    return sample;
  }

  async restoreInitial(): Promise<void> {
    if (this.#initialSnapshot === undefined) await this.copyInit();
    else if (this.#joined) await this.#untimed("rollback", this.name, "--to", this.#initialSnapshot);
    this.#joined = false;
  }

  async join(mode: Mode): Promise<Sample> {
    await this.restoreInitial();
    this.#joined = true;
    return this.#timed("committed", "join", "--from", this.#sources.incr, "--mode", mode);
  }

  async ensureJoined(): Promise<void> {
    if (!this.#joined) await this.join("copy-on-write");
  }

  async check(): Promise<Sample> {
    await this.ensureJoined();
    return this.#timed("passed", "check", "--against", this.#sources.init, this.#sources.incr);
  }

  /** Compares whole rows, with no hash, and counts their copies too. */
  async expectRowsOf(other: StandTable, rows: bigint): Promise<void> {
    await other.ensureJoined();
    const only = (a: StandTable, b: StandTable): string =>
      `SELECT count(*) FROM (FROM ${a.name} EXCEPT ALL FROM ${b.name})`;
    const sql = `SELECT count(*) AS total, (${only(this, other)}) + (${only(other, this)}) AS differing FROM ${this.name}`;
    const [found] = (await this.#untimed<{ data: { total: number; differing: number }[] }>("sql", sql)).data;
    if (found?.total === Number(rows) && found.differing === 0) return;
    throw new Error(
      `wrong result: ${found?.total} rows of ${rows}, and ${found?.differing} in only one engine's table`,
    );
  }

  async #timed(expected: string, command: string, ...flags: string[]): Promise<Sample> {
    const args = [command, this.name, ...flags, "--engine", this.#engine];
    const { sample, status } = await runCli(this.#bench, this.#stand.config, args);
    if (status !== expected) throw new Error(`${command} ended as ${status}, not ${expected}`);
    return sample;
  }

  async #untimed<T>(...args: string[]): Promise<T> {
    const flags = ["--config", this.#stand.config, "--json"];
    return JSON.parse((await measure(process.execPath, [this.#bench.cli, ...args, ...flags])).stdout);
  }
}

/** A join during which a worker dies, with its executor, halfway through the stage that an unharmed join spends most on. */
export async function joinLosingWorker(stand: Stand, table: StandTable): Promise<Sample> {
  const { stages = {} } = await table.join("copy-on-write");
  const [stage = "", seconds = 0] = Object.entries(stages).sort(([, a], [, b]) => b - a)[0] ?? [];
  await table.restoreInitial();
  const logs = join(dirname(stand.config), "logs");
  const earlier = new Set(await readdir(logs));
  const hasBegun = async (): Promise<boolean> => {
    const log = (await readdir(logs)).find((name) => !earlier.has(name));
    return log !== undefined && (await readFile(join(logs, log), "utf8")).includes(`"stage-start","stage":"${stage}"`);
  };

  let running = true;
  async function killWorker(): Promise<void> {
    while (running && !(await hasBegun())) await setTimeout(50);
    await setTimeout(seconds * 500);
    if (!running) throw new Error("the join ended before a worker was killed");
    await stand.workers.at(-1)?.kill();
  }
  const joining = table.join("copy-on-write").finally(() => {
    running = false;
  });
  const [sample] = await Promise.all([joining, killWorker()]);
  const driverLog = await readFile(stand.driverLog, "utf8");
  if (!driverLog.includes("Lost executor")) throw new Error("Spark did not report the loss of an executor");
  return sample;
}
