// Where a key may be outside a table's live rows: in other snapshots, in manifests' bounds, and in orphans.
import { basename } from "node:path/posix";
import { mapInPool } from "../../collections.ts";
import { countRows } from "../../engine/session.ts";
import { nameList } from "../../engine/sql.ts";
import { literal } from "../../engine/types.ts";
import { Scd2Error } from "../../errors.ts";
import { decodeAvro } from "../../iceberg/avro.ts";
import { decoding } from "../../iceberg/damaged.ts";
import { mayHoldLiveFiles, readManifestList } from "../../iceberg/manifest-list.ts";
import { CONCURRENT_REQUESTS, readManifests, Status } from "../../iceberg/manifest-reader.ts";
import type { PrimitiveType, Snapshot, TableMetadata } from "../../iceberg/types.ts";
import { decodeValue } from "../../iceberg/values.ts";
import type { Run } from "../../run/run.ts";
import { isUnfinished } from "../../storage/local.ts";
import type { StoredFile } from "../../storage/storage.ts";
import { mayHold, type Probe } from "./probe.ts";

type Bounds = readonly { readonly key: number; readonly value: Buffer }[] | null | undefined;

/** A manifest's entry as it is stored, whatever its status. */
interface Mention {
  readonly status: number;
  readonly data_file: {
    readonly content?: number;
    readonly file_path: string;
    readonly lower_bounds: Bounds;
    readonly upper_bounds: Bounds;
  };
}

/** For `catch`, where a missing or damaged file is no failure. */
function ifUnreadable<T>(value: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof Scd2Error && error.kind === "refused") return value;
    throw error;
  };
}

async function mentionsIn({ storage }: Run, location: string): Promise<Mention[]> {
  const bytes = await storage.read(location);
  const records = await decoding("manifest", location, () => decodeAvro<Partial<Mention>>(bytes, location));
  return records.filter((record): record is Mention => record.data_file !== undefined);
}

/** The files that entries name. Where such a file is gone, only its bounds are left to tell. */
async function mentionsKey(
  run: Run,
  probe: Probe,
  metadata: TableMetadata,
  entries: readonly Mention[],
): Promise<boolean> {
  const files = entries.map((entry) => entry.data_file).filter(({ content }) => content !== 1);
  const unknown = new Set(files.map((file) => file.file_path).filter((path) => probe.verdictOn(path) === undefined));
  const stored = await mapInPool([...unknown], CONCURRENT_REQUESTS, async (location) => {
    const file = await run.storage.stat(location);
    if (!file) probe.record(location, "missing");
    return file ? [{ ...file, location }] : [];
  });
  await probe.examineStrays(metadata, stored.flat());
  if (files.some((file) => mayHold(probe.verdictOn(file.file_path)))) return true;

  const { fields, select } = probe.keys;
  const ends = files
    .filter((file) => probe.verdictOn(file.file_path) === "missing")
    .flatMap((file) => [file.lower_bounds, file.upper_bounds])
    .map((bounds) =>
      fields.map(({ id, type }) => {
        const bound = bounds?.find(({ key }) => key === id)?.value;
        return literal(type as PrimitiveType, bound ? decodeValue(type, bound) : null);
      }),
    );
  if (ends.length === 0) return false;
  const names = nameList(fields);
  const values = `(VALUES ${[...new Set(ends.map((end) => `(${end.join(", ")})`))].join(", ")}) AS ends(${names})`;
  return (await countRows(run.engine, `${values} SEMI JOIN (${select}) USING (${names})`)) > 0;
}

/** Whether these snapshots hold a key, or the bounds of a file that did. One that cannot be read may. */
export function holdKey(
  run: Run,
  probe: Probe,
  metadata: TableMetadata,
  snapshots: readonly Snapshot[],
): Promise<boolean> {
  async function search(): Promise<boolean> {
    const lists = await mapInPool(snapshots, CONCURRENT_REQUESTS, (each) => readManifestList(run.storage, each));
    const manifests = [...new Map(lists.flat().map((manifest) => [manifest.manifest_path, manifest])).values()];
    const entries = await readManifests(run.storage, metadata, manifests.filter(mayHoldLiveFiles));
    const live = entries.flat().map(({ file }) => file);
    await probe.examine(metadata, live);
    const verdicts = live.map((file) => probe.verdictOn(file.file_path));
    if (verdicts.some((verdict) => mayHold(verdict) || verdict === "missing")) return true;
    const withDeleted = manifests.filter((manifest) => manifest.deleted_files_count !== 0);
    const mentions = await mapInPool(withDeleted, CONCURRENT_REQUESTS, (each) => mentionsIn(run, each.manifest_path));
    const deleted = mentions.flat().filter(({ status }) => status === Status.deleted);
    return mentionsKey(run, probe, metadata, deleted);
  }
  return search().catch(ifUnreadable(true));
}

interface SortedOrphans {
  /** All but those that are proved to have nothing of the keys, and that a running writer may still commit. */
  readonly unwanted: readonly string[];
  readonly holdKey: boolean;
  /** Some cannot be read, as one that is being written cannot. */
  readonly mayHoldKey: boolean;
}

export async function sortOrphans(
  run: Run,
  probe: Probe,
  metadata: TableMetadata,
  orphans: readonly StoredFile[],
): Promise<SortedOrphans> {
  const data = orphans.filter(({ location }) => location.endsWith(".parquet") || isUnfinished(basename(location)));
  await probe.examineStrays(metadata, data);
  const verdicts = data.map(({ location }) => probe.verdictOn(location));
  const clean = new Set(data.filter((_, index) => verdicts[index] === 0));
  let holdKey = verdicts.some((verdict) => verdict !== "opaque" && mayHold(verdict));
  for (const manifest of orphans.filter(({ location }) => location.endsWith(".avro"))) {
    const entries = await mentionsIn(run, manifest.location).catch(ifUnreadable<Mention[]>([]));
    if (await mentionsKey(run, probe, metadata, entries)) holdKey = true;
    const isClean = entries.every((entry) => probe.verdictOn(entry.data_file.file_path) === 0);
    if (entries.length > 0 && isClean) clean.add(manifest);
  }
  const unwanted = orphans.filter((file) => !clean.has(file)).map(({ location }) => location);
  return { unwanted, holdKey, mayHoldKey: verdicts.includes("opaque") };
}
