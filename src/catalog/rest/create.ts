// The two ways in which a server takes a new table.
import { Scd2Error } from "../../errors.ts";
import { nextMetadataLocation, printMetadata } from "../../iceberg/metadata-file.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { Storage } from "../../storage/storage.ts";
import type { TableName, TableVersion } from "../catalog.ts";
import { CommitConflictError, CommitUnknownError, discard } from "../commit.ts";
import { formatTableName } from "../table-name.ts";
import { isTemporary } from "../temporary.ts";
import { updatesBetween } from "../updates.ts";
import { refusal } from "./answers.ts";
import { ownVersion, type Server } from "./commit.ts";
import { callInNamespace } from "./namespaces.ts";
import { type Submission, submit } from "./submit.ts";
import type { Tables } from "./tables.ts";
import { creating, forServer } from "./updates.ts";

/** The table is ours if it has our UUID. Whichever table has the name, no other can take it. */
function creation(
  tables: Tables,
  name: TableName,
  metadata: TableMetadata,
): Pick<Submission, "name" | "properties" | "load" | "isOvertaken" | "fate"> {
  return {
    name,
    properties: metadata.properties,
    load: () => tables.load(name),
    isOvertaken: (head) => head !== undefined,
    fate: (head) => (!head ? "open" : head.metadata["table-uuid"] === metadata["table-uuid"] ? "landed" : "lost"),
  };
}

/** The first commit of a table that the server has staged as `version`. */
export async function createStaged(
  { client, tables, signal }: Server,
  version: TableVersion,
  metadata: TableMetadata,
): Promise<TableVersion> {
  const { name, metadata: start } = version;
  const updates = updatesBetween(start, metadata);
  const body = {
    identifier: { namespace: name.namespace.split("."), name: name.name },
    requirements: [{ type: "assert-create" }],
    updates: [...creating(start), ...forServer(updates)],
  };
  const common = creation(tables, name, metadata);
  const isProven = (head: TableVersion | undefined): boolean =>
    !!head?.metadata.snapshots.some((each) => each["snapshot-id"] === metadata["current-snapshot-id"]) ||
    common.fate(head) === "landed";
  const head = await submit(
    {
      ...common,
      send: () => callInNamespace(client, "updateTable", { ...tables.about(name), body, once: true }),
      isProven,
      fate: (latest) => (isProven(latest) ? "landed" : common.fate(latest)),
      refusal: (answer) => refusal(`create ${formatTableName(name)}`, answer),
    },
    signal,
  );
  return ownVersion(undefined, metadata, head);
}

/** Updates could not copy a table: the server would number its schemas and specs anew. */
export async function register(
  { client, tables, signal }: Server,
  storage: Storage,
  name: TableName,
  metadata: TableMetadata,
): Promise<TableVersion> {
  const remedy = isTemporary(name)
    ? "A cluster writes this through a temporary table in the same folder. Leave out --engine spark"
    : undefined;
  if (remedy && !(await client.offers("registerTable")))
    throw new Scd2Error("usage", `The catalog cannot register tables. ${remedy}.`);
  const location = nextMetadataLocation(metadata, undefined);
  const body = { name: name.name, "metadata-location": location };
  try {
    await storage.write(location, printMetadata(metadata, location));
    return await submit(
      {
        ...creation(tables, name, metadata),
        send: () => callInNamespace(client, "registerTable", { ...name, body, once: true }),
        isProven: (head) => head?.metadataLocation === location,
        refusal: (answer) => refusal(`register ${formatTableName(name)}`, answer, remedy),
      },
      signal,
    ).catch((error: unknown) => {
      // The name is new, so the conflict is about the folder or the UUID, and would come again.
      if (!remedy || !(error instanceof CommitConflictError)) throw error;
      throw new Scd2Error("usage", `The catalog refuses a second table at ${metadata.location}. ${remedy}.`);
    });
  } catch (error) {
    if (!(error instanceof CommitUnknownError)) await discard(storage, [location]);
    throw error;
  }
}
