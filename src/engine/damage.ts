import { existsSync } from "node:fs";
import { Scd2Error } from "../errors.ts";
import { MissingFileError } from "../storage/storage.ts";
import type { Session } from "./engine.ts";
import { StatementError } from "./session.ts";
import { quoteText, readParquet } from "./sql.ts";

export interface Suspect {
  readonly path: string;
  readonly location: string;
  /** The only columns whose bytes were fetched. */
  readonly columns?: readonly string[];
}

export class DamagedFileError extends Scd2Error {
  readonly location: string;

  constructor(location: string, reason: string) {
    super("refused", `The file ${location} is damaged, or is not Parquet. Replace it with a whole copy. (${reason})`);
    this.location = location;
  }
}

/** Runs work that reads these files. The engine seldom says which one failed it, so they are then tried one by one. */
export async function blamingFiles<T>(session: Session, files: readonly Suspect[], work: () => Promise<T>): Promise<T> {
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
        throw new DamagedFileError(file.location, failure.reason.replaceAll(file.path, file.location));
      });
    }
    throw error;
  }
}
