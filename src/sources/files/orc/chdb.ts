// chdb, the embedded ClickHouse, encodes and decodes ORC's streams. It has a process of its own, so that a statement
// can be stopped, and a crash on a damaged file is only an error.
import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import pLimit from "p-limit";
import { Scd2Error } from "../../../errors.ts";
import type { Run } from "../../../run/run.ts";
import { shellWord } from "../../../text.ts";

const PACKAGE = "chdb@3.4.0";

/** npm does not install a package's own optional peer into it. Packages are looked for from here upwards. */
const IN_CLONE = ".cache/chdb";

const PROGRAM = `
  const [from, folder] = process.argv.slice(1);
  const attempt = (work) => {
    try { work(); process.send({}); } catch ({ message, code }) { process.send({ message, code }); }
  };
  let session;
  attempt(() => { session = new (require("node:module").createRequire(from)("chdb").Session)(folder); });
  process.on("message", (sql) => attempt(() => session.query(sql)));
  process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));`;

/** One thread keeps the rows in order, and the memory low. */
const SETTINGS = `max_threads = 1, max_parsing_threads = 1, max_insert_threads = 1, use_hive_partitioning = 0,
  max_block_size = 16384, min_insert_block_size_rows = 16384, min_insert_block_size_bytes = 16000000`;

interface Answer {
  readonly message?: string;
  readonly code?: string;
}

export interface Conversion {
  /** `structure` is the columns' names and types, in ClickHouse's words. */
  readonly from: readonly [path: string, format: "ORC" | "Parquet", structure: string];
  readonly to: Conversion["from"];
  readonly settings: string;
  /** The error for a file that chdb fails on. */
  failure(reason: string): Scd2Error;
}

export interface Chdb {
  convert(conversion: Conversion): Promise<void>;
}

function packageFolder(folder: string): string {
  const manifest = join(folder, "package.json");
  const isOurs = existsSync(manifest) && JSON.parse(readFileSync(manifest, "utf8")).name !== undefined;
  return isOurs || folder === dirname(folder) ? folder : packageFolder(dirname(folder));
}

/** Puts chdb where the scd2 in this folder finds it: in its project, among the global packages, or in a clone. */
export function installCommand(folder: string): string {
  const command = (flags: string, prefix: string): string => `npm install ${flags} ${shellWord(prefix)} ${PACKAGE}`;
  const owner = basename(dirname(folder)) === "node_modules" ? dirname(dirname(folder)) : undefined;
  if (owner && existsSync(join(owner, "package.json"))) return command("--prefix", owner);
  if (owner && basename(owner) === "lib") return command("--global --prefix", dirname(owner));
  return command("--prefix", join(folder, IN_CLONE));
}

function unavailable({ message = "", code }: Answer, home: string): Scd2Error {
  const [reason] = message.split("\n");
  const isAbsent = code === "MODULE_NOT_FOUND" && reason?.includes("'chdb'");
  return new Scd2Error(
    "usage",
    `ORC needs the optional package chdb (550 MB, for Linux and macOS), which ` +
      `${isAbsent ? "is not installed" : `does not load (${reason})`}. Install it with: ` +
      installCommand(home),
  );
}

const quoted = (text: string): string => `'${text.replace(/[\\']/g, "\\$&")}'`;

async function start({ signal, scratchPath }: Pick<Run, "signal" | "scratchPath">): Promise<Chdb> {
  signal.throwIfAborted();
  const folder = scratchPath("");
  if (/[*?{]/.test(folder)) {
    throw new Scd2Error("usage", "ORC needs a temp_dir with no *, ? or { in its path, which chdb takes for a glob.");
  }
  const home = packageFolder(dirname(fileURLToPath(import.meta.url)));
  const child = spawn(process.execPath, ["--eval", PROGRAM, join(home, IN_CLONE, "index.js"), folder], {
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    signal,
    killSignal: "SIGKILL",
  });
  const ended = new Promise<Answer>((resolve) => {
    child.on("error", resolve);
    child.on("exit", (status, cause) => resolve({ message: `chdb ended with ${cause ?? status}`, code: cause ?? "" }));
  });
  async function answer(): Promise<Answer> {
    const given = await Promise.race([ended, new Promise<Answer>((resolve) => child.once("message", resolve))]);
    signal.throwIfAborted();
    return given;
  }
  const started = await answer();
  if (started.message !== undefined) throw unavailable(started, home);

  const inTurn = pLimit(1);
  return {
    convert: ({ from, to, settings, failure }) =>
      inTurn(async () => {
        const file = ([path, format, structure]: Conversion["from"]): string =>
          `file(${quoted(path)}, ${format}, ${quoted(structure)})`;
        child.send(`INSERT INTO FUNCTION ${file(to)} SELECT * FROM ${file(from)} SETTINGS ${SETTINGS}, ${settings}`);
        const { message, code } = await answer();
        if (message === undefined) return;
        const [reason = ""] = message.split("\n");
        if (code !== "SIGKILL" && !/No space left|quota exceeded|MEMORY_LIMIT_EXCEEDED/i.test(message)) {
          throw failure(reason);
        }
        throw new Scd2Error("service", `Converting ORC ran out of memory, or of space in temp_dir. (${reason})`);
      }),
  };
}

const running = new WeakMap<AbortSignal, Promise<Chdb>>();

/** The run's chdb, which ends with it. */
export function chdbOf(run: Pick<Run, "signal" | "scratchPath">): Promise<Chdb> {
  const chdb = running.get(run.signal) ?? start(run);
  running.set(run.signal, chdb);
  return chdb;
}
