// Our updates as a server wants them.
import { Scd2Error } from "../../errors.ts";
import { currentSchema, defaultOrder, defaultSpec, specById } from "../../iceberg/metadata.ts";
import type { TableMetadata } from "../../iceberg/types.ts";
import type { TableName } from "../catalog.ts";
import { formatTableName } from "../table-name.ts";
import type { TableUpdate } from "../updates.ts";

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
      `The column "${taken?.name}" has the name of a partition field of ${formatTableName(name)}, which a REST ` +
        "catalog cannot rename. Give the column another name; in a load, --select does that.",
    );
  }
}
