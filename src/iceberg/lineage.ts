// Row lineage, in format v3: each row has an id, and the sequence number of its last change.
import type { Field, Schema } from "./types.ts";

export const ROW_ID: Field = { id: 2147483540, name: "_row_id", required: false, type: "long" };
const LAST_UPDATED: Field = { id: 2147483539, name: "_last_updated_sequence_number", required: false, type: "long" };

/** A file that holds moved rows stores these after the table's columns. A NULL is inherited from the file's entry. */
export const LINEAGE_FIELDS: readonly Field[] = [ROW_ID, LAST_UPDATED];

export function isLineage({ id }: Pick<Field, "id">): boolean {
  return LINEAGE_FIELDS.some((field) => field.id === id);
}

/** A column that has the name of a lineage field. */
export function lineageNamesake({ fields }: Schema): Field | undefined {
  return fields.find(({ name }) => LINEAGE_FIELDS.some((field) => field.name === name.toLowerCase()));
}
