import type { Table } from "../catalog/table.ts";
import { formatTableName } from "../catalog/table-name.ts";
import { required } from "../errors.ts";

/** Where a table stands when a command ends. */
export interface TablePosition {
  readonly table: string;
  /** The current snapshot. */
  readonly snapshotId: string | null;
  readonly metadataLocation: string;
}

export function positionOf(table: Table): TablePosition {
  return {
    table: formatTableName(table.name),
    snapshotId: table.metadata["current-snapshot-id"]?.toString() ?? null,
    metadataLocation: required(table.metadataLocation, "a stored table"),
  };
}
