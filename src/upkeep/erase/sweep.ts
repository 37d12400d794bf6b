// Once the commit has landed, nothing in the table leads to the files that are to go. So they are listed in a file
// first, which is deleted last: whichever `erase` finds one finishes that work.
import { randomUUID } from "node:crypto";
import { basename } from "node:path/posix";
import { commitMetadata } from "../../catalog/commit.ts";
import type { Table } from "../../catalog/table.ts";
import { canonical, joinLocation } from "../../location.ts";
import type { Run } from "../../run/run.ts";
import { metadataFilesOf } from "../delete-files.ts";
import { isMetadataFile } from "../orphans.ts";
import { filesBeyond, filesInUse } from "../reachable.ts";
import { onLatest } from "../table.ts";

export function isJournal(location: string): boolean {
  return /\/scd2-erase-[0-9a-f-]{36}\.txt$/.test(location);
}

/** Every file of the table as it is, these orphans, and what earlier runs left undone. Those still in use will stay. */
export async function candidatesIn(run: Run, table: Table, orphans: readonly string[]): Promise<string[]> {
  const owned = run.catalog.serverOwns(table.metadata);
  if (owned === "all files") return [];
  const files = await filesBeyond(run.storage, table.metadata, new Set());
  for (const location of [...orphans, ...(owned === "nothing" ? metadataFilesOf(table) : [])]) {
    files.add(canonical(location));
  }
  for (const journal of orphans.filter(isJournal)) {
    const text = (await run.storage.read(journal)).toString();
    for (const location of text.split("\n").filter(Boolean)) files.add(location);
  }
  return [...files].filter((location) => owned === "nothing" || !isMetadataFile({ location }));
}

export function newJournal({ metadata }: Table): string {
  return joinLocation(metadata.location, "metadata", `scd2-erase-${randomUUID()}.txt`);
}

export async function writeJournal(run: Run, journal: string, candidates: readonly string[]): Promise<void> {
  if (candidates.length > 0) await run.storage.write(journal, Buffer.from(candidates.join("\n")));
}

/** Deletes the candidates that the table has no use for, and its metadata files before `committed`. Counts them. */
export async function sweep(
  run: Run,
  committed: Table,
  candidates: readonly string[],
  journal: string,
): Promise<number> {
  const owned = run.catalog.serverOwns(committed.metadata);
  if (owned === "all files") return 0;
  const earlier = owned === "nothing" ? metadataFilesOf(committed).slice(0, -1).map(canonical) : [];
  // By name alone, as with orphans: a live file's folder may have another spelling.
  const used = await onLatest(run, committed.name, async ({ metadata, metadataLocation = "" }) => {
    const files = [metadataLocation, ...(await filesInUse(run.storage, metadata))];
    return new Set(files.map((location) => basename(location)));
  });
  const unused = [...new Set([...candidates, ...earlier])].filter((location) => !used.has(basename(location)));
  const files = unused.filter((location) => !isJournal(location));
  await run.storage.remove(files);
  if (owned === "nothing") await unlog(run, committed, new Set(files));
  await run.storage.remove([...unused.filter(isJournal), journal]);
  return files.length;
}

/** No update shortens the metadata log, but a catalog that applies commits here extends that of the base it is given. */
function unlog(run: Run, { name }: Table, deleted: ReadonlySet<string>): Promise<void> {
  return onLatest(run, name, async (table) => {
    const { stored = table.metadata } = table;
    const log = stored["metadata-log"].filter((entry) => !deleted.has(canonical(entry["metadata-file"])));
    if (log.length === stored["metadata-log"].length) return;
    await commitMetadata(run, { ...table, stored: { ...stored, "metadata-log": log } }, stored);
  });
}
