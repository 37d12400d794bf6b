// A folder has no atomic commit. So an export keeps a journal there, by which the next one repairs it after a crash.
import { basename } from "node:path/posix";
import { Scd2Error } from "../errors.ts";
import { joinLocation } from "../location.ts";
import { isUnfinished } from "../storage/local.ts";
import type { Storage } from "../storage/storage.ts";
import type { FoundFile } from "./contents.ts";

export const SUCCESS = "_SUCCESS";

const JOURNAL_NAME = /^_scd2_export_([0-9a-f-]{36})\.json$/;

export interface Journal {
  /** Is in the name of each of its files. */
  readonly id: string;
  /** Which rows were asked for. An export with the same request is a rerun. */
  readonly request: string;
  /** Set once all its files are written: the version of each file that they replace, by path. */
  readonly replaces?: Readonly<Record<string, string>>;
}

/** What interrupted exports have left, and the files that are none of that. */
export interface Leftovers {
  readonly journals: readonly Journal[];
  /** Half an export, or what a whole one had yet to remove. */
  readonly debris: readonly FoundFile[];
  /** Earlier runs of this request that wrote all their files. These may be the only copy, so they go last. */
  readonly reruns: readonly Journal[];
  readonly superseded: readonly FoundFile[];
  readonly others: readonly FoundFile[];
}

export function journalLocation(root: string, { id }: Journal): string {
  return joinLocation(root, `_scd2_export_${id}.json`);
}

/** Undefined for a file that is no journal. */
export function journalIdOf({ path }: FoundFile): string | undefined {
  return JOURNAL_NAME.exec(path)?.[1];
}

export function writeJournal(storage: Storage, root: string, journal: Journal): Promise<void> {
  return storage.write(journalLocation(root, journal), Buffer.from(`${JSON.stringify(journal)}\n`));
}

async function readJournal(storage: Storage, file: FoundFile): Promise<Journal> {
  const text = (await storage.read(file.location)).toString();
  try {
    const journal: Journal = JSON.parse(text);
    if (journal.id === journalIdOf(file)) return journal;
  } catch {
    // Refused below.
  }
  throw new Scd2Error(
    "refused",
    `${file.location}, the record of an interrupted export, is damaged. ` +
      `Delete it and every file with ${journalIdOf(file)} in its name, then run that export again.`,
  );
}

export async function findLeftovers(
  storage: Storage,
  files: readonly FoundFile[],
  request: string,
): Promise<Leftovers> {
  const journals = await Promise.all(files.filter(journalIdOf).map((file) => readJournal(storage, file)));
  const succeeded = files.some(({ path }) => path === SUCCESS);
  // An export stands once it may have removed a file, or has told readers that it is whole.
  const stands = ({ replaces }: Journal): boolean =>
    replaces !== undefined && (succeeded || Object.keys(replaces).length > 0);
  const undone = journals.filter((journal) => !stands(journal));
  const reruns = journals.filter((journal) => stands(journal) && journal.request === request);

  const isOf = (owners: readonly Journal[], { path, linked }: FoundFile): boolean =>
    !linked && owners.some(({ id }) => basename(path).startsWith("part-") && basename(path).includes(id));
  const isDebris = (file: FoundFile): boolean =>
    isOf(undone, file) ||
    journals.some(({ replaces }) => replaces?.[file.path] === file.version) ||
    (journals.length > 0 && !file.linked && isUnfinished(basename(file.path)));
  const rest = files.filter((file) => !isDebris(file));
  return {
    journals,
    debris: files.filter(isDebris),
    reruns,
    superseded: rest.filter((file) => isOf(reruns, file)),
    others: rest.filter((file) => !isOf(reruns, file)),
  };
}
