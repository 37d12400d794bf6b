// Standard input as a source. It is copied to the scratch folder, so that a load can start again after a conflict.

import { createHash } from "node:crypto";
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { Scd2Error } from "../errors.ts";
import { fileError } from "../file-error.ts";
import type { Run } from "../run/run.ts";
import type { SourceListing } from "./list.ts";

export const STDIN = "-";
const LOCATION = "(standard input)";

/** It can be read only once. */
const listings = new WeakMap<Run, Promise<SourceListing>>();

async function copyStdin(run: Run): Promise<SourceListing> {
  if (run.engine.copyFooter) {
    throw new Scd2Error(
      "usage",
      "A cluster cannot read standard input. Save it as a file, or run this without --engine spark.",
    );
  }
  if (process.stdin.isTTY) throw new Scd2Error("usage", "The source - is standard input. Pipe a file into it.");
  const copyPath = run.scratchPath(".stdin");
  const hash = createHash("sha256");
  let size = 0;
  async function* hashed(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const bytes of chunks) {
      hash.update(bytes);
      size += bytes.length;
      yield bytes;
    }
  }
  if (!process.stdin.readableEnded) {
    await pipeline(process.stdin, hashed, createWriteStream(copyPath), { signal: run.signal }).catch(
      (error: unknown) => {
        run.signal.throwIfAborted();
        throw fileError(error, "write", copyPath);
      },
    );
  }
  if (size === 0) throw new Scd2Error("refused", "Standard input is empty. Check the command that writes to it.");
  const file = { location: LOCATION, copyPath, size, modifiedMs: 0, version: hash.digest("hex"), folderValues: [] };
  return { location: LOCATION, files: [file] };
}

/** One file, whose version is the hash of its bytes. */
export function listStdin(run: Run): Promise<SourceListing> {
  const listing = listings.get(run) ?? copyStdin(run);
  listings.set(run, listing);
  return listing;
}
