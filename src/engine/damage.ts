import { existsSync } from "node:fs";
import { Scd2Error } from "../errors.ts";
import { MissingFileError } from "../storage/storage.ts";
import { type Session, StatementError } from "./session.ts";
import { quoteText, readParquet } from "./sql.ts";

export interface Suspect {
  readonly path: string;
  readonly location: string;
  /** The only columns whose bytes were fetched. */
  readonly columns?: readonly string[];
}

function formatOf(location: string, reason: string): string {
  return /\.orc$/i.test(location) || reason.includes("org.apache.orc") ? "ORC" : "Parquet";
}

export class DamagedFileError extends Scd2Error {
  readonly location: string;

  constructor(location: string, reason: string, format: string = formatOf(location, reason)) {
    super("refused", `The file ${location} is damaged, or is not ${format}. Replace it with a whole copy. (${reason})`);
    this.location = location;
  }
}

export function encryptedFile(location: string): Scd2Error {
  return new Scd2Error(
    "refused",
    `The file ${location} is encrypted Parquet, which is not supported. Have its writer save it without encryption.`,
  );
}

/** Parts of the format that the engine lacks, by its words for them. */
const UNSUPPORTED: readonly (readonly [reason: RegExp, what: string, remedy: string])[] = [
  [/Unsupported compression codec "LZ4"/, "Hadoop's LZ4 compression", "with zstd, snappy or LZ4_RAW"],
  [/Unsupported compression codec "LZO"/, "LZO compression", "with zstd or snappy"],
  [/BYTE_STREAM_SPLIT encoding is only/, "BYTE_STREAM_SPLIT on other columns than floats", "without that encoding"],
];

function unreadableFile(location: string, reason: string): Scd2Error {
  const [, what, remedy] = UNSUPPORTED.find(([pattern]) => pattern.test(reason)) ?? [];
  if (what === undefined) return new DamagedFileError(location, reason);
  return new Scd2Error(
    "refused",
    `The file ${location} uses ${what}, which is not supported. Write it again ${remedy}.`,
  );
}

/** Runs work that reads these files. The engine seldom says which one failed it, so they are then tried one by one. */
export async function namingDamage<T>(session: Session, files: readonly Suspect[], work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof StatementError)) throw error;
    const missing = files.find((file) => !existsSync(file.path));
    if (missing) throw new MissingFileError(missing.location);
    const named = files.filter((file) => error.reason.includes(file.path));
    for (const file of new Set([...named, ...files])) {
      const columns = file.columns
        ? `*COLUMNS(lambda name: name IN [${file.columns.map(quoteText).join(", ")}])`
        : "*COLUMNS(*)";
      await session.run(`SELECT max(hash(${columns})) FROM ${readParquet([file.path])}`).catch((failure: unknown) => {
        if (!(failure instanceof StatementError)) throw failure;
        // The columns were renamed since the file was written, so it could not be tried.
        if (failure.reason.startsWith("Binder")) return;
        throw unreadableFile(file.location, failure.reason.replaceAll(file.path, file.location));
      });
    }
    throw error;
  }
}
