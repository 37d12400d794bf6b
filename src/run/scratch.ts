import { createHash } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import { lstat, mkdir, mkdtemp, readdir, rm, utimes } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";

const FOLDER_NAME = /^scd2-run-([0-9a-f]{12})-(\d+)-\w{6}$/;
const HEARTBEAT_MS = 60_000;
const ABANDONED_AFTER_MS = 24 * 3_600_000;

export interface Scratch {
  readonly folder: string;
  /** A fresh path. Nothing exists there yet. */
  path(suffix: string): string;
  remove(): Promise<void>;
}

/** Makes the run's private folder, and removes those that dead runs left beside it. */
export async function openScratch(tempDir: string): Promise<Scratch> {
  const machine = machineTag();
  await mkdir(tempDir, { recursive: true });
  // First, since what a killed run left may be what fills the disk.
  await removeAbandoned(tempDir, machine);
  // mkdtemp gives the folder mode 0700.
  const folder = await mkdtemp(join(tempDir, `scd2-run-${machine}-${process.pid}-`));
  const heartbeat = setInterval(() => utimes(folder, new Date(), new Date()).catch(() => {}), HEARTBEAT_MS).unref();
  let paths = 0;
  return {
    folder,
    path: (suffix) => join(folder, `${paths++}${suffix}`),
    async remove() {
      clearInterval(heartbeat);
      await rm(folder, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}

/**
 * A process id means something only on the machine, boot and container that issued it. Runs from anywhere else are
 * known to be dead by their heartbeat alone.
 */
async function removeAbandoned(tempDir: string, machine: string): Promise<void> {
  for (const name of await readdir(tempDir).catch(() => [])) {
    const [, owner, pid] = FOLDER_NAME.exec(name) ?? [];
    if (owner === undefined) continue;
    const folder = join(tempDir, name);
    try {
      const info = await lstat(folder);
      if (!info.isDirectory() || info.uid !== (process.getuid?.() ?? info.uid)) continue;
      const dead = (owner === machine && !isRunning(Number(pid))) || Date.now() - info.mtimeMs > ABANDONED_AFTER_MS;
      if (dead) await rm(folder, { recursive: true, force: true });
    } catch {
      // Another run is removing it too, or the next one will.
    }
  }
}

function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

function machineTag(): string {
  const hash = createHash("sha256").update(hostname());
  try {
    hash.update(readlinkSync("/proc/self/ns/pid")).update(readFileSync("/proc/sys/kernel/random/boot_id"));
  } catch {
    // Not Linux: one host has one space of process ids.
  }
  return hash.digest("hex").slice(0, 12);
}
