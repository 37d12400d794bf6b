import type { ChildProcess } from "node:child_process";
import { watch } from "node:fs";
import {
  inTurn,
  type PostgresFault,
  type PostgresProxy,
  S3_FAULTS,
  type S3Proxy,
  type S3Request,
  SWAP,
} from "../support/proxy.ts";
import type { Feature } from "./job.ts";
import type { Random } from "./random.ts";
import type { Setup } from "./site.ts";

/** What the job took when nothing went wrong. Moments are drawn from it. */
export interface Profile {
  readonly milliseconds: number;
  readonly s3Requests: number;
  readonly uploads: number;
  readonly catalogMessages: number;
  readonly swaps: number;
  readonly sourceMessages: number;
}

export interface Proxies {
  readonly s3: S3Proxy;
  readonly catalog: Omit<PostgresProxy, "dropConnections">;
}

export interface Scene {
  readonly child: ChildProcess;
  readonly random: Random;
  readonly profile: Profile;
  readonly proxies: Proxies | undefined;
  /** Before the database that a pull reads. */
  readonly source: PostgresProxy | undefined;
  /** The local folder that the job writes to as it publishes its work. */
  readonly watched: string | undefined;
  /** Aborted when the command has ended. */
  readonly ended: AbortSignal;
  /** To be called when the fault strikes. */
  struck(): void;
}

export interface Fault {
  readonly name: string;
  readonly setups: readonly Setup[];
  /** Null: killed by the signal. */
  readonly exits: readonly (number | null)[];
  /** After it, the command cannot delete the files that it wrote, or must not. */
  readonly leavesOrphans?: boolean;
  /** It strikes only the jobs that have this. */
  readonly needs?: Feature;
  readonly env?: Record<string, string>;
  /** In blocks of 512 bytes. */
  fileSizeLimit?(random: Random): number;
  arm?(scene: Scene): void;
}

function remote(arm: (scene: Scene, proxies: Proxies) => void): Pick<Fault, "setups" | "arm"> {
  return { setups: ["remote"], arm: (scene) => scene.proxies && arm(scene, scene.proxies) };
}

export function isUpload({ method, headers }: S3Request): boolean {
  return method === "PUT" && headers["content-length"] !== "0";
}

/** Calls `strike` on one of the first `count` calls. */
function onOneOf(count: number, random: Random, strike: () => void): () => undefined {
  let left = random.below(count);
  return () => void (left-- === 0 && strike());
}

/** Most of a run's time is far from its commit, so half of the signals are aimed by the run's own activity. */
function signalFault(signal: NodeJS.Signals): Fault {
  return {
    name: signal,
    setups: ["local", "remote"],
    exits: signal === "SIGKILL" ? [0, null] : [0, 3, null],
    leavesOrphans: signal === "SIGKILL",
    arm({ child, random, profile, proxies, watched, ended, struck }) {
      const strike = () => void (child.kill(signal) && struck());
      const aim = random.pick(["time", "time", "activity", "commit"]);
      if (aim === "commit" && proxies && profile.swaps > 0) {
        const onSwap = onOneOf(profile.swaps, random, strike);
        proxies.catalog.inject = (text) => (SWAP.test(text) ? onSwap() : undefined);
      } else if (aim !== "time" && proxies) proxies.s3.inject = onOneOf(profile.s3Requests, random, strike);
      else if (aim !== "time" && watched) watch(watched, { signal: ended }, onOneOf(12, random, strike));
      else setTimeout(strike, profile.milliseconds * random.fraction()).unref();
    },
  };
}

/** Short, yet longer than a busy machine takes to answer. */
const STALL_SECONDS = "5";

const passingS3Faults = S3_FAULTS.map(
  (fault): Fault => ({
    name: `S3 ${fault}`,
    exits: [0],
    env: fault.startsWith("stall") ? { SCD2_S3_TIMEOUT: STALL_SECONDS } : {},
    ...remote(({ random, profile, struck }, { s3 }) => {
      const count = fault.startsWith("stall") ? 1 : 1 + random.below(3);
      const isTarget = fault === "flip" ? isUpload : () => true;
      let ahead = random.below(fault === "flip" ? profile.uploads : profile.s3Requests);
      s3.inject = inTurn(Array(count).fill(fault), (request) => {
        if (!isTarget(request) || ahead-- > 0) return false;
        struck();
        return true;
      });
    }),
  }),
);

function swapFault(name: string, fault: PostgresFault, staysDown: boolean): Fault {
  return {
    name,
    needs: "commit",
    exits: staysDown ? [3] : [0],
    leavesOrphans: staysDown,
    ...remote(({ random, profile, struck }, { catalog }) => {
      let ahead = random.below(profile.swaps);
      catalog.inject = (text) => {
        if (!SWAP.test(text) || ahead-- > 0) return undefined;
        catalog.inject = () => (staysDown ? "drop-before" : undefined);
        struck();
        return fault;
      };
    }),
  };
}

export const FAULTS: readonly Fault[] = [
  signalFault("SIGKILL"),
  signalFault("SIGINT"),
  signalFault("SIGTERM"),
  ...passingS3Faults,
  swapFault("connection lost before the swap", "drop-before", false),
  swapFault("connection lost after the swap", "drop-after", false),
  swapFault("catalog dies before the swap", "drop-before", true),
  swapFault("catalog dies after the swap", "drop-after", true),
  {
    name: "catalog dies at any moment",
    exits: [0, 3],
    leavesOrphans: true,
    ...remote(({ random, profile, struck }, { catalog }) => {
      catalog.inject = onOneOf(profile.catalogMessages, random, () => void catalog.close().then(struck));
    }),
  },
  {
    name: "S3 dies at any moment",
    exits: [0, 3],
    leavesOrphans: true,
    ...remote(({ random, profile, struck }, { s3 }) => {
      s3.inject = onOneOf(profile.s3Requests, random, () => void s3.close().then(struck));
    }),
  },
  {
    name: "source cut off at any moment",
    needs: "source",
    setups: ["local", "remote"],
    exits: [0, 3],
    arm({ random, profile, source, struck }) {
      const fault = random.pick(["drop-before", "truncate"] as const);
      let ahead = random.below(profile.sourceMessages);
      if (!source) return;
      source.inject = () => {
        if (ahead-- !== 0) return undefined;
        struck();
        return fault;
      };
    },
  },
  {
    // Unlike a small file system, `ulimit -f` needs no root. The limits range over the sizes of all files written.
    name: "full disk",
    setups: ["local", "local", "remote"],
    exits: [0, 3],
    fileSizeLimit: (random) => random.pick([0, 1, 2, 3, 4, 6, 8, 12, 16, 24]),
  },
];
