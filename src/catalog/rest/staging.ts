// New tables, from before their files are written until their first commit.
import { isDeepStrictEqual } from "node:util";
import { Scd2Error } from "../../errors.ts";
import { type TableLayout, withLayout } from "../../iceberg/layout.ts";
import { currentSchema, defaultOrder, defaultSpec, UNSORTED } from "../../iceberg/metadata.ts";
import { METRICS_COLUMN_PREFIX } from "../../iceberg/properties.ts";
import { nestedTypes } from "../../iceberg/schema.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import { localPathOf, s3AddressOf } from "../../location.ts";
import type { Storage } from "../../storage/storage.ts";
import type { Catalog, TableName, TableVersion } from "../catalog.ts";
import { CommitUnknownError, conflictOn } from "../commit.ts";
import { CREATED_IN, type Table } from "../table.ts";
import { formatTableName } from "../table-name.ts";
import { requirementsOf, updatesBetween } from "../updates.ts";
import { type Answer, detailOf, isSuccess, refusal } from "./answers.ts";
import { commitTable, type Server } from "./commit.ts";
import { createStaged, register } from "./create.ts";
import { callInNamespace } from "./namespaces.ts";

interface Staged {
  /** What we asked for. */
  readonly wanted: TableLayout;
  /** What the server made of it, or of a part of it. */
  readonly version: TableVersion;
  /** A server that cannot stage has created the table, empty. */
  readonly exists: boolean;
}

export interface Staging extends Pick<Catalog, "stage" | "create"> {
  /** Whether this is an empty table that only stands in for a staged one. */
  isStandIn(version: Pick<Table, "name" | "metadataLocation">): boolean;
  /** Drops those that got no commit. */
  dropStandIns(): Promise<void>;
}

function layoutOf(metadata: TableMetadata): TableLayout {
  return {
    schema: currentSchema(metadata),
    spec: defaultSpec(metadata),
    sortOrder: defaultOrder(metadata),
    properties: metadata.properties,
  };
}

function hasSameIds({ schema }: TableLayout, other: TableLayout): boolean {
  const ids = (of: typeof schema): unknown => [of.fields.map(({ name }) => name), nestedTypes(of).map(([id]) => id)];
  return isDeepStrictEqual(ids(schema), ids(other.schema));
}

/** A server numbers a new table's columns afresh, but leaves the ids of those that are added. So this is staged first. */
function seedOf({ schema, properties }: TableLayout): TableLayout {
  const fields = schema.fields.filter(({ id, type }) => id === 1 && typeof type === "string");
  const spec = { "spec-id": 0, fields: [] };
  // The stand-in of a killed run must say whose it is. Metrics may name only the columns that there are.
  const general = Object.entries(properties).filter(([key]) => !key.startsWith(METRICS_COLUMN_PREFIX));
  return {
    schema: { type: "struct", "schema-id": 0, fields },
    spec,
    sortOrder: UNSORTED,
    properties: Object.fromEntries(general),
  };
}

export function openStaging(server: Server, storage: Storage, fingerprint: string): Staging {
  const { client, tables } = server;
  /** Staging a table twice could give it two locations. */
  const staged = new Map<string, Staged>();
  let canStage = true;

  async function ask(name: TableName, layout: TableLayout, formatVersion: number): Promise<Omit<Staged, "wanted">> {
    const body = {
      name: name.name,
      schema: layout.schema,
      "partition-spec": layout.spec,
      "write-order": layout.sortOrder,
      "stage-create": canStage,
      // A stand-in that is dropped leaves a metadata file, which upkeep must not take for another table's.
      properties: { ...layout.properties, [CREATED_IN]: fingerprint, "format-version": String(formatVersion) },
    };
    const send = (): Promise<Answer> => callInNamespace(client, "createTable", { ...name, body, delegated: true });
    const answer = await send();
    if (answer.status === 409) {
      if (await tables.load(name)) throw conflictOn(name);
      throw refusal(`create ${formatTableName(name)}`, answer, "A view may have that name. Choose another");
    }
    if (isSuccess(answer)) return { version: await tables.accept(name, answer, send), exists: !body["stage-create"] };
    if (!body["stage-create"] || !/\bstag(e|ed|ing)(\b|create)/i.test(detailOf(answer)))
      throw refusal(`create ${formatTableName(name)}`, answer);
    canStage = false;
    return ask(name, layout, formatVersion);
  }

  async function forget(name: TableName): Promise<void> {
    const known = staged.get(formatTableName(name));
    staged.delete(formatTableName(name));
    if (known?.exists && (await tables.metadataLocation(name)) === known.version.metadataLocation)
      await tables.drop(name);
  }

  async function stageAs(name: TableName, wanted: TableLayout, layout: TableLayout, format: number): Promise<Staged> {
    await forget(name);
    const made = { wanted, ...(await ask(name, layout, format)) };
    staged.set(formatTableName(name), made);
    return made;
  }

  async function stageAnew(name: TableName, wanted: TableLayout, format: number): Promise<Staged> {
    const isFresh = wanted.schema.fields.every(({ id }, index) => id === index + 1);
    for (const layout of isFresh ? [wanted, seedOf(wanted)] : [seedOf(wanted)]) {
      const made = await stageAs(name, wanted, layout, format);
      if (hasSameIds(layout, layoutOf(made.version.metadata))) return made;
    }
    throw new Scd2Error(
      "refused",
      `The catalog numbers the columns of ${formatTableName(name)} in a way of its own, which scd2 cannot follow. ` +
        "Nothing was written. Please report this with the server's name.",
    );
  }

  return {
    async stage(name, metadata) {
      const wanted = layoutOf(metadata);
      const known = staged.get(formatTableName(name));
      const isKnown = known && isDeepStrictEqual(known.wanted, wanted);
      const { version } = isKnown ? known : await stageAnew(name, wanted, metadata["format-version"]);
      expectReachable(name, version.metadata.location);
      return withLayout(version.metadata, wanted);
    },
    async create(name, metadata) {
      const known = staged.get(formatTableName(name));
      if (known?.version.metadata["table-uuid"] !== metadata["table-uuid"])
        return register(server, storage, name, metadata);
      try {
        const { version, exists } = known;
        const requirements = requirementsOf(version.metadata, Object.keys(metadata.refs));
        const created = await (exists
          ? commitTable(server, version, requirements, updatesBetween(version.metadata, metadata))
          : createStaged(server, version, metadata));
        staged.delete(formatTableName(name));
        return created;
      } catch (error) {
        // Its stand-in must not be dropped under a commit that may yet land.
        if (error instanceof CommitUnknownError) staged.delete(formatTableName(name));
        throw error;
      }
    },
    isStandIn({ name, metadataLocation }) {
      const known = staged.get(formatTableName(name));
      return !!known?.exists && known.version.metadataLocation === metadataLocation;
    },
    async dropStandIns() {
      for (const { version } of [...staged.values()]) await forget(version.name);
    },
  };
}

function expectReachable(name: TableName, location: string): void {
  if (localPathOf(location) !== undefined || s3AddressOf(location)) return;
  throw new Scd2Error(
    "usage",
    `The catalog would keep ${formatTableName(name)} at ${location}, and scd2 writes only to S3 and local folders. ` +
      "Set warehouse in [catalog] to one that lies there.",
  );
}
