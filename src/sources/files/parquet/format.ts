import { open } from "node:fs/promises";
import { DamagedFileError, encryptedFile } from "../../../engine/damage.ts";
import { fileError } from "../../../file-error.ts";
import type { TypedFormat } from "../format.ts";
import { readFooter } from "./footer.ts";
import { damagedColumn } from "./pages.ts";

/** Refuses a Parquet file that is encrypted, or whose pages fail their checksums. */
const toParquet: TypedFormat["toParquet"] = async (run, { path, location, localPath }, hints) => {
  const failed = (error: unknown): never => {
    throw run.signal.aborted ? error : fileError(error, "read", location);
  };
  const file = await open(path).catch(failed);
  try {
    const footer = await readFooter(file).catch(failed);
    if (!footer) return { path };
    if (footer.isEncrypted) throw encryptedFile(location);
    // A file that came with a local path is our own, or only the footer of one that a cluster reads.
    const rowGroups = localPath === undefined && run.config.verifyPages ? footer.rowGroups : [];
    const used = rowGroups.map((chunks) => chunks.filter(({ column }) => hints.uses?.(column) ?? true));
    const column = await damagedColumn(file, used, run.signal).catch(failed);
    if (column !== undefined) throw new DamagedFileError(location, `a page of "${column}" does not match its checksum`);
    return { path, hasOldBounds: footer.hasOldBounds, isFromSpark: footer.isFromSpark };
  } finally {
    await file.close();
  }
};

export const parquet: TypedFormat = {
  name: "Parquet",
  magic: /^PAR[1E][^ -~]/,
  extension: /\.(parquet|parq|pq)$/i,
  toParquet,
};
