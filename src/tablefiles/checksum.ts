import { open } from "node:fs/promises";
import { crc32 } from "node:zlib";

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
