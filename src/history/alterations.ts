// What the load state remembers of `alter`, and what follows from that.
import type { Table } from "../catalog/table.ts";
import { schemaAt } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { Scd2Error } from "../errors.ts";
import { currentSchema, currentSnapshot } from "../iceberg/metadata.ts";
import type { Field, TableMetadata } from "../iceberg/types.ts";
import { shellWord } from "../text.ts";
import { currentState, type LoadState } from "./state.ts";

/** In the summary of an `alter` that rewrote columns: their new field ids, with commas between them. */
export const NEW_FIELD_IDS = "scd2.new-field-ids";

/** The id that a column had before any change of its type. Stored events know it by that. */
export function firstIdOf({ firstIds }: Pick<LoadState, "firstIds">, { id }: Field): number {
  return firstIds?.[id] ?? id;
}

/** Whether `alter` chose today's partitioning. Another engine's choice may be meant for new files alone. */
export function isLaidOutByAlter(metadata: TableMetadata): boolean {
  const chosen = currentState(metadata)?.alterations?.findLast(({ after }) => after.specId !== undefined);
  return chosen?.after.specId === metadata["default-spec-id"];
}

export function alterCommand({ name }: Pick<Table, "name">, flag: string, ...values: string[]): string {
  return `scd2 alter ${shellWord(formatTableName(name))} ${values.map((each) => `${flag} ${shellWord(each)}`).join(" ")}`;
}

/** Another engine's rollback moves the rows alone, and a rewritten column would then read as NULL. */
export function refuseHalfUndoneTypes({ name, metadata }: Table): void {
  const current = currentSnapshot(metadata);
  if (!current || current["schema-id"] === metadata["current-schema-id"]) return;
  const known = schemaAt(metadata, current).fields;
  for (const field of currentSchema(metadata).fields.filter(({ id }) => known.every((each) => each.id !== id))) {
    const origin = metadata.snapshots.find(({ summary }) => summary[NEW_FIELD_IDS]?.split(",").includes(`${field.id}`));
    if (!origin) continue;
    const rollback = `scd2 rollback ${shellWord(formatTableName(name))} --to`;
    throw new Scd2Error(
      "refused",
      `The rows went back to before the type of "${field.name}" was changed, but the columns did not. ` +
        `Run ${rollback} ${origin["snapshot-id"]}, and then ${rollback} ${current["snapshot-id"]}.`,
    );
  }
}
