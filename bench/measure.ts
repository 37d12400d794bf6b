// Runs one process and accounts for it and all its descendants, through Linux's /proc.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { basename } from "node:path";
import type { Sample } from "./bench.ts";

const SAMPLE_MS = 20;
/** Finding children means a read for each thread, and a JVM has a hundred. */
const SAMPLES_PER_SEARCH = 25;
const TICKS_PER_SECOND = 100;
/** A runaway peer is ended before it takes the machine down. */
const MAX_BYTES = 0.8 * totalmem();

/**
 * Settings in the caller's environment must not point a contender at the caller's own lake. Node's own are dropped too:
 * extra certificates double the start of a bare `node`, which would flatter the start-up ratios.
 */
const ENVIRONMENT = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(SCD2|AWS|PYICEBERG|NODE)_/.test(name))),
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_REGION: "us-east-1",
  SPARK_LOCAL_IP: "127.0.0.1",
};

export interface Finished {
  readonly sample: Sample;
  readonly stdout: string;
}

/** Throws unless the process exits with 0. It must wait for its own children, or their work goes uncounted. */
export async function measure(
  program: string,
  args: readonly string[],
  limitSeconds = Infinity,
  env: NodeJS.ProcessEnv = {},
): Promise<Finished> {
  // Or the pages that an earlier run left dirty would be written on this one's time.
  spawnSync("sync");
  const before = childTotals();
  const started = performance.now();
  const child = spawn(program, args, { env: { ...ENVIRONMENT, ...env }, stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
    });
  }

  let tree = child.pid === undefined ? [] : [child.pid];
  let found = tree;
  let peakBytes = 0;
  let samples = 0;
  let endedFor: string | undefined;
  const sampler = setInterval(() => {
    if (++samples % SAMPLES_PER_SEARCH === 0) {
      // A child counts once seen twice: one caught just after its fork shows its parent's memory as its own.
      const earlier = found;
      found = found.slice(0, 1).flatMap(withDescendants);
      tree = found.filter((pid) => earlier.includes(pid));
    }
    const bytes = tree.reduce((sum, pid) => sum + 1024 * field(readProc(`${pid}/status`), "VmHWM"), 0);
    peakBytes = Math.max(peakBytes, bytes);
    if (peakBytes > MAX_BYTES) endedFor = `ended at ${(peakBytes / 1e9).toFixed(1)} GB of memory`;
    if (performance.now() - started > limitSeconds * 1000) endedFor = `ended after ${limitSeconds} s`;
    if (endedFor) child.kill("SIGKILL");
  }, SAMPLE_MS);
  const [code, signal] = await once(child, "close").finally(() => clearInterval(sampler));
  const seconds = (performance.now() - started) / 1000;

  if (code !== 0) {
    if (endedFor) throw new Error(endedFor);
    const lastLine = (output.stdout.trim() || output.stderr.trim()).split("\n").at(-1)?.slice(0, 600);
    console.error(output.stderr.slice(-3000));
    throw new Error(signal ? `crashed with ${signal}` : `${basename(program)} exited with ${code}: ${lastLine}`);
  }
  const after = childTotals();
  const used = (name: keyof Totals): number => after[name] - before[name];
  const sample = {
    seconds,
    cpuSeconds: used("ticks") / TICKS_PER_SECOND,
    peakBytes,
    bytesRead: used("bytesRead"),
    bytesWritten: used("bytesWritten"),
    ioCalls: used("ioCalls"),
  };
  return { sample, stdout: output.stdout };
}

type Totals = Record<"ticks" | "bytesRead" | "bytesWritten" | "ioCalls", number>;

/** The kernel adds a finished child's counters to its parent's. This thread's own share, the sampling, is taken off. */
function childTotals(): Totals {
  const stat = readFileSync("/proc/self/stat", "utf8");
  const [userTicks, systemTicks] = stat.slice(stat.lastIndexOf(")")).split(" ").slice(14, 16);
  const [whole, own] = [readProc("self/io"), readProc("thread-self/io")];
  const io = (name: string): number => field(whole, name) - field(own, name);
  return {
    ticks: Number(userTicks) + Number(systemTicks),
    bytesRead: io("rchar"),
    bytesWritten: io("wchar"),
    ioCalls: io("syscr") + io("syscw"),
  };
}

function withDescendants(pid: number): number[] {
  const threads = unlessGone(() => readdirSync(`/proc/${pid}/task`), []);
  const children = threads.flatMap((thread) => readProc(`${pid}/task/${thread}/children`).match(/\d+/g) ?? []);
  return [pid, ...children.map(Number).flatMap(withDescendants)];
}

function field(text: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1] ?? 0);
}

function readProc(path: string): string {
  return unlessGone(() => readFileSync(`/proc/${path}`, "utf8"), "");
}

/** A process may exit between two reads. */
function unlessGone<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}
