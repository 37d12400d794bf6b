import { readFileSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";

const MAX_DEFAULT_MEMORY_BYTES = 4e9;
/** The rest is for Node, for buffers that the engine does not count, and for the page cache. */
const MEMORY_SHARE = 0.5;

export function defaultMemoryBytes(): number {
  const usable = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  return Math.min(MAX_DEFAULT_MEMORY_BYTES, Math.floor(usable * MEMORY_SHARE));
}

/** Node 20 counts the host's cores even where a container's quota allows fewer. */
export function defaultThreads(): number {
  return Math.min(availableParallelism(), Math.ceil(cpuQuota() ?? Number.POSITIVE_INFINITY));
}

function cpuQuota(): number | undefined {
  const [quota, period] = readControl("cpu.max")?.split(" ") ?? [
    readControl("cpu/cpu.cfs_quota_us"),
    readControl("cpu/cpu.cfs_period_us"),
  ];
  const cores = Number(quota) / Number(period);
  return cores > 0 ? cores : undefined;
}

function readControl(name: string): string | undefined {
  try {
    return readFileSync(`/sys/fs/cgroup/${name}`, "utf8");
  } catch {
    return undefined;
  }
}
