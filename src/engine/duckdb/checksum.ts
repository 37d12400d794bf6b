import { open } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { mapInPool } from "../../collections.ts";
import { FILES_AT_ONCE, MissingFileError } from "../../storage/storage.ts";
import { DamagedFileError, type Suspect } from "../damage.ts";

// The engine writes no page checksums, so a file's name carries one for all of it.

const BUFFER_BYTES = 1 << 20;

/** The CRC-32 of a local file, as eight hex digits. */
export async function checksumOf(path: string): Promise<string> {
  const file = await open(path);
  try {
    const buffer = Buffer.allocUnsafe(Math.min(BUFFER_BYTES, (await file.stat()).size));
    let crc = 0;
    for (;;) {
      const { bytesRead } = await file.read(buffer);
      if (bytesRead === 0) return crc.toString(16).padStart(8, "0");
      crc = crc32(buffer.subarray(0, bytesRead), crc);
    }
  } finally {
    await file.close();
  }
}

export function checksumSuffix(checksum: string): string {
  return `-c${checksum}`;
}

/** Undefined for a file that another engine wrote. */
export function checksumInName(location: string): string | undefined {
  return /[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}.*-c([0-9a-f]{8})\.parquet$/.exec(
    location.split("/").at(-1) ?? "",
  )?.[1];
}

/** For files that are about to be copied: damage that still decodes must not get a fresh checksum. */
export async function refuseChangedBytes(files: readonly Suspect[]): Promise<void> {
  const verify = async ({ path, location }: Suspect): Promise<void> => {
    const expected = checksumInName(location);
    if (expected === undefined) return;
    const actual = await checksumOf(path).catch((error: NodeJS.ErrnoException) => {
      throw error.code === "ENOENT" ? new MissingFileError(location) : error;
    });
    if (actual !== expected) throw new DamagedFileError(location, "its bytes do not match the checksum in its name");
  };
  await mapInPool(files, FILES_AT_ONCE, verify);
}
