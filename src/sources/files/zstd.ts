import { closeSync, openSync, readSync } from "node:fs";
import { codeOf } from "../../file-error.ts";
import { unpackZstd } from "../../zstd.ts";
import { damaged } from "./text/limits.ts";

const CHUNK_BYTES = 256 << 10;

export async function* unpackZstdFile(path: string, location: string): AsyncGenerator<Buffer> {
  const file = openSync(path, "r");
  function* chunks(): Generator<Buffer> {
    const bytes = Buffer.alloc(CHUNK_BYTES);
    for (let length = readSync(file, bytes); length > 0; length = readSync(file, bytes))
      yield bytes.subarray(0, length);
  }
  try {
    yield* unpackZstd(chunks());
  } catch (error) {
    throw codeOf(error) ? error : damaged("file", location, error);
  } finally {
    closeSync(file);
  }
}
