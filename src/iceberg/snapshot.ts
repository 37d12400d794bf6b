import { randomBytes, randomUUID } from "node:crypto";
import { groupBy, pack } from "../collections.ts";
import { required, Scd2Error } from "../errors.ts";
import type { Storage } from "../storage/storage.ts";
import { clustersOf } from "./clusters.ts";
import {
  assignRowIds,
  encodeManifestList,
  hasCounts,
  type Manifest,
  mayHoldLiveFiles,
  readManifestList,
} from "./manifest-list.ts";
import { type Entry, readManifests } from "./manifest-reader.ts";
import { encodeManifest, type ManifestContent } from "./manifest-writer.ts";
import { currentSnapshot, nextTimestamp, withCurrentSnapshot, withSnapshot, withTag } from "./metadata.ts";
import { partitionKey } from "./partition.ts";
import { withFreePartitionNames } from "./partition-names.ts";
import { entryKey, targetOf } from "./position-deletes.ts";
import { flagProperty, metadataFolder, numberProperty } from "./properties.ts";
import { mayHoldPartitionOf } from "./pruning.ts";
import { countsOf, operationOf, totalsOf } from "./summary.ts";
import type { DataFile, Snapshot, TableMetadata } from "./types.ts";

/** What one snapshot does. An empty change is a valid snapshot. */
export interface Change {
  readonly added: readonly DataFile[];
  /** Live data or delete files. A data file takes the delete files that are about it alone with it. */
  readonly removed: readonly DataFile[];
  readonly removeAll?: boolean;
  /** Promises that the rows stay the same. Any other operation is derived. */
  readonly operation?: "replace";
  readonly summary: Readonly<Record<string, string>>;
  /** A tag to move to the new snapshot. */
  readonly tag?: string;
  /** Files of different groups never share a new manifest. */
  readonly manifestGroup?: (file: DataFile) => string;
  /** The locations of manifests to merge, by group, although they lose no file. */
  readonly mergeManifests?: ReadonlySet<string>;
  /**
   * Leaves no DELETED entry, since those keep a file's bounds. The snapshot then has no parent, so that other engines
   * take it for no mere addition to what they have read.
   */
  readonly traceless?: boolean;
}

/** The table is no longer as the change assumed. Nothing was committed. */
export class CommitConflictError extends Scd2Error {
  constructor(message: string, options?: ErrorOptions) {
    super("service", message, options);
  }
}

export interface PreparedSnapshot {
  readonly metadata: TableMetadata;
  /** The new manifests and manifest list by location, still to be stored. */
  readonly files: ReadonlyMap<string, Buffer>;
}

/** Applies a change to the current snapshot. Writes nothing. */
export async function prepareSnapshot(
  storage: Storage,
  current: TableMetadata,
  change: Change,
): Promise<PreparedSnapshot> {
  const base = withFreePartitionNames(current);
  const parent = currentSnapshot(base);
  const totals = parent && !change.removeAll ? await totalsOf(storage, parent) : undefined;
  const { kept, survivors, dropped } = await filterManifests(storage, base, change);
  const removed = dropped.map((entry) => entry.file);
  const id = newSnapshotId();
  const sequenceNumber = base["last-sequence-number"] + 1;
  const commitId = randomUUID();
  const started: Snapshot = {
    "snapshot-id": id,
    "parent-snapshot-id": change.traceless ? undefined : parent?.["snapshot-id"],
    "sequence-number": sequenceNumber,
    "timestamp-ms": nextTimestamp(base),
    "manifest-list": `${metadataFolder(base)}/snap-${id}-1-${commitId}.avro`,
    summary: {
      operation: change.operation ?? operationOf(change.added, removed),
      ...countsOf(totals, change.added, removed),
      ...change.summary,
    },
    "schema-id": base["current-schema-id"],
  };

  const added = change.added.map((file) => ({ snapshotId: id, sequenceNumber, fileSequenceNumber: null, file }));
  // DELETED entries get manifests of their own: no scan reads those, and the next commit drops them.
  const contents = [
    ...intoManifests(base, "added", added, change.manifestGroup),
    ...intoManifests(base, "existing", survivors, change.manifestGroup),
    ...intoManifests(base, "deleted", change.traceless ? [] : dropped, undefined),
  ];
  const written = contents.map((content, index) =>
    encodeManifest(base, started, `${metadataFolder(base)}/${commitId}-m${index}.avro`, content),
  );
  const files = new Map(written.map(({ manifest, bytes }) => [manifest.manifest_path, bytes]));
  const { snapshot, manifests } = assignRowIds(base, started, [...written.map((each) => each.manifest), ...kept]);
  files.set(snapshot["manifest-list"], encodeManifestList(snapshot, manifests));

  const metadata = withCurrentSnapshot(withSnapshot(base, snapshot), id, snapshot["timestamp-ms"]);
  return { metadata: change.tag === undefined ? metadata : withTag(metadata, change.tag, id), files };
}

