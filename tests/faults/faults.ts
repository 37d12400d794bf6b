import type { ChildProcess } from "node:child_process";
import { watch } from "node:fs";
import { inTurn, type PostgresFault, type PostgresProxy, S3_FAULTS, type S3Proxy, SWAP } from "../support/proxy.ts";
import type { Random } from "./random.ts";
import type { Setup } from "./site.ts";

/** What the job took when nothing went wrong. Moments are drawn from it. */
export interface Profile {
  readonly milliseconds: number;
  readonly s3Requests: number;
  readonly catalogMessages: number;
}

export interface Proxies {
  readonly s3: S3Proxy;
  readonly postgres: PostgresProxy;
}

export interface Scene {
  readonly child: ChildProcess;
  readonly random: Random;
  readonly profile: Profile;
  readonly proxies: Proxies | undefined;
  /** Where a local table's commits write. */
  readonly metadataFolder: string | undefined;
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
  /** It takes the catalog away for good, so waiting for it is pointless. */
  readonly endsCatalog?: boolean;
  /** It needs the job's profile, which costs one run without a fault. */
  readonly atRandomMoment?: boolean;
  readonly env?: Record<string, string>;
  /** In blocks of 512 bytes. */
  fileSizeLimit?(random: Random): number;
  arm?(scene: Scene): void;
}

function remote(arm: (scene: Scene, proxies: Proxies) => void): Pick<Fault, "setups" | "arm"> {
  return { setups: ["remote"], arm: (scene) => scene.proxies && arm(scene, scene.proxies) };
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
    atRandomMoment: true,
    arm({ child, random, profile, proxies, metadataFolder, ended, struck }) {
      const strike = () => void (child.kill(signal) && struck());
      const aim = random.pick(["time", "time", "activity", "commit"]);
      if (aim === "activity" && proxies) proxies.s3.inject = onOneOf(profile.s3Requests, random, strike);
      else if (aim === "commit" && proxies) proxies.postgres.inject = (text) => void (SWAP.test(text) && strike());
      else if (aim !== "time" && metadataFolder) watch(metadataFolder, { signal: ended }, onOneOf(12, random, strike));
      else setTimeout(strike, profile.milliseconds * random.fraction()).unref();
    },
  };
}

const passingS3Faults = S3_FAULTS.map(
  (fault): Fault => ({
    name: `S3 ${fault}`,
    exits: [0],
    atRandomMoment: true,
    env: fault.startsWith("stall") ? { SCD2_S3_TIMEOUT: "1" } : {},
    ...remote(({ random, profile, struck }, { s3 }) => {
      const count = fault.startsWith("stall") ? 1 : 1 + random.below(3);
      s3.inject = onOneOf(Math.max(1, profile.s3Requests - 1), random, () => {
        s3.inject = inTurn(Array(count).fill(fault));
        struck();
      });
    }),
  }),
);

function swapFault(name: string, fault: PostgresFault, staysDown: boolean): Fault {
  return {
    name,
    exits: staysDown ? [3] : [0],
    leavesOrphans: staysDown,
    endsCatalog: staysDown,
    ...remote(({ struck }, { postgres }) => {
      postgres.inject = (text) => {
        if (!SWAP.test(text)) return undefined;
        postgres.inject = () => (staysDown ? "drop-before" : undefined);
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
    atRandomMoment: true,
    exits: [0, 3],
    leavesOrphans: true,
    endsCatalog: true,
    ...remote(({ random, profile, struck }, { postgres }) => {
      postgres.inject = onOneOf(profile.catalogMessages, random, () => void postgres.close().then(struck));
    }),
  },
  {
    name: "S3 dies at any moment",
    atRandomMoment: true,
    exits: [0, 3],
    leavesOrphans: true,
    ...remote(({ random, profile, struck }, { s3 }) => {
      s3.inject = onOneOf(profile.s3Requests, random, () => void s3.close().then(struck));
    }),
  },
  {
    // Unlike a small file system, `ulimit -f` needs no root. The limits range over the sizes of all files written.
    name: "full disk",
    setups: ["local", "local", "remote"],
    exits: [0, 3],
    fileSizeLimit: (random) => random.pick([0, 1, 2, 3, 4, 6, 8, 12, 16, 24]),
  },
];
