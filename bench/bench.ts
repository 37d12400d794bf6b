import { fileURLToPath } from "node:url";

export const PROJECT_DIR = fileURLToPath(new URL("..", import.meta.url));

/** What one invocation was asked to do. */
export interface Bench {
  readonly level: number;
  /** Initial rows: the level's, unless `--rows` was given. */
  readonly rows: number;
  readonly runs: number;
  readonly peerRuns: number;
  /** Daily loads in the `year` suite. */
  readonly days: number;
  /** Empty for every contender. */
  readonly only: readonly string[];
  /** Holds the prepared data, which later invocations reuse. */
  readonly dir: string;
  readonly cores: number;
  /** The built CLI. */
  readonly cli: string;
  /** Changes with the product's code. */
  readonly buildId: string;
}

/** One verified run of one process. */
export interface Sample {
  readonly seconds: number;
  readonly cpuSeconds: number;
  readonly peakBytes: number;
  /** As the kernel counts them: scratch files, sockets and the program's own code are included. */
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly ioCalls: number;
  /** Further figures, such as Spark's time without start-up. */
  readonly facts?: Readonly<Record<string, number>>;
  /** Seconds by stage. */
  readonly stages?: Readonly<Record<string, number>>;
}

export interface Measurement {
  /** The initial rows that the contender ran on. */
  readonly rows: number;
  readonly samples: readonly Sample[];
  /** Why the contender has no time. */
  readonly failure?: string;
}

/** By contender. */
export type Measurements = Record<string, Measurement>;

/** `--only` takes whole names, or any part of a name such as `wide/check`. */
export function isWanted(bench: Bench, name: string): boolean {
  return bench.only.length === 0 || [name, ...name.split("/")].some((part) => bench.only.includes(part));
}

export function progress(message: string): void {
  const elapsed = new Date(performance.now()).toISOString().slice(11, 19);
  console.error(`[${elapsed}] ${message}`);
}

/** Untimed work that is long enough to be worth a line. */
export async function step<T>(name: string, work: () => Promise<T>): Promise<T> {
  const started = performance.now();
  const result = await work();
  progress(`${name}: ${((performance.now() - started) / 1000).toFixed(1)} s`);
  return result;
}

export function once<T>(work: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => {
    result ??= work();
    return result;
  };
}
