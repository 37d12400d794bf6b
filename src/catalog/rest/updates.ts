// Our updates as a server wants them.
import { Scd2Error } from "../../errors.ts";
import { currentSchema, defaultOrder, defaultSpec, specById } from "../../iceberg/metadata.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { TableName } from "../catalog.ts";
import { formatTableName } from "../table-name.ts";
import type { TableRequirement, TableUpdate } from "../updates.ts";

const LAST_ADDED = -1;

/**
 * The server numbers what is added, so that is selected as the last added. Where an update then selects it by the id
 * that our files carry, a server that has numbered it otherwise refuses the whole commit.
 */
export function forServer(updates: readonly TableUpdate[]): TableUpdate[] {
  const selects = (action: TableUpdate["action"]): boolean => updates.some((update) => update.action === action);
  return updates.flatMap((update): TableUpdate[] => {
    if (update.action === "add-schema" && selects("set-current-schema"))
      return [update, { action: "set-current-schema", "schema-id": LAST_ADDED }];
    if (update.action === "add-spec" && selects("set-default-spec"))
      return [update, { action: "set-default-spec", "spec-id": LAST_ADDED }];
    if (update.action === "add-sort-order" && selects("set-default-sort-order"))
      return [update, { action: "set-default-sort-order", "sort-order-id": LAST_ADDED }];
    // Older servers take one id in each.
    if (update.action === "remove-snapshots")
      return update["snapshot-ids"].map((id) => ({ ...update, "snapshot-ids": [id] }));
    return [update];
  });
}

/**
 * Nessie keeps no tags, and refuses any requirement about one. A tag of ours that comes with a move of `main` needs
 * none, since a rival that sets it moves `main` too.
 */
export function asserted(
  requirements: readonly TableRequirement[],
  updates: readonly TableUpdate[],
): TableRequirement[] {
  const movesMain = updates.some((update) => update.action === "set-snapshot-ref" && update["ref-name"] === "main");
  const isOfNewRef = (each: TableRequirement): boolean =>
    "ref" in each && each.ref !== "main" && each["snapshot-id"] === null;
  return requirements.filter((each) => !(movesMain && isOfNewRef(each)));
}

/** What makes a staged table of nothing. */
export function creating(staged: TableMetadata): object[] {
  return [
    { action: "assign-uuid", uuid: staged["table-uuid"] },
    { action: "upgrade-format-version", "format-version": staged["format-version"] },
    { action: "add-schema", schema: currentSchema(staged), "last-column-id": staged["last-column-id"] },
    { action: "set-current-schema", "schema-id": LAST_ADDED },
    { action: "add-spec", spec: defaultSpec(staged) },
    { action: "set-default-spec", "spec-id": LAST_ADDED },
    { action: "add-sort-order", "sort-order": defaultOrder(staged) },
    { action: "set-default-sort-order", "sort-order-id": LAST_ADDED },
    { action: "set-location", location: staged.location },
    { action: "set-properties", updates: staged.properties },
  ];
}

/** A server would add the changed spec beside the old one, and Iceberg's Java library could not load the result. */
export function refuseRenamedPartitions(name: TableName, base: TableMetadata, updates: readonly TableUpdate[]): void {
  for (const update of updates) {
    if (update.action !== "add-spec") continue;
    const { "spec-id": id, fields } = update.spec;
    if (!base["partition-specs"].some((spec) => spec["spec-id"] === id)) continue;
    const taken = specById(base, id).fields.find((field, index) => field.name !== fields[index]?.name);
    throw new Scd2Error(
      "refused",
      `The new, renamed or retyped column "${taken?.name}" has the name of a partition field of ` +
        `${formatTableName(name)}, which a REST catalog cannot rename. Give the column another name: with --select ` +
        "in a load, and with --rename in the same alter.",
    );
  }
}