/** About the bytes that a file's entry takes in a manifest. */
export function entrySize(file: DataFile): number {
  return 60 + 20 * file.value_counts.size;
}

/** Sorts the current manifests into those that stay as they are, and the entries of those that do not. */
async function filterManifests(
  storage: Storage,
  base: TableMetadata,
  change: Change,
): Promise<{ kept: Manifest[]; survivors: Entry[]; dropped: Entry[] }> {
  const manifests = (await readManifestList(storage, currentSnapshot(base))).filter(mayHoldLiveFiles);
  const crowded = crowdedManifests(base, manifests);
  const mustRewrite = (manifest: Manifest): boolean =>
    change.removeAll ||
    change.mergeManifests?.has(manifest.manifest_path) ||
    (change.traceless && manifest.deleted_files_count !== 0) ||
    crowded.has(manifest) ||
    !hasCounts(manifest);
  const partitions = [...new Map(change.removed.map((file) => [partitionKey(file), file])).values()];
  const candidates = manifests.filter((each) => mustRewrite(each) || mayHoldPartitionOf(base, each, partitions));
  const contents = await readManifests(storage, base, candidates);

  const paths = new Set<string | undefined>(change.removed.map(entryKey));
  const goes = ({ file }: Entry): boolean => change.removeAll || paths.has(entryKey(file)) || paths.has(targetOf(file));
  const rewritten = new Map<Manifest, readonly Entry[]>();
  for (const [index, manifest] of candidates.entries()) {
    const entries = required(contents[index], "a manifest's entries");
    if (mustRewrite(manifest) || entries.some(goes)) rewritten.set(manifest, entries);
  }
  const entries = [...rewritten.values()].flat();
  const dropped = entries.filter(goes);
  requireAllFound(change.removed, dropped);
  return {
    kept: manifests.filter((manifest) => !rewritten.has(manifest)),
    survivors: entries.filter((entry) => !goes(entry)),
    dropped,
  };
}

function requireAllFound(removed: readonly DataFile[], dropped: readonly Entry[]): void {
  const found = new Set(dropped.map((entry) => entryKey(entry.file)));
  const gone = removed.find((file) => !found.has(entryKey(file)));
  if (gone) throw new CommitConflictError(`Another writer has removed ${gone.file_path}. Run the command again.`);
}

/**
 * Small manifests that have piled up past `commit.manifest.min-count-to-merge`. Only those with the same range
 * of the leading partition field count together, so that merging them costs no pruning.
 */
function crowdedManifests({ properties }: TableMetadata, manifests: readonly Manifest[]): Set<Manifest> {
  if (!flagProperty(properties, "commit.manifest-merge.enabled")) return new Set();
  const minCount = Math.max(2, numberProperty(properties, "commit.manifest.min-count-to-merge"));
  const smallSize = numberProperty(properties, "commit.manifest.target-size-bytes") / minCount;
  const piles = groupBy(
    manifests.filter((manifest) => manifest.manifest_length < smallSize),
    ({ partition_spec_id, content, partitions }) => {
      const { contains_null, lower_bound, upper_bound } = partitions?.[0] ?? {};
      return [
        partition_spec_id,
        content,
        contains_null,
        lower_bound?.toString("hex"),
        upper_bound?.toString("hex"),
      ].join();
    },
  );
  return new Set([...piles.values()].filter((pile) => pile.length >= minCount).flat());
}

function intoManifests(
  metadata: TableMetadata,
  status: ManifestContent["status"],
  entries: readonly Entry[],
  groupOf: Change["manifestGroup"],
): ManifestContent[] {
  const targetSize = numberProperty(metadata.properties, "commit.manifest.target-size-bytes");
  return clustersOf(metadata, entries, groupOf)
    .flatMap((group) => pack(group, ({ file }) => entrySize(file), targetSize))
    .map((run) => ({ status, entries: run }));
}

/** Random and positive, as other writers make them. */
function newSnapshotId(): bigint {
  return (randomBytes(8).readBigUInt64LE() >> 1n) | 1n;
}
