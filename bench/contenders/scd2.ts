import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { levelTable } from "../../src/generate/levels.ts";
import type { S3Settings } from "../../src/s3-settings.ts";
import { type Bench, type Sample, step } from "../bench.ts";
import type { Dataset } from "../data/dataset.ts";
import { type Digest, expectDigest } from "../data/digest.ts";
import { digestTable, type TableAddress } from "../data/stored-table.ts";
import { versionedFolder, Workspace } from "../data/workspace.ts";
import type { Contender } from "../race.ts";
import { runCli } from "./cli.ts";

export const MODES = ["copy-on-write", "merge-on-read"] as const;
export type Mode = (typeof MODES)[number];

export interface LakeOptions {
  /** Keeps this lake apart from others on the same data. */
  readonly name?: string;
  /** With a key, the table is loaded by name as a user's is, and not as a level. */
  readonly key?: readonly string[];
  /** The table's own mode, given at `copy_init`. */
  readonly mode?: string;
  readonly memoryLimit?: string;
  readonly s3?: { readonly settings: S3Settings; readonly warehouse: string; readonly increment: string };
}

/** One dataset's table, driven through the CLI. Every method that returns a sample has verified its result. */
export class Lake {
  readonly data: Dataset;
  readonly root: string;
  readonly config: string;
  readonly address: TableAddress;
  readonly workspace: Workspace;
  readonly #bench: Bench;
  readonly #args: Readonly<Record<"init" | "join" | "check", readonly string[]>>;

  private constructor(bench: Bench, data: Dataset, root: string, { s3, key, mode }: LakeOptions) {
    this.#bench = bench;
    this.data = data;
    this.root = root;
    this.config = join(root, "config.ini");
    this.workspace = new Workspace(root);
    this.address = { folder: this.workspace.live, table: levelTable(bench.level), s3: s3?.settings };
    const [{ table }, level] = [this.address, ["-l", `${bench.level}`]];
    this.#args = {
      init: [
        ...(key ? [table, "--from", data.init, "--key", key.join(",")] : level),
        ...(mode ? ["--mode", mode] : []),
      ],
      join: key || s3 ? [table, "--from", s3?.increment ?? data.incr] : level,
      check: key ? [table, "--against", data.init, data.incr] : level,
    };
  }

  static async open(bench: Bench, data: Dataset, options: LakeOptions = {}): Promise<Lake> {
    const root = await versionedFolder(data.dir, options.name ?? "scd2", bench.buildId);
    const lake = new Lake(bench, data, root, options);
    await mkdir(root, { recursive: true });
    await writeFile(lake.config, configText(data, options));
    return lake;
  }

  /** Verifies the status alone. */
  async run(status: "committed" | "passed" | "unchanged", ...args: string[]): Promise<Sample> {
    const result = await runCli(this.#bench, this.config, args);
    if (result.status !== status) throw new Error(`${args[0]} ended as ${result.status}, not ${status}`);
    return result.sample;
  }

  async expect(digest: Digest, columns = this.data.columns): Promise<void> {
    expectDigest(await digestTable(this.address, columns), digest);
  }

  async copyInit(): Promise<Sample> {
    await this.workspace.clear();
    const sample = await this.run("committed", "copy_init", ...this.#args.init);
    await this.expect(this.data.initial);
    await this.workspace.keep("initial");
    return sample;
  }

  restoreInitial(): Promise<void> {
    return this.workspace.restore("initial", () => step("prepare the scd2 table", () => this.copyInit()));
  }

  async join(mode: Mode, ...flags: string[]): Promise<Sample> {
    await this.restoreInitial();
    const sample = await this.run("committed", "join", ...this.#args.join, "--mode", mode, ...flags);
    await this.expect(this.data.joined);
    await this.workspace.keep(mode);
    return sample;
  }

  /** Of a table whose digest was verified, so `passed` is the right answer. */
  async check(mode: Mode = "copy-on-write"): Promise<Sample> {
    await this.workspace.restore(mode, () => this.join(mode));
    return this.run("passed", "check", ...this.#args.check);
  }
}

export const COMMANDS = ["copy_init", ...MODES, "check"] as const;
export type Command = (typeof COMMANDS)[number];

/** The lake is opened on first use, so `--only` skips the data of the contenders that it leaves out. */
export function scd2Contenders(
  lake: () => Promise<Lake>,
  rows: number,
  commands: readonly Command[],
  prefix = "",
): Contender[] {
  return commands.map((command) => ({
    name: prefix + command,
    rows,
    attempt: async () => {
      const opened = await lake();
      if (command === "copy_init") return opened.copyInit();
      return command === "check" ? opened.check() : opened.join(command);
    },
  }));
}

function configText(data: Dataset, { memoryLimit = "1500MB", s3 }: LakeOptions): string {
  const lines = [
    "[global]",
    `source = ${data.source}`,
    `memory_limit = ${memoryLimit}`,
    "temp_dir = temp",
    "[catalog]",
    "uri = sqlite:live/catalog.db",
    `warehouse = ${s3?.warehouse ?? "live/warehouse"}`,
  ];
  if (s3) {
    const { endpoint, region, accessKey, secretKey } = s3.settings;
    lines.push("[s3]", `endpoint = ${endpoint}`, `region = ${region}`, "path_style = true");
    lines.push(`access_key = ${accessKey}`, `secret_key = ${secretKey}`);
  }
  return `${lines.join("\n")}\n`;
}
