import { randomUUID } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { mkdir, open, rename, rm, rmdir, stat, unlink, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { required } from "../errors.ts";
import { codeOf, fileError, isAbsent } from "../file-error.ts";
import { localPathOf } from "../location.ts";
import type { Backend, Meter } from "./backend.ts";
import { listLocal, statLocal } from "./local-list.ts";
import { throwIfStopped } from "./stopped.ts";
import { type ByteRange, MissingFileError } from "./storage.ts";

const COPY_BUFFER_BYTES = 4 << 20;
const MAX_READ_BYTES = 1 << 30;

export function openLocal(meter: Meter, signal: AbortSignal): Backend {
  function begin(location: string): string {
    throwIfStopped(signal);
    meter.requests += 1;
    return pathOf(location);
  }

  async function writing(path: string, work: () => Promise<number>): Promise<void> {
    try {
      const folder = dirname(path);
      const firstCreated = await mkdir(folder, { recursive: true });
      const size = await work();
      meter.bytesWritten += size;
      await syncFolders(folder, firstCreated === undefined ? folder : dirname(firstCreated));
    } catch (error) {
      throwIfStopped(signal);
      throw fileError(error, "write", path);
    }
  }

  return {
    stat: async (location) => statLocal(begin(location)),

    async *list(folder) {
      for await (const file of listLocal(begin(folder))) {
        throwIfStopped(signal);
        yield file;
      }
    },

    async read(location, range) {
      const path = begin(location);
      const bytes = await readRange(path, range).catch((error: unknown) => {
        throw isAbsent(error) || codeOf(error) === "EISDIR"
          ? new MissingFileError(location)
          : fileError(error, "read", path);
      });
      meter.bytesRead += bytes.length;
      return bytes;
    },

    async download(location, localPath) {
      const path = begin(location);
      const file = await statLocal(path);
      if (!file) throw new MissingFileError(location);
      try {
        await copy(path, localPath, signal);
      } catch (error) {
        await discard(localPath);
        throwIfStopped(signal);
        throw fileError(error, `copy ${path} to`, localPath);
      }
      meter.bytesRead += file.size;
    },

    async write(location, bytes) {
      const path = begin(location);
      await writing(path, async () => {
        await publish(path, (temporary) => writeFile(temporary, bytes));
        return bytes.length;
      });
    },

    async moveIn(localPath, location) {
      const path = begin(location);
      await writing(path, async () => {
        const [source, folder] = await Promise.all([stat(localPath), stat(dirname(path))]);
        if (source.dev !== folder.dev || !(await tryRename(localPath, path))) {
          await publish(path, (temporary) => copy(localPath, temporary, signal));
          await unlink(localPath);
        }
        return source.size;
      });
    },

    async remove(locations) {
      for (const path of locations.map(pathOf)) {
        meter.requests += 1;
        await unlink(path).catch((error: unknown) => {
          if (!isAbsent(error)) throw fileError(error, "delete", path);
        });
      }
    },

    close(): void {},
  };
}

function pathOf(location: string): string {
  return resolve(required(localPathOf(location), "a local location"));
}

async function readRange(path: string, range: ByteRange | undefined): Promise<Buffer> {
  const file = await open(path);
  try {
    if (!range) return await file.readFile();
    const { size } = await file.stat();
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(range.length, size - range.offset)));
    let filled = 0;
    while (filled < bytes.length) {
      const length = Math.min(bytes.length - filled, MAX_READ_BYTES);
      const { bytesRead } = await file.read(bytes, filled, length, range.offset + filled);
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return bytes.subarray(0, filled);
  } finally {
    await file.close();
  }
}

/** Streamed, because `copyFile` cannot be stopped halfway. */
function copy(from: string, to: string, signal: AbortSignal): Promise<void> {
  return pipeline(createReadStream(from, { highWaterMark: COPY_BUFFER_BYTES }), createWriteStream(to), { signal });
}

/** Whether a name is that of a file which was still being written. */
export function isUnfinished(name: string): boolean {
  return /^\.[0-9a-f-]{36}\.tmp$/.test(name);
}

/** The file gets its name only when all its bytes are on the disk. */
async function publish(path: string, fill: (temporary: string) => Promise<void>): Promise<void> {
  const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
  try {
    await fill(temporary);
    await sync(temporary);
    await rename(temporary, path);
  } catch (error) {
    await discard(temporary);
    throw error;
  }
}

/** False between two mounts of one device, which `stat` cannot tell apart. */
async function tryRename(from: string, to: string): Promise<boolean> {
  await sync(from);
  try {
    await rename(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === "EXDEV") return false;
    throw error;
  }
}

/** A new name survives a power cut only once its folder is synced, and so for each new folder above it. */
async function syncFolders(deepest: string, highest: string): Promise<void> {
  await sync(deepest).catch((error: unknown) => {
    // Some network file systems cannot sync a folder.
    if (!["EINVAL", "ENOTSUP"].includes(codeOf(error))) throw error;
  });
  if (deepest.length > highest.length) await syncFolders(dirname(deepest), highest);
}

async function sync(path: string): Promise<void> {
  const file = await open(path);
  try {
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Cleans up after a failure, which a second one must not hide. */
export async function discard(path: string): Promise<void> {
  await rm(path, { force: true }).catch(() => undefined);
}

/** Removes the folders below `root` that these files have left empty. S3 has no folders. */
export async function removeEmptyFolders(root: string, locations: readonly string[]): Promise<void> {
  const top = localPathOf(root);
  if (top === undefined) return;
  for (let folder of new Set(locations.map((location) => dirname(pathOf(location))))) {
    try {
      for (; folder.length > top.length; folder = dirname(folder)) await rmdir(folder);
    } catch {
      // It still holds something.
    }
  }
}
