import { accessSync, constants, statfsSync } from "node:fs";
import { tmpdir } from "node:os";

const IN_MEMORY = "/dev/shm";
/** A container's has 64 MB unless it is given more. */
const MIN_FREE_BYTES = 2e9;

/** A folder in memory if there is a roomy one: each commit syncs several files, which on a disk is a wait. */
export function fastTmpdir(): string {
  try {
    accessSync(IN_MEMORY, constants.W_OK);
    const { bavail, bsize } = statfsSync(IN_MEMORY);
    return bavail * bsize >= MIN_FREE_BYTES ? IN_MEMORY : tmpdir();
  } catch {
    return tmpdir();
  }
}
