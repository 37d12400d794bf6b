// A folder has no atomic commit. So an export keeps a journal there, by which the next one repairs it after a crash.
import { randomUUID } from "node:crypto";
import { basename } from "node:path/posix";
import { messageOf, Scd2Error } from "../errors.ts";
import { joinLocation } from "../location.ts";
import type { Run } from "../run/run.ts";
import { isUnfinished, removeEmptyFolders } from "../storage/local.ts";
import { openStorage } from "../storage/open.ts";
import type { Storage } from "../storage/storage.ts";
import { type FoundFile, isNamedByEngine, listFolder } from "./contents.ts";
import type { Compression, FileFormat } from "./options.ts";
import type { Writing } from "./write.ts";

const SUCCESS = "_SUCCESS";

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

function journalLocation(root: string, { id }: Journal): string {
  return joinLocation(root, `_scd2_export_${id}.json`);
}

/** Undefined for a file that is no journal. */
function journalIdOf({ path }: FoundFile): string | undefined {
  return JOURNAL_NAME.exec(path)?.[1];
}

function writeJournal(storage: Storage, root: string, journal: Journal): Promise<void> {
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

export interface Publication {
  readonly root: string;
  readonly request: string;
  readonly format: FileFormat;
  /** The folder as the export found it. */
  readonly listing: readonly FoundFile[];
  readonly leftovers: Leftovers;
  /** The files to remove once the new ones are written. */
  readonly replaced: readonly FoundFile[];
}

const ENDINGS: Readonly<Record<Compression, string>> = {
  snappy: ".snappy",
  zstd: ".zstd",
  gzip: ".gz",
  zlib: ".zlib",
  none: "",
};
const RESTORE_WITHIN_MS = 5000;

/** Puts the files that `write` delivers in place of the replaced ones. After a crash at any step, a rerun repairs. */
export async function publish(
  run: Run,
  { root, request, format, listing, leftovers, replaced }: Publication,
  write: (deliver: Writing["deliver"]) => Promise<void>,
): Promise<{ added: number; bytes: number }> {
  const { storage } = run;
  const { journals, debris, reruns, others } = leftovers;
  const journal: Journal = { id: randomUUID(), request };
  const success = joinLocation(root, SUCCESS);
  const locate = (each: Journal): string => journalLocation(root, each);
  const added: string[] = [];
  let bytes = 0;

  // What passed for debris may be the files of an export that was running, and has finished since.
  if (stateOf(await listFolder(storage, root)) !== stateOf(listing)) throw changedMeanwhile(root);
  await removeFiles(storage, root, locationsOf(debris));
  await storage.remove(journals.filter((each) => !reruns.includes(each)).map(locate));
  try {
    await writeJournal(storage, root, journal);
    await storage.remove([success]);
    await write((file, folder) => {
      const name = `part-${String(added.length).padStart(5, "0")}-${journal.id}${ENDINGS[format.compression]}.${format.name}`;
      const location = joinLocation(root, folder + name);
      added.push(location);
      bytes += file.bytes;
      return storage.moveIn(file.path, location);
    });
    await refuseRivals(storage, root, listing, [locate(journal), ...added]);
  } catch (error) {
    const undo = async (): Promise<void> => {
      await removeFiles(storage, root, added);
      await storage.remove([locate(journal)]);
      if (others.some(({ path }) => path === SUCCESS)) await restoreSuccess(run, root);
    };
    // What cannot be undone now stays in the journal.
    await undo().catch(() => undefined);
    throw error;
  }

  await run.stage("finish", async () => {
    const replaces = Object.fromEntries(replaced.map(({ path, version }) => [path, version]));
    await writeJournal(storage, root, { ...journal, replaces });
    await removeFiles(storage, root, locationsOf(replaced));
    await storage.remove(reruns.map(locate));
    await storage.write(success, Buffer.alloc(0));
    await storage.remove([locate(journal)]).catch((error: unknown) => {
      // The journal may be gone all the same, and then an append would add its rows twice.
      throw new Scd2Error(
        "service",
        `${messageOf(error)}\nThe export itself is whole. Run it again only if ${locate(journal)} is still there.`,
      );
    });
  });
  return { added: added.length, bytes };
}

function locationsOf(files: readonly FoundFile[]): string[] {
  return files.map(({ location }) => location);
}

async function removeFiles(storage: Storage, root: string, locations: readonly string[]): Promise<void> {
  await storage.remove(locations);
  await removeEmptyFolders(root, locations);
}

function isOfAWriter(file: FoundFile): boolean {
  return journalIdOf(file) !== undefined || isNamedByEngine(file.path);
}

function stateOf(files: readonly FoundFile[]): string {
  const lines = files.filter(isOfAWriter).map(({ path, version }) => `${version} ${path}`);
  return lines.sort().join("\n");
}

/** A second export adds files of its own, and removes those of a running one, which it takes for interrupted. */
async function refuseRivals(
  storage: Storage,
  root: string,
  listing: readonly FoundFile[],
  written: readonly string[],
): Promise<void> {
  const present = new Set(locationsOf((await listFolder(storage, root)).filter(isOfAWriter)));
  const known = new Set([...locationsOf(listing), ...written]);
  if (written.every((location) => present.has(location)) && [...present].every((location) => known.has(location)))
    return;
  throw changedMeanwhile(root);
}

function changedMeanwhile(root: string): Scd2Error {
  return new Scd2Error(
    "service",
    `Another export or job changed ${root} meanwhile, so nothing was exported. Run this again once that has ended.`,
  );
}

/** On a storage of its own, since the run's takes no writes once it is stopped. */
async function restoreSuccess(run: Run, root: string): Promise<void> {
  const storage = openStorage(run.config.s3, AbortSignal.timeout(RESTORE_WITHIN_MS));
  try {
    if ((await listFolder(storage, root)).some(journalIdOf)) return;
    await storage.write(joinLocation(root, SUCCESS), Buffer.alloc(0));
  } finally {
    storage.close();
  }
}
