import { isDeepStrictEqual } from "node:util";
import { snapshotById } from "../../iceberg/metadata.ts";
import type { Snapshot, TableMetadata } from "../../iceberg/types.ts";
import { applyUpdates, meets } from "../apply.ts";
import type { TableVersion } from "../catalog.ts";
import { CommitUnknownError, conflictOn } from "../commit.ts";
import { formatTableName } from "../table-name.ts";
import { type TableRequirement, type TableUpdate, updatesBetween } from "../updates.ts";
import { refusal } from "./answers.ts";
import type { Client } from "./client.ts";
import { type Fate, submit } from "./submit.ts";
import { type Tables, unnamedVersion } from "./tables.ts";
import { asserted, forServer, refuseRenamedPartitions } from "./updates.ts";

export interface Server {
  readonly client: Client;
  readonly tables: Tables;
  readonly signal: AbortSignal;
}

export async function commitTable(
  { client, tables, signal }: Server,
  base: TableVersion,
  requirements: readonly TableRequirement[],
  updates: readonly TableUpdate[],
): Promise<TableVersion> {
  const { name } = base;
  refuseRenamedPartitions(name, base.metadata, updates);
  // No requirement can speak of a property or of a ref that we have not seen. This leaves them only a moment to change.
  if ((await tables.metadataLocation(name)) !== base.metadataLocation) throw conflictOn(name);

  const meant = applyUpdates(base.metadata, updates);
  const ours = updates.find((update) => update.action === "add-snapshot")?.snapshot;
  const identifier = { namespace: name.namespace.split("."), name: name.name };
  const body = { identifier, requirements: asserted(requirements, updates), updates: forServer(updates) };
  const isProven = (head: TableVersion | undefined): boolean =>
    !!head && !!ours && snapshotById(head.metadata, ours["snapshot-id"]) !== undefined;

  function fate(head: TableVersion | undefined): Fate {
    if (isProven(head)) return "landed";
    // It may have been renamed, with our commit in it.
    if (head?.metadata["table-uuid"] !== base.metadata["table-uuid"]) return "unknown";
    if (head.metadataLocation === base.metadataLocation) return "open";
    const shown = ours ? fateOfSnapshot(ours, head.metadata) : fateOfChange(base.metadata, meant, head.metadata);
    return shown ?? (meets(head.metadata, body.requirements) ? "open" : ours ? "unknown" : "lost");
  }

  const head = await submit(
    {
      name,
      properties: meant.properties,
      send: () => client.call("updateTable", { ...tables.about(name), body, once: true }),
      load: () => tables.load(name),
      isProven,
      isOvertaken: (latest) => latest?.metadataLocation !== base.metadataLocation,
      fate,
      refusal: (answer) => refusal(`commit to ${formatTableName(name)}`, answer),
    },
    signal,
  );
  return ownVersion(base.metadataLocation, meant, head);
}

/** For a snapshot that the table lacks. It may have landed and expired since, so only a rival for its number tells. */
function fateOfSnapshot(ours: Snapshot, head: TableMetadata): Fate | undefined {
  if (head["last-sequence-number"] < ours["sequence-number"]) return undefined;
  return head.snapshots.some((each) => each["sequence-number"] === ours["sequence-number"]) ? "lost" : "unknown";
}

/** For a commit without a snapshot. If another writer has made the same change, that is as good. */
function fateOfChange(base: TableMetadata, meant: TableMetadata, head: TableMetadata): Fate | undefined {
  const changes = updatesBetween(base, meant);
  if (updatesBetween(head, applyUpdates(head, changes)).length === 0) return "landed";
  const main = meant["current-snapshot-id"];
  if (main === base["current-snapshot-id"]) return undefined;
  const last = base["snapshot-log"].at(-1);
  const index = head["snapshot-log"].findLastIndex((entry) => isDeepStrictEqual(entry, last));
  if (index < 0) return "unknown";
  return head["snapshot-log"][index + 1]?.["snapshot-id"] === main ? "landed" : undefined;
}

/**
 * The version that our commit made. `head` may be a later one, even in the server's answer, and callers report their
 * own snapshot. `previous` is the location of the version before ours.
 */
export function ownVersion(previous: string | undefined, meant: TableMetadata, head: TableVersion): TableVersion {
  expectNumbering(meant, head);
  if (head.metadata["current-snapshot-id"] === meant["current-snapshot-id"]) return head;
  const log = head.metadata["metadata-log"].map((entry) => entry["metadata-file"]);
  const isLogged = previous === undefined || log.includes(previous);
  const logged = isLogged ? log[log.indexOf(previous ?? "") + 1] : undefined;
  // What came with the later commits stays in sight: an expiry must not delete files that they need.
  const later = head.metadata.snapshots.filter((snapshot) => !snapshotById(meant, snapshot["snapshot-id"]));
  const metadata = { ...meant, snapshots: [...meant.snapshots, ...later] };
  return { name: head.name, metadata, metadataLocation: logged ?? unnamedVersion(meant) };
}

/** Our files carry the ids of the columns and of the partition spec. */
function expectNumbering(meant: TableMetadata, { name, metadata }: TableVersion): void {
  const numbering = (of: TableMetadata): unknown => [
    of.schemas
      .find((each) => each["schema-id"] === meant["current-schema-id"])
      ?.fields.map(({ id, name }) => [id, name]),
    of["partition-specs"]
      .find((each) => each["spec-id"] === meant["default-spec-id"])
      ?.fields.map((field) => [field["source-id"], field["field-id"], field.transform]),
  ];
  if (isDeepStrictEqual(numbering(meant), numbering(metadata))) return;
  throw new CommitUnknownError(
    name,
    `The catalog took the commit to ${formatTableName(name)}, but numbered its columns or partitions otherwise than ` +
      "its files do. Do not trust the table's rows: roll it back or drop it, and report this with the server's name.",
  );
}
