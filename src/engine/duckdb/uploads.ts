import { randomUUID } from "node:crypto";
import pLimit from "p-limit";
import { CommitUnknownError } from "../../catalog/commit.ts";
import { allFinished } from "../../collections.ts";
import { newDataLocation } from "../../iceberg/layout.ts";
import { specById } from "../../iceberg/metadata.ts";
import { contentBytes, isVector } from "../../iceberg/position-deletes.ts";
import { dataFolder } from "../../iceberg/properties.ts";
import type { DataFile, TableMetadata } from "../../iceberg/types.ts";
import { FILES_AT_ONCE } from "../../storage/storage.ts";
import type { EngineContext } from "../context.ts";
import { checksumOf, checksumSuffix } from "./checksum.ts";
import { conforming } from "./conform.ts";

/** Writers wait while more than this lies in the scratch folder, unsent. */
const WAITING_BYTES = 256 << 20;
const WAITING_FILES = 64;

/** Moves finished files from the scratch folder into a table, while the engine writes the next ones. */
export interface Uploads {
  /** Returns once there is room for more. */
  add(files: readonly DataFile[]): Promise<void>;
  /** The entries of all files added so far, at their locations in the table. */
  finished(): Promise<DataFile[]>;
}

/** Runs work that ends with its commit. If it fails, its files are removed, unless the commit may have landed. */
export async function withUploads<T>(
  run: EngineContext,
  metadata: TableMetadata,
  work: (uploads: Uploads) => Promise<T>,
): Promise<T> {
  const limit = pLimit(FILES_AT_ONCE);
  const oneAtATime = pLimit(1);
  const locations: string[] = [];
  const transfers: Promise<DataFile>[] = [];
  const running = new Set<Promise<unknown>>();
  const failures: unknown[] = [];
  let waitingBytes = 0;

  /** By local path. The vectors of one Puffin file share its transfer. */
  const puffins = new Map<string, Promise<string>>();

  async function moveIn(path: string, location: string): Promise<string> {
    locations.push(location);
    await run.storage.moveIn(path, location);
    return location;
  }

  async function uploadVector(vector: DataFile): Promise<DataFile> {
    if (failures.length > 0) throw failures[0];
    const path = vector.file_path;
    const transfer = puffins.get(path) ?? moveIn(path, `${dataFolder(metadata)}/${randomUUID()}-deletes.puffin`);
    puffins.set(path, transfer);
    return { ...vector, file_path: await transfer };
  }

  async function upload(written: DataFile): Promise<DataFile> {
    if (isVector(written)) return uploadVector(written);
    const file = await oneAtATime(() => {
      if (failures.length > 0) throw failures[0];
      return conforming(run, metadata, written);
    });
    const suffix = (file.content === 0 ? "" : "-deletes") + checksumSuffix(await checksumOf(file.file_path));
    const location = newDataLocation(metadata, specById(metadata, file.spec_id), file.partition, suffix);
    return { ...file, file_path: await moveIn(file.file_path, location) };
  }

  async function add(files: readonly DataFile[]): Promise<void> {
    for (const file of files) {
      waitingBytes += contentBytes(file);
      const transfer = limit(upload, file);
      const settled = transfer
        .catch((error) => failures.push(error))
        .finally(() => {
          waitingBytes -= contentBytes(file);
          running.delete(settled);
        });
      transfers.push(transfer);
      running.add(settled);
      while (waitingBytes > WAITING_BYTES || running.size > WAITING_FILES) await Promise.race(running);
    }
    if (failures.length > 0) throw failures[0];
  }

  try {
    return await work({ add, finished: () => allFinished(transfers) });
  } catch (error) {
    failures.push(error);
    await Promise.all(running);
    // What cannot be removed now is an orphan, which maintain removes later.
    if (!(error instanceof CommitUnknownError)) await run.storage.remove(locations).catch(() => undefined);
    throw error;
  }
}
