import { open } from "node:fs/promises";
import { DamagedFileError } from "../engine/damage.ts";
import type { Shape } from "../engine/footers.ts";
import { Scd2Error } from "../errors.ts";
import type { Run } from "../run/run.ts";
import { fileError } from "../storage/file-error.ts";
import type { SourceFile } from "./list.ts";
import type { SourceHints } from "./options.ts";
import { type Footer, readFooter } from "./parquet-footer.ts";
import { damagedColumn } from "./parquet-pages.ts";

export type ParquetTraits = Partial<Pick<Footer, "hasOldBounds" | "isFromSpark">>;

export function encryptedFile(location: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `The file ${location} is encrypted Parquet, which is not supported. Have its writer save it without encryption.`,
  );
}

/** Refuses a Parquet file that is encrypted, or whose pages fail their checksums. */
export async function inspectParquet(
  run: Run,
  { path, location, localPath }: SourceFile & { readonly path: string },
  hints: SourceHints,
): Promise<ParquetTraits> {
  const failed = (error: unknown): never => {
    throw run.signal.aborted ? error : fileError(error, "read", location);
  };
  const file = await open(path).catch(failed);
  try {
    const footer = await readFooter(file).catch(failed);
    if (!footer) return {};
    if (footer.isEncrypted) throw encryptedFile(location);
    // A file that came with a local path is our own, or only the footer of one that a cluster reads.
    const rowGroups = localPath === undefined && run.config.verifyPages ? footer.rowGroups : [];
    const used = rowGroups.map((chunks) => chunks.filter(({ column }) => hints.uses?.(column) ?? true));
    const column = await damagedColumn(file, used, run.signal).catch(failed);
    if (column !== undefined) throw new DamagedFileError(location, `a page of "${column}" does not match its checksum`);
    return { hasOldBounds: footer.hasOldBounds, isFromSpark: footer.isFromSpark };
  } finally {
    await file.close();
  }
}

/** The columns that may have digits below a microsecond which the engine cannot see. Spark writes no such digits. */
export function namesWithCutNanos(shape: Shape, isFromSpark: boolean): string[] {
  const within = (inner: Shape): string[] => namesWithCutNanos(inner, isFromSpark);
  if (shape.kind === "struct") return shape.fields.flatMap(within);
  const inner = shape.kind === "list" ? [shape.element] : shape.kind === "map" ? [shape.key, shape.value] : [];
  const cuts =
    shape.kind === "leaf" ? shape.cutsNanos || (shape.int96 && !isFromSpark) : inner.flatMap(within).length > 0;
  return cuts ? [shape.name] : [];
}
